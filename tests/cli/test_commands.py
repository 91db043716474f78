import csv
import json

import numpy as np
import pytest
from campaigns import JITTER, TINY, simulate, write
from launching import command

import hmfmpi
from hmfmpi.cli import main, output


@pytest.fixture
def call(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "c.toml", **TINY | {"q": [8, 0.3]})

    def call(line, status=0):
        assert main(line.split()) == status
        return capfd.readouterr()

    return call


def test_predict(call, tmp_path):
    found = json.loads(call("predict --u -0.24 -6e-1 .96 --json --csv f.csv --plot f.png").out)
    assert found["flux"] == pytest.approx([-0.060183154175, -0.154427342475, 0.181913230004], abs=1e-10)
    assert {"u", "efficiency", "entropy_rate"} < set(found) and (tmp_path / "f.png").read_bytes()[1:4] == b"PNG"
    assert np.loadtxt("f.csv", delimiter=",", skiprows=1).T.tolist() == [found["u"], found["flux"]]
    dressed = call("predict c.toml --q 8 --dressed --u 0.24")
    assert "0.0723280" in dressed.out
    rough = call("predict --alpha 3 --u 0 1")
    assert "diverges" in rough.out and "efficiency" not in rough.out and "infinite" in rough.err


def test_evolve(call, tmp_path):
    found = json.loads(call("evolve c.toml --bare --tau 0 0.01 --json --csv f.csv --plot f.pdf").out)
    assert found["kurtosis"] == pytest.approx([2.18844, 2.20838], abs=1e-5)
    assert found["entropy"][1] > found["entropy"][0]
    assert np.loadtxt("f.csv", delimiter=",", skiprows=1)[:, 2].tolist() == [*found["pdf"][0], *found["pdf"][1]]
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert "0.3207" in call("evolve --tau 0").out


def test_stability(call, tmp_path):
    assert json.loads(call("stability --alpha 2 --json").out)["q_critical"] == pytest.approx(1)
    found = json.loads(call("stability c.toml --json --csv n.csv --plot n.svg").out)
    assert [(case["q"], case["stable"]) for case in found["cases"]] == [(0.3, False), (8, True)]
    rows = list(csv.DictReader((tmp_path / "n.csv").read_text().splitlines()))
    assert {row["q"] for row in rows} == {"0.3", "8.0"}
    assert float(rows[0]["dielectric_real"]) == pytest.approx(1, abs=0.01)
    assert "0.91775005-0.05133496j" in call("stability --q 8 --omega 1 1+2i").out


def test_plan(call, tmp_path):
    write(tmp_path / "paper.toml", particles=1000, q=[0.3, 24.5], realisations=1000, t_end=5e8, dt=0.5)
    found = json.loads(call("plan paper.toml --ranks 100 --json").out)
    cold, hot = found["setups"]
    assert (cold["stable"], hot["stable"], hot["tau_end"]) == (False, True, pytest.approx(0.00872, abs=1e-5))
    assert hot["flux_error"] == pytest.approx(0.6 / 1000**0.5, rel=0.15)
    assert found["core_hours"] == pytest.approx(2e15 * hot["nanoseconds_per_particle_step"] / 3.6e12)
    assert found["wall_hours"] == pytest.approx(found["core_hours"] / 100, abs=found["analysis_core_hours"])


def test_example(call):
    assert call("example demo").out == hmfmpi.example("demo") and "particles = 256" in hmfmpi.example("demo")
    listed = {line.split()[0] for line in call("example").out.splitlines() if line.startswith("  ")}
    assert {"demo", "srun.sbatch", "paper-flux"} < listed and all(hmfmpi.example(name) for name in listed)


def test_analyze_status_and_verify(call):
    call("run c.toml -o out --no-analysis")
    setups = json.loads(call("analyze out --json --no-theory --no-figures --fit-t 20 100").out)["setups"]
    promised = "particles q realisations t_end tau_end u flux flux_low flux_high efficiency max_energy_error"
    assert {*promised.split(), "magnetisation", "state_digest", "theory"} < set(setups[0])
    assert [setup["q"] for setup in setups] == [8, 0.3]
    assert json.loads(call("status out --json").out)["max_energy_error"] == max(
        one["max_energy_error"] for one in setups
    )
    assert call("verify out").out.startswith("Whole: 2 good checkpoint files hold 100.0%")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "COMMAND"),
        ("anlyse out", "Did you mean analyse?"),
        ("run c.toml", "-o DIR"),
        ("run absent.toml -o out", "absent.toml"),
        ("run c.toml -o out --walltime soon", "--walltime"),
        ("run c.toml -o out --walltime slurm", "inside a SLURM job"),
        ("run c.toml -o c.toml/out", "not a folder"),
        ("run . -o out", "Drop -o"),
        *((f"{name} out", "no campaign") for name in ("analyse", "status", "verify")),
        ("status c.toml", "no campaign"),
        ("example dem", "Did you mean demo?"),
        ("plan c.toml --ranks 0", "--ranks"),
        ("predict --alpha nan", "alpha"),
        ("predict --u x", "--u"),
        ("predict c.toml --dressed", "Choose one"),
        ("predict c.toml", "Choose one"),
        ("evolve c.toml --tau 0", "--bare"),
        ("predict --q 0.3", "unstable"),
        ("predict --q 2 --alpha 3", "--bare"),
        ("predict --q 2 --bare --dressed", "not allowed"),
        ("predict --plot f.txt", ".png"),
        ("predict --csv out/f.csv", "--csv"),
        ("predict c.toml --csv c.toml", "is not replaced"),
        ("evolve", "--tau"),
        ("evolve --tau -1", "tau must"),
        ("stability --q 1 --alpha 3 --omega 1-1j", "analytic"),
        ("stability --plot n.png", "--q"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(call, tmp_path, line, named):
    printed = call(line, status=2)
    assert named in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


@pytest.mark.parametrize("arguments", [("-o", "out"), ("--nonsense",)])
def test_one_message_from_many_ranks(tmp_path, arguments):
    file = write(tmp_path / "c.toml", **TINY | {"dt": -1})
    assert command("run", file, *arguments, ranks=3, cwd=tmp_path, status=2).err.count("hmfmpi: ") == 1


def test_one_result_from_many_ranks():
    assert command("predict", "--u", 1, "--json", ranks=2, program=["hmfmpi"]).json == hmfmpi.predict(u=1).to_dict()


def test_each_theory_command_takes_harmonics(call, tmp_path):
    write(tmp_path / "h.toml", **TINY, harmonics=[0, 1])
    for source in ("--harmonics -0.0 1", "h.toml"):
        assert json.loads(call(f"predict {source} --bare --u 1 --json").out)["fourth_moment_rate"] == pytest.approx(
            2 * 2.095667
        )
        assert json.loads(call(f"evolve {source} --bare --tau 0.005 --json").out)["kurtosis"] == pytest.approx(
            [2.20838], abs=1e-5
        )
        assert json.loads(call(f"stability {source} --json --q 3 --plot n.png").out)["modes"][0]["k"] == 2
    assert "harmonics must" in call("predict --harmonics 0 0", status=2).err
    assert "no rows" in call("evolve --q 0.76 --bare --tau 5 --csv f.csv --plot f.png").err


def test_lag_and_threshold(call, tmp_path):
    simulate(tmp_path / "jitter", **JITTER | {"realisations": 3})
    assert "at lag 8 " in call("analyse jitter --lag 8 --no-theory --no-figures").out
    simulate(tmp_path / "cold", particles=500, q=0.2, dt=0.05, t_end=30, method="lifetime", realisations=3)
    assert "at |m| = 0.25" in call("analyse cold --threshold 0.25 --no-figures").out


def test_text_that_starts_like_a_negative_number_stays_as_typed(call):
    assert "#SBATCH --job-name=-1st\n" in call("submit c.toml --dry-run --name -1st").out


def test_more_ranks_than_realisations_save_no_time():
    plan = hmfmpi.plan(TINY | {"t_end": 1e11, "window": 1e9}, ranks=300)
    assert plan.wall_hours == pytest.approx(plan.core_hours / 3, abs=plan.analysis_core_hours) and plan.core_hours > 1


def test_a_long_computation_says_where_it_is(call, monkeypatch):
    assert call("evolve --tau 0").err == ""
    monkeypatch.setattr(output, "SILENT_SECONDS", 0)
    assert "Evolving F on" in call("evolve --tau 1e-9").err

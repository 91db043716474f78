"""Large requests end, with an answer or a refusal, under a cap on CPU time and memory; and the advice works."""

import re
import sys

import pytest
from campaigns import JITTER, TINY, measured, simulate, text, write
from launching import HMFMPI, command

import hmfmpi

CAPPED = ("sh", "-c", 'ulimit -t 60 && ulimit -v 3000000 && exec "$@"', "sh", *HMFMPI)


def peaks(width):
    return {
        "distribution": "gaussian-mixture",
        "weights": [1] * 100,
        "means": list(range(100)),
        "widths": [width] * 100,
    }


@pytest.mark.parametrize(
    ("line", "keys", "status"),
    [
        ("predict --alpha 100", {}, 0),
        ("predict --alpha 199.5 --q 2 --dressed", {}, 1),
        ("predict c.toml --bare", peaks(1), 0),
        ("predict c.toml --q 50 --dressed", peaks(1), 0),
        ("predict c.toml --bare", peaks(0.01), 1),
        ("stability c.toml", peaks(0.3), 0),
        ("predict --alpha 200 --harmonics" + " 1 -0.5" * 16, {}, 1),
        ("predict --alpha 3.5 --harmonics" + " 1 -0.5" * 16, {}, 1),
        ("predict --q 0.01 --dressed --harmonics -1", {}, 1),
        ("evolve --alpha 100 --tau 1e-3", {}, 1),
        ("evolve --tau 1 --harmonics" + " 1 -0.5" * 16, {}, 1),
        ("plan c.toml", {"particles": list(range(2, 1002)), "realisations": 10**6}, 0),
    ],
    ids=lambda value: str(value)[:40],
)
@pytest.mark.slow
def test_a_large_request(tmp_path, line, keys, status):
    write(tmp_path / "c.toml", **TINY | keys)
    done = command(*line.split(), program=CAPPED, cwd=tmp_path, status=status)
    if status:
        assert re.search(r"^hmfmpi: .*\. (Use|Try|Widen) ", done.err, re.M), done.err
    else:
        assert re.search(r"\d", done.out) and "nan" not in done.out, done.out


SLOW_FILES = [
    "a." * 400_000 + "a = 1",
    "[" + '"a" . ' * 150_000 + "a]",
    "".join(f"a.b.c.d.e.f.g.k{i} = 1\n" for i in range(40_000)),
    "x = " + "{a = " * 100_000,
    "seed = " + "9" * 900_000,
    "seed = 0x" + "f" * 900_000,
    "k" * 900_000 + " = 1",
    '."' * 450_000,
    text(**TINY | {"particles": ["x"] * 150_000}),
    text(**TINY, checkpoint_every="1" * 900_000 + "x"),
    text(**TINY, checkpoint_every="1s " * 300_000 + "x"),
]
PLAN_EACH = "import sys; from hmfmpi.cli import main; assert {main(['plan', file]) for file in sys.argv[1:]} == {2}"


def test_files_that_are_made_to_be_slow(tmp_path):
    files = [tmp_path / f"{place}.toml" for place in range(len(SLOW_FILES))]
    for file, typed in zip(files, SLOW_FILES, strict=True):
        file.write_text(typed)
    refusals = command(*files, program=(*CAPPED[:4], sys.executable, "-c", PLAN_EACH)).err.splitlines()
    assert len(refusals) == len(files) and max(map(len, refusals)) < 1000


def number_after(words, message):
    return float(re.search(words + r" (\d[\d.e-]*\d|\d)", message)[1])


def warnings_for(**keys):
    return " ".join(note for note in hmfmpi.plan(TINY | keys).notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"dt": 2}, "Use dt ="),
        ({"dt": 0.5, "harmonics": [1, 0, 1]}, "Use dt ="),
        ({"dt": 2, "q": None, "energy": 3}, "Use dt ="),
    ],
)
def test_the_advised_step_ends_the_warning(keys, words):
    assert warnings_for(**keys | {"dt": number_after(words, warnings_for(**keys))}) == ""


@pytest.mark.parametrize("system", [{"q": 0.2, "dt": 0.5}, {"q": None, "energy": 0.55, "dt": 1}], ids=str)
def test_the_advised_step_mends_the_energy(tmp_path, system):
    dt = number_after("Try", " ".join(measured(simulate(tmp_path / "coarse", **TINY | system))[0].notes))
    assert measured(simulate(tmp_path / "fine", **TINY | system | {"dt": dt}))[0].max_energy_error < 1e-4


def test_the_advised_q_and_end_are_taken():
    with pytest.raises(hmfmpi.InputError) as refusal:
        hmfmpi.predict(q=0.3, dressed=True)
    assert hmfmpi.stability(q=number_after("q above", str(refusal.value)) * 1.00001).stable
    (short,) = (
        note for note in hmfmpi.plan(JITTER | {"particles": 50, "t_end": 50, "dt": 0.3}).notes if "short" in note
    )
    notes = hmfmpi.plan(JITTER | {"particles": 50, "t_end": number_after("t_end =", short), "dt": 0.3}).notes
    assert [note for note in notes if "times cheaper" not in note] == []

"""Campaigns with masses, a drive or a bath."""

import numpy as np
import pytest
from campaigns import TINY, fingerprint, measured, simulate, stop_early, write
from launching import command

import hmfmpi

BATH, MASSES = {"bath_temperature": 0.3, "friction": 0.5}, {"masses": [1, 3], "shares": [0.75, 0.25]}
DRIVE = {"field": 0.1, "field_frequency": 1.2}
LATTICE = {"method": "response", "distribution": "gaussian", "sampling": "quiet", "temperature": 1, "field": 1e-3}
OPEN = {"all three": BATH | MASSES | DRIVE, "split": BATH | DRIVE | {"split": True, "particles": 9001, "t_end": 30}}


def analysis(keys, out, figures=False):
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis


@pytest.mark.slow
@pytest.mark.parametrize("name", OPEN)
def test_ranks_stops_and_a_replay_change_no_bit(tmp_path, out, name):
    keys = TINY | {"t_end": 3000, "window": 10, "snapshots": [20]} | OPEN[name]
    file = write(tmp_path / "c.toml", **keys)
    if name == "split":
        command("run", write(tmp_path / "a.toml", **keys | {"t_end": 11}), "-o", out, "--no-analysis", ranks=2)
    else:
        stop_early(file, out, ranks=2)
    command("run", file, "-o", out, "--no-analysis", ranks=3)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))

    (found,), replayed = measured(out), hmfmpi.Simulation.replay(out)
    replayed.add_tracers([0], [1])
    replayed.integrate(7)
    replayed.save(tmp_path / "s.h5")
    loaded = hmfmpi.Simulation.load(tmp_path / "s.h5")
    loaded.integrate(20)
    assert np.array_equal(loaded.u, found.snapshots.u[0, 0]) and found.max_energy_error < 1e-3


@pytest.mark.slow
def test_each_species_has_its_history_and_a_snapshot_keeps_the_masses(tmp_path, out):
    keys = TINY | MASSES | {"realisations": 1, "exact_energy": True, "snapshots": [100], "particles": 40}
    (found,), simulation = analysis(keys, out, ["species"]).setups, hmfmpi.Simulation.replay(out)
    assert simulation.energy == pytest.approx(found.energy) and simulation.masses @ simulation.u == pytest.approx(0)
    simulation.integrate(100)
    for one in found.species:
        mine = simulation.masses == one.mass
        assert (one.share, one.t[-1]) == (mine.mean(), 100)
        assert one.temperature[-1] == pytest.approx(one.mass * np.mean(simulation.u[mine] ** 2))
        assert one.magnetisation[-1] == pytest.approx(abs(np.exp(1j * simulation.theta[mine]).mean()))
        assert one.left_fraction[-1] == pytest.approx(np.mean(simulation.u[mine, None] < found.u, axis=0))
    assert [one["mass"] for one in found.to_dict()["species"]] == pytest.approx([2 / 3, 2])
    assert "several masses" in " ".join(found.notes) and (out / "results/species_1.csv").exists()

    again = keys | {"distribution": "particles", "file": next(out.glob("results/snapshot_*.npz")), "exact_energy": None}
    hmfmpi.run(again | {"masses": None, "shares": None}, tmp_path / "again", analysis=False, quiet=True)
    resumed = hmfmpi.Simulation.replay(tmp_path / "again")
    assert resumed.masses == pytest.approx(simulation.masses) and resumed.energy == pytest.approx(simulation.energy)
    assert measured(tmp_path / "again")[0].energy == pytest.approx(simulation.energy)


@pytest.mark.slow
def test_a_cluster_segregates_to_boltzmanns_state(out):
    """It takes until t = 1000 N. The theory is that of infinite N, and so is good to about 1/N.

    The heavy species' temperature wanders slowly, by about 6% in one realisation, so it takes many to hold it to 1.5%.
    """
    keys = {"distribution": "boltzmann", "energy": 0.4, "exact_energy": True, "particles": 100, "realisations": 96}
    (found,) = analysis(keys | MASSES | {"t_end": 200_000, "window": 2000}, out).setups
    theory = hmfmpi.equilibrium(0.4, **MASSES).boltzmann
    for one, expected in zip(found.species, theory.species, strict=True):
        assert one.magnetisation_theory == pytest.approx(expected.magnetisation)
        assert one.magnetisation[50:].mean() == pytest.approx(expected.magnetisation, abs=1 / 100)
        at_rest = (1 - expected.mass / 100) / (1 - 1 / 100)  # the centre of mass has no share of the heat
        assert one.temperature[50:].mean() == pytest.approx(theory.temperature * at_rest, rel=0.015)
    assert found.species[1].magnetisation[-1] - found.species[0].magnetisation[-1] > 0.25


@pytest.mark.slow
def test_a_bath_ends_in_the_canonical_state(out):
    keys = {"temperature": 1, "particles": 1000, "realisations": 16, "t_end": 200}
    found = analysis(keys | BATH | {"bath_temperature": [0.3, 0.4]}, out, ["bath"])
    plateau = found.setups[0].plateau
    assert plateau.boltzmann.magnetisation == pytest.approx(0.773130, abs=1e-6) and (out / "results/bath.png").exists()
    assert abs(plateau.magnetisation - 0.773130) < 3 * plateau.magnetisation_error < 0.01
    assert abs(plateau.temperature - 0.3) < 3 * plateau.temperature_error < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, {"harmonics": [-0.5]}, {"temperature": None, "q": 5}], ids=str)
def test_a_drive_gives_the_complex_susceptibility(out, change):
    keys = LATTICE | {"field_frequency": [1.2, 0.5], "particles": 200_000, "realisations": 2, "t_end": 30} | change
    found = analysis(keys, out, ["susceptibility_by_frequency"]).setups
    for one in (result.response for result in found):
        theory = complex(one.susceptibility_theory, one.susceptibility_imaginary_theory)
        assert complex(one.susceptibility, one.susceptibility_imaginary) == pytest.approx(theory, rel=0.01)
    if not change:
        first = found[0].response
        assert [first.susceptibility_theory, first.susceptibility_imaginary_theory] == pytest.approx(
            [-0.087960, 0.349074], abs=1e-6
        )
    assert (out / "results/susceptibility_by_frequency.png").exists()


@pytest.mark.slow
def test_a_users_shape_is_code_like_any_other(tmp_path, out):
    (tmp_path / "mine.py").write_text("def pulse(t):\n    return 1 / (1 + (t - 9) ** 2)\n")
    keys = TINY | {"field": 0.25, "field_shape": f"{tmp_path}/mine.py:pulse", "snapshots": [20], "q": None, "energy": 2}
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (tmp_path / "mine.py").write_text("raise SystemExit\n")
    (found,), replayed = measured(out), hmfmpi.Simulation.replay(out)
    with pytest.raises(hmfmpi.InputError, match="Set `field`"):
        replayed.integrate(20)
    replayed.field = lambda t: 0.25 * (1 / (1 + (t - 9) ** 2))
    replayed.integrate(20)
    assert np.array_equal(replayed.u, found.snapshots.u[0, 0]) and hmfmpi.verify(out).whole
    with pytest.raises(hmfmpi.InputError, match="has changed"):
        hmfmpi.run(out)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"masses": [1, -1]}, "masses must"),
        ({"masses": [1, 2], "shares": [1]}, "one number for each"),
        ({"masses": [1, 2], "shares": [0.99, 0.01]}, "would get none"),
        ({"bath_temperature": 1}, "needs its friction"),
        (BATH | {"friction": -1}, "friction must"),
        ({"field_frequency": 1}, "its strength too"),
        (DRIVE | {"dt": 1}, "too long for field_frequency"),
        (DRIVE | {"field_shape": lambda t: t}, "Drop one"),
        ({"field": 1, "field_shape": lambda t: {}[t]}, "raised KeyError"),
        ({"field": 0.1, "field_shape": lambda t: np.sqrt(50 - t)}, "gives nan"),
        (MASSES | {"split": True}, "with masses"),
        *((MASSES | {"method": method, "window": None}, "masses") for method in ("diffusion", "relaxation")),
        (BATH | {"method": "lyapunov", "window": None}, "with a bath"),
        (BATH | {"method": "fluctuations", "window": None}, "heat bath"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_writes_nothing(out, keys, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        hmfmpi.run(TINY | keys, out)
    assert not out.exists()

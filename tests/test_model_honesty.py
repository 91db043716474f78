"""What a simulation and a campaign of another model say of their own accuracy, and of bad input."""

import numpy as np
import pytest
from campaigns import measured
from own_code import Rotors

import hmfmpi
from hmfmpi import Simulation
from hmfmpi.cli import main

WARM = hmfmpi.ArcState(hmfmpi.Waterbag(), magnetisation=0.9, temperature=0.3)


def test_a_change_by_hand_that_outruns_the_measured_step_is_warned_of():
    simulation = Simulation(WARM, 30, model=Rotors)
    simulation.integrate(2)
    simulation.u = 15 * simulation.u
    with pytest.warns(RuntimeWarning, match=r"the energy error reached .* is too coarse"):
        simulation.integrate(20)


@pytest.mark.slow
def test_the_energy_error_of_spins_is_a_share_of_the_size_of_its_parts():
    """With d < 0, the first part is negative, and could cancel the size of the second."""
    random = np.random.default_rng(0)
    theta, z = random.uniform(-1, 1, 30), random.uniform(-0.9, 0.9, 30)
    second = hmfmpi.SpinState(np.cos, anisotropy=0).model.energy(theta, z)
    model = hmfmpi.SpinState(np.cos, anisotropy=second / np.mean(z * z) * 0.999).model
    simulation = Simulation((theta, z), model=model)
    first = simulation.energy
    simulation.integrate(10)
    assert simulation.energy_error == pytest.approx(abs(simulation.energy / first - 1), rel=1e-3)


def test_an_own_models_energy_has_its_error_unless_all_the_stored_sets_were_averaged(tmp_path):
    keys = {"model": Rotors, "particles": 20, "realisations": 2, "t_end": 1, "temperature": 1}
    drawn = hmfmpi.run(keys, tmp_path / "drawn", figures=False, quiet=True).analysis
    (result,) = drawn.setups
    assert abs(result.energy - (1 - 1 / 40)) < 4 * result["energy_uncertainty"] < 0.05
    assert hmfmpi.rounded(result.energy, result["energy_uncertainty"]) in "\n".join(result.summary_lines)

    theta, u = np.random.default_rng(0).uniform(-3, 3, (2, 2, 20))
    u /= np.sqrt(np.mean(u * u))
    np.savez(tmp_path / "p.npz", theta=theta, u=u)
    hmfmpi.run(keys | {"distribution": "particles", "file": tmp_path / "p.npz"}, tmp_path / "out", analysis=False)
    (result,) = measured(tmp_path / "out")
    assert result.energy == pytest.approx(np.mean(list(map(Rotors().energy, theta, u))), abs=1e-12)
    assert result.get("energy_uncertainty") is None


FAULTY = """
import numpy as np
import hmfmpi

class Mine(hmfmpi.Model):
    def kick(self, theta, u, dt):
        u -= dt * {force}

    def energy(self, theta, u):
        return np.mean(u * u / 2 - np.cos(theta))
"""
OWN = 'model = "mine.py:Mine"\ntemperature = 1'


@pytest.mark.parametrize(
    ("force", "system", "message"),
    [
        ("np.sin(theta) * (1 // 0)", OWN, "ZeroDivisionError"),
        ("np.sqrt(np.sin(theta))", OWN, "NaN"),
        ("2 * np.sin(theta)", OWN, "do not conserve its energy"),
        ("0", 'model = "spins"\n[initial]\ndistribution = "waterbag"\nwidth = 1.2', "|z| > 1"),
    ],
)
def test_the_command_refuses_bad_input_with_nothing_written(force, system, message, tmp_path, out, capfd):
    (tmp_path / "mine.py").write_text(FAULTY.format(force=force))
    (tmp_path / "c.toml").write_text(f"[system]\nparticles = 20\n{system}\n[run]\nrealisations = 2\nt_end = 5\n")
    assert main(["run", str(tmp_path / "c.toml"), "-o", str(out)]) == 2
    said = capfd.readouterr().err
    assert message in said and "Traceback" not in said and not out.exists()

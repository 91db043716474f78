"""Spins on the sphere: their steps against a direct integration, what they conserve, and their bits."""

import math
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import command
from scipy.integrate import solve_ivp

import hmfmpi
from hmfmpi.nbody import spin_integrator
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.spin_kernel import _drift_series
from hmfmpi.nbody.spins import Spins

SCHEMES = [name for name, scheme in SCHEME_BY_NAME.items() if not scheme.gradient]


def drawn(count):
    """Spins with a mean in every direction, and one of them at the pole."""
    generator = np.random.default_rng(count)
    theta, z = generator.uniform(-2, 3, count), generator.uniform(-0.7, 1, count)
    z[0] = 1
    return theta, z


def vectors(theta, z):
    return np.array([np.sqrt(1 - z * z) * np.cos(theta), np.sqrt(1 - z * z) * np.sin(theta), z])


def solved(start, times, d=6, h=1, field=0):
    """Return L by time, component and spin, from an adaptive Runge–Kutta method."""

    def rate(_, flat):
        spins = flat.reshape(3, -1)
        axis = np.outer([0, 0, 2 * d], spins[2]) - (h * spins.mean(axis=1) + [field, 0, 0])[:, None]
        return np.cross(axis, spins, axis=0).ravel()

    found = solve_ivp(rate, (0, times[-1]), vectors(*start).ravel(), "DOP853", times, rtol=1e-13, atol=1e-13)
    return found.y.T.reshape(len(times), 3, -1)


def stepper(count, dt, scheme="yoshida", d=6, h=1, field=0.0, observers=()):
    model = Spins(anisotropy=d, coupling=h)
    dynamics = Dynamics(count, 2.0, dt, scheme=SCHEME_BY_NAME[scheme], field=field, model=model)
    return model._integrator(dynamics, observers)


def stepped(integrator, start, *stops):
    state, clock = integrator.start(*start), np.zeros(1, np.int64)
    for stop in stops:
        particles = integrator.unpack(state)
        integrator.advance(particles, clock, stop)
        integrator.repack(particles, state)
    return state


@pytest.mark.parametrize(
    ("count", "d", "h", "field"), [(1, 6, 1, 0), (97, 6, 1, 0), (16, -2, -3, 0.7), (45, 0, 2, 0.3), (9, 1, 0, 0)]
)
def test_spins_meet_a_direct_integration(count, d, h, field):
    start, integrator = drawn(count), stepper(count, 1 / 8000, d=d, h=h, field=field)
    state = stepped(integrator, start, 8000)
    (expected,) = solved(start, [1], d, h, field)
    assert vectors(*integrator.phase_space(state))[:, 1:] == pytest.approx(expected[:, 1:], abs=1e-9)
    mean = expected.mean(axis=1)
    assert integrator.magnetisation(state) == pytest.approx(mean[:2], abs=1e-9)
    energy = integrator.total_energy(sum(integrator.energies(integrator.unpack(state), np.zeros(1, np.int64))))
    assert energy == pytest.approx(d * (expected[2] ** 2).mean() - h / 2 * mean @ mean - field * mean[0], abs=1e-9)
    assert integrator.dynamics.model.energy(*integrator.phase_space(state)) == pytest.approx(energy + field * mean[0])


@pytest.mark.parametrize("field", [0, 2.0])
@pytest.mark.parametrize("scheme", [pytest.param(s, marks=pytest.mark.slow) if s != "yoshida" else s for s in SCHEMES])
def test_each_scheme_keeps_its_order(scheme, field):
    start = drawn(20)
    (expected,) = solved(start, [1], field=field)
    errors = []
    for steps in (50, 100):
        integrator = stepper(20, 1 / steps, scheme, field=field)
        errors.append(abs(vectors(*integrator.phase_space(stepped(integrator, start, steps))) - expected).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(SCHEME_BY_NAME[scheme].order, abs=0.1)


@pytest.mark.parametrize(("d", "h", "field"), [(40, 0, 0), (0, 30, 7)])
def test_each_flow_is_exact_in_a_step_of_many_turns(d, h, field):
    start, integrator = [row[1:] for row in drawn(12)], stepper(11, 1.0, d=d, h=h, field=field)
    found = vectors(*integrator.phase_space(stepped(integrator, start, 1)))
    assert found == pytest.approx(solved(start, [1], d, h, field)[0], abs=1e-10)


@settings(max_examples=60)
@given(angle=st.floats(-200, 200))
def test_a_drifts_series_is_its_cosine_and_sine(angle):
    series, doublings = _drift_series(angle)
    z = np.linspace(-1, 1, 41)
    found = np.polyval(series[:, 0], z * z) + 1j * z * np.polyval(series[:, 1], z * z)
    assert abs(found - np.exp(1j * z * angle / 2**doublings)).max() < 2e-14


def test_the_lengths_and_the_mean_height_do_not_drift():
    start = drawn(16)
    state = stepped(stepper(16, 0.095), start, 10**6)
    assert abs((state["angle"] ** 2).sum(axis=0) + state["velocity"] ** 2 - 1).max() < 1e-12
    assert state["velocity"].mean() == pytest.approx(start[1].mean(), abs=1e-13)
    assert abs(state["velocity"] - start[1]).max() > 0.1


@settings(max_examples=25)
@given(cuts=st.sets(st.integers(1, 49), max_size=5), count=st.integers(1, 200))
def test_the_bits_do_not_depend_on_where_a_call_ends(cuts, count):
    start, integrator = drawn(count), stepper(count, 0.1, field=0.1)
    assert stepped(integrator, start, *sorted(cuts), 50).tobytes() == stepped(integrator, start, 50).tobytes()


@pytest.mark.slow
def test_a_system_that_is_stepped_in_place_has_the_same_bits(monkeypatch):
    usual = stepped(stepper(203, 0.1), drawn(203), 50)
    monkeypatch.setattr(spin_integrator, "IN_PLACE_FROM", 100)
    assert stepped(stepper(203, 0.1), drawn(203), 7, 50).tobytes() == usual.tobytes()


def test_angles_come_back_as_they_were_given():
    theta = np.linspace(-3.14, 3.14, 1001)
    z = 0.999 * np.sin(37 * theta)
    integrator = stepper(theta.size, 0.3)
    found = integrator.phase_space(integrator.start(theta + 4 * math.pi, z))
    assert found[0] == pytest.approx(theta, abs=1e-14) and np.array_equal(found[1], z)


@pytest.mark.parametrize("height", [1.001, -2, math.nan])
def test_a_height_beyond_a_pole_is_refused(height):
    with pytest.raises(hmfmpi.InputError, match="from −1 to 1"):
        stepper(2, 0.1).start(np.zeros(2), np.array([0, height]))


@pytest.mark.slow
def test_left_counts_are_those_of_a_direct_integration():
    edges, start = np.linspace(-0.9, 0.9, 7), drawn(50)
    integrator = stepper(50, 0.001, d=-3, observers=[LeftCounts(50, Windows(400), edges)])
    (records,) = integrator.run(integrator.start(*start), 1200)
    for record, (x, y, z) in zip(records, solved(start, [0.4, 0.8, 1.2], d=-3), strict=True):
        assert list(record["left_counts"]) == [(z < edge).sum() for edge in edges]
        assert record["magnetisation"] == pytest.approx(math.hypot(x.mean(), y.mean()), abs=1e-8)
        assert record["fourth_moment"] == pytest.approx((z**4).mean(), abs=1e-8)
        assert abs(record["energy_error"]) < 1e-9


@pytest.mark.slow
def test_a_compiled_probe_sees_the_azimuths_and_the_heights():
    @numba.njit
    def look(step, theta, u, memory, sums):
        sums["seen"][0], sums["seen"][1] = theta, u

    start, windows = drawn(21), Windows(40)
    probe = Probe("last", 40, look, {"seen": (2, 21)}).for_setup(windows, 21, may_inline=True)
    integrator = stepper(21, 0.1, observers=[LeftCounts(21, windows, np.linspace(-1, 1, 3)), probe])
    state = integrator.start(*start)
    _, (record,) = integrator.run(state, 40)
    assert probe.is_inlined and np.array_equal(record["seen"], integrator.phase_space(state))


ELSEWHERE = """
import hashlib
import numpy as np
from hmfmpi.measurements.fluctuations.products import Products
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.spins import Spins
from hmfmpi.theory.spin_distribution import Heights
dynamics = Dynamics(203, 2.0, 0.2, field=0.01, model=Spins(anisotropy=6, coupling=1))
observer = Products(dynamics, Heights.generalised_gaussian(4, 0.6), 8, 10, 300, 3000)
integrator = dynamics.model._integrator(dynamics, [observer])
state = integrator.start(*np.random.default_rng(1).uniform(-1, 1, (2, 203)) * [[3], [1]])
(records,) = integrator.run(state, 3000)
spins = state["angle"], *integrator.phase_space(state), integrator.magnetisation(state)
for seen in (spins, [records]):
    print(hashlib.sha256(b"".join(array.tobytes() for array in seen)).hexdigest())
"""


@pytest.mark.x86
@pytest.mark.fma
@pytest.mark.slow
def test_avx2_and_an_old_cpus_blas_and_numpy_give_the_hosts_bits():
    other = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma",
        "OPENBLAS_CORETYPE": "Nehalem",
        "NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ())),
    }
    other_sines = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"}
    program = sys.executable, "-c", ELSEWHERE
    here, there, with_sines = (command(program=program, env=env).out.split() for env in ({}, other, other_sines))
    assert len(here) == 2 and there == here
    assert with_sines[0] == here[0]  # a record also rests on the basis, which uses the C library, as the ring's does

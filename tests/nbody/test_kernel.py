import sys
import tracemalloc

import direct
import exact
import mpmath
import numba
import numpy as np
import pytest
from campaigns import quick_only
from hypothesis import given
from hypothesis import strategies as st
from launching import command

import hmfmpi
from hmfmpi.nbody import particles as layout
from hmfmpi.nbody import sweep as sweeping
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.particles import ANGLE, COS, SIN, unpack
from hmfmpi.nbody.scheme import PRECISIONS, Dynamics
from hmfmpi.nbody.sweep import prime, sweep
from hmfmpi.theory.potential import Potential

both = pytest.mark.parametrize("precision", PRECISIONS)
TOLERANCE = {"float64": 1e-12, "fixed32": 2e-5}
EDGES = np.linspace(-1, 1, 9)


def counting(count, q, dt, precision, window=10**9, stride=400, harmonics=(1,)):
    observer = LeftCounts(count, Windows(window, longest_stride=stride), EDGES)
    return Integrator(Dynamics(count, q, dt, precision, Potential.of(harmonics)), [observer])


@both
@pytest.mark.parametrize("count", [2, 3, 7, 8, 9, 15, 16, 17, 33, 96, 97, 113, 250, 1100, 2100])
def test_matches_pair_forces(count, precision):
    start, steps = direct.particles(count, count), 5 if count < 1000 else 1
    fast = hmfmpi.advance(*start, q=2.0, dt=0.3, steps=steps, precision=precision)
    assert direct.distance(fast, direct.integrate(*start, 2.0, 0.3, steps)) < TOLERANCE[precision]


@given(
    st.integers(2, 130),
    st.floats(0.5, 30),
    st.floats(-0.5, 0.5).filter(lambda dt: abs(dt) >= 1e-9),
    st.floats(-100, 100),
)
def test_matches_pair_forces_for_any_setting(count, q, dt, shift):
    theta, u = direct.particles(count)
    expected = direct.integrate(theta + shift, u, q, dt, 3)
    assert (
        direct.distance(hmfmpi.advance(hmfmpi.Angles(theta + shift, "radians"), u, q=q, dt=dt, steps=3), expected)
        < 1e-11
    )


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-14), ("fixed32", 4e-6)])
def test_sine_and_cosine(precision, tolerance):
    integrator = counting(4096, 1.0, 0.5, precision)
    held = unpack(np.zeros((), integrator.state_type))
    workspace, form = held.workspace, integrator.parameters
    turns = np.concatenate([np.linspace(-0.5, 0.5, 2049), np.random.default_rng(0).uniform(-0.5, 0.5, 2047)])
    workspace[:, ANGLE] = turns.reshape(len(workspace), -1)
    turns = workspace[:, ANGLE].astype(float).ravel()
    numba.njit(lambda held: prime(held, (1.0,), False))(held)
    for row, scale, truth in ((COS, form.cos_scale, mpmath.cospi), (SIN, form.sin_scale, mpmath.sinpi)):
        errors = workspace[:, row].astype(float).ravel() / scale - [float(truth(2 * x)) for x in turns]
        assert abs(errors).max() < tolerance


@both
@pytest.mark.parametrize("strengths", [(1.0,), (1.0, -0.5, 0.3)])
def test_bits_do_not_depend_on_the_cpus_schedule(precision, strengths, monkeypatch):
    def swept(schedule):
        monkeypatch.setattr(sweeping, "_schedule", lambda *_: schedule)
        once = numba.njit(lambda held, field, backwards: sweep(held, field, strengths, 1.0, 1e-3, backwards))
        results, field = [], (3.0, -2.0) * len(strengths)
        for count in (5, 100, 333, 5000):
            held = unpack(counting(count, 1.0, 0.5, precision).start(*direct.particles(count)))
            results.append((once(held, field, False), once(held, field, True), held.workspace.tobytes()))
        return results

    assert swept((6, 1)) == swept((2, 64)) == swept((1, 3))


def test_error_is_of_fourth_order():
    start = direct.particles(50)
    finest, *rough = (hmfmpi.advance(*start, q=1.0, dt=4 / steps, steps=steps) for steps in (4096, 32, 64, 128))
    errors = np.array([direct.distance(end, finest) for end in rough])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(4, abs=0.05)


def test_time_reversal():
    theta, u = direct.particles(200)
    far_theta, far_u = hmfmpi.advance(theta, u, q=8, steps=100)
    assert direct.distance((far_theta, far_u), (theta, u)) > 1
    assert direct.distance(hmfmpi.advance(far_theta, -far_u, q=8, steps=100), (theta, -u)) < 1e-9
    assert direct.distance(hmfmpi.advance(far_theta, far_u, q=8, dt=-0.5, steps=100), (theta, u)) < 1e-9


@pytest.mark.parametrize(("precision", "drift"), [("float64", 1e-13), ("fixed32", 3e-7)])
def test_momentum_and_energy_at_the_papers_setup(precision, drift):
    random = np.random.RandomState(1)
    theta, u = random.uniform(-np.pi, np.pi, 1000), hmfmpi.GeneralisedGaussian(4).sample(random, 1000)
    momentum, energy = u.mean(), direct.energy(theta, u, 24.5)
    for _ in range(20):
        theta, u = hmfmpi.advance(theta, u, q=24.5, steps=5000, precision=precision)
        assert abs(direct.energy(theta, u, 24.5) / energy - 1) < 1e-6
        assert abs(u.mean() - momentum) < drift


def test_inputs_are_left_alone():
    theta, u = direct.particles(10)
    after = hmfmpi.advance(theta, u, q=1, steps=0)
    hmfmpi.advance(theta, u, q=1, steps=5)
    assert np.array_equal([theta, u], direct.particles(10))
    assert after[1] is not u and direct.distance(after, (theta, u)) < 1e-15


@both
@pytest.mark.parametrize("harmonics", [(1,), (0.5, -0.3, 0.2)])
def test_windows_hold_what_a_plain_count_gives(precision, harmonics):
    edges, (theta, u), integrator = EDGES, direct.particles(37), counting(37, 2.0, 0.25, precision, 7, 3, harmonics)
    (samples,) = integrator.run(integrator.start(theta, u), 20)
    assert samples["window"].tolist() == [0, 1]
    scale = (u**2).mean() / 2 + abs(direct.energy(theta, 0 * u, 2.0, harmonics))
    for sample, times in zip(samples, ((3, 5, 7), (10, 12, 14)), strict=True):
        states = [direct.integrate(theta, u, 2.0, 0.25, steps, harmonics) for steps in times]
        assert sample["left_counts"].tolist() == sum((v[:, None] < edges).sum(axis=0) for _, v in states).tolist()
        expected = (
            np.mean([direct.magnetisation(angles) for angles, _ in states]),
            np.mean([v**4 for _, v in states]),
            (direct.energy(*states[-1], 2.0, harmonics) - direct.energy(theta, u, 2.0, harmonics)) / scale,
        )
        found = (sample["magnetisation"], sample["fourth_moment"], sample["energy_error"])
        assert found == pytest.approx(expected, abs=TOLERANCE[precision])


@both
@given(cuts=st.lists(st.integers(1, 60), min_size=1, max_size=8), count=st.integers(2, 70), logarithmic=st.booleans())
def test_bits_do_not_depend_on_where_calls_end(precision, cuts, count, logarithmic):
    counts = LeftCounts(count, Windows(2 if logarithmic else 23, logarithmic, 6), EDGES)
    integrator = Integrator(Dynamics(count, 2.0, 0.5, precision), [counts, Snapshots(count, [0, 7, 30], 1)])
    whole, pieces = (integrator.start(*direct.particles(count)) for _ in range(2))
    records = zip(*(integrator.run(pieces, steps) for steps in cuts), strict=True)
    expected = [rows.tobytes() for rows in integrator.run(whole, sum(cuts))]
    assert [np.concatenate(rows).tobytes() for rows in records] == expected and expected[1]
    assert whole.tobytes() == pieces.tobytes()


@both
@pytest.mark.parametrize(
    "harmonics",
    [(-1,), (1, -0.5, 0.25), *quick_only([(0, 1), (0.2, 0, 0, -0.1, 0, 0.1), tuple(1 / np.arange(1, 17) ** 2)])],
    ids=lambda harmonics: f"K = {len(harmonics)}",
)
def test_any_potential_matches_pair_forces(precision, harmonics):
    for count in (3, 16, 61, 250):
        start, dt = direct.particles(count, count), 0.3 / len(harmonics)
        fast = hmfmpi.advance(*start, q=2, dt=dt, steps=5, precision=precision, harmonics=harmonics)
        assert direct.distance(fast, direct.integrate(*start, 2, dt, 5, harmonics)) < TOLERANCE[precision]


def test_zeros_at_the_end_change_no_bit():
    start = direct.particles(50)
    assert np.array_equal(*(hmfmpi.advance(*start, q=2, steps=99, harmonics=h) for h in ([1], [1.0, 0, -0.0])))


@pytest.mark.slow
def test_a_step_that_is_too_long_is_never_silent(recwarn):
    start = direct.particles(500)
    hmfmpi.advance(*start, q=8, steps=100), hmfmpi.advance(*start, q=8, dt=0.125, steps=100, harmonics=[1, 0, 0, 0.1])
    assert not recwarn.list
    with pytest.warns(RuntimeWarning, match="energy error.*Try 0.0"):
        hmfmpi.advance(*start, q=0.1, steps=100)
    with pytest.warns(RuntimeWarning, match="harmonic 4.*0.125"):
        hmfmpi.advance(*start, q=1000, steps=1, harmonics=[1, 0, 0, 0.1])


@both
@pytest.mark.slow
def test_a_system_stepped_in_place_has_the_same_bits(precision, monkeypatch):
    def stepped(count):
        integrator = counting(count, 2.0, 0.5, precision, 7, 3)
        state = integrator.start(*direct.particles(count))
        return [integrator.run(state, steps)[0].tobytes() for steps in (9, 20)], state.tobytes()

    sizes = (17, 32, 33, 1000, 1203)
    expected = [stepped(count) for count in sizes]
    monkeypatch.setattr(layout, "IN_PLACE_FROM", 0)
    assert [stepped(count) for count in sizes] == expected


@both
def test_a_large_system_takes_under_40_bytes_a_particle(precision):
    start = direct.particles(10**6)
    hmfmpi.advance(*start, q=8, steps=1, precision=precision)
    tracemalloc.start()
    hmfmpi.advance(*start, q=8, steps=2, precision=precision)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 16e6 < peak < 40e6


def test_leaving_the_fixed_point_range_is_never_silent():
    theta = np.array([0.0, 2.0])
    with pytest.raises(hmfmpi.RangeError, match="float64"):
        hmfmpi.advance(theta, [0, 40], q=1, steps=1, precision="fixed32")
    cold = {"u": [20.0, 20.0], "q": 0.002, "dt": 0.001}
    assert max(hmfmpi.advance(theta, **cold, steps=steps)[1].max() for steps in range(0, 100, 5)) > 32
    with pytest.raises(hmfmpi.RangeError, match=r"At t = 0\.0"):
        hmfmpi.advance(theta, **cold, steps=100, precision="fixed32")


@pytest.mark.parametrize("q", [2.0, 24.5])
def test_rounding_diffusion_bounds_the_measured_error(q):
    count, (theta, u) = 1000, direct.particles(1000)
    theta, u = hmfmpi.advance(theta, u, q=q, steps=0, precision="fixed32")
    coarse, fine = (hmfmpi.advance(theta, u, q=q, steps=4, precision=p)[1] for p in ("fixed32", "float64"))
    per_slow_time = np.var(coarse - fine) / (4 * 0.5) * q**4 * count**2 / (2 * np.pi)
    assert 0.02 < per_slow_time / Dynamics(count, q, 0.5, "fixed32").rounding_diffusion < 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"u": [1.0]}, "one length"),
        ({"theta": [0.0, np.nan]}, "finite"),
        ({"theta": "ab"}, "real numbers"),
        ({"q": 0}, "q must"),
        ({"dt": np.inf}, "dt must"),
        ({"steps": -1}, "steps must"),
        ({"steps": 1.5}, "steps must"),
        ({"precision": "float32"}, "fixed32"),
        *(({"harmonics": bad}, "harmonics must") for bad in ([], [0, 0], [np.nan], [1, np.inf], [1] * 33, "1", [[1]])),
    ],
)
def test_bad_arguments_are_named(change, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.advance(**{"theta": [0.0, 1.0], "u": [0.0, 1.0], "q": 1, "steps": 1} | change)


ELSEWHERE = """
import sys, numpy as np, hmfmpi
start = np.load(sys.argv[1])
options = {"q": 2, "dt": 0.1, "steps": int(sys.argv[3]), "harmonics": eval(sys.argv[4])}
np.save(sys.argv[2], [hmfmpi.advance(*start, precision=p, **options) for p in ("float64", "fixed32")])
"""


def _compiled_for(tmp_path, start, steps, cpu, features, harmonics=(1,)):
    np.save(tmp_path / "start.npy", start)
    files, env = (tmp_path / "start.npy", tmp_path / "end.npy"), {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    command(*files, steps, harmonics, program=(sys.executable, "-c", ELSEWHERE), env=env)
    return np.load(files[1])


@pytest.mark.x86
@pytest.mark.fma
@pytest.mark.parametrize("harmonics", [(1,), (1, -0.5, 0, 0.1, 0.1, 0, 0.1)])
@pytest.mark.slow
def test_avx2_gives_the_hosts_bits(tmp_path, harmonics):
    start = direct.particles(1203)
    here = [
        hmfmpi.advance(*start, q=2, dt=0.1, steps=3000, precision=precision, harmonics=harmonics)
        for precision in PRECISIONS
    ]
    assert np.array_equal(_compiled_for(tmp_path, start, 3000, "haswell", "+avx,+avx2,+fma", harmonics), here)


@pytest.mark.fma
@both
def test_bits_are_those_of_every_cpu_with_fused_multiply_add(precision):
    """Against the same operations in exact arithmetic, so it holds on whichever CPU runs the tests."""
    start = direct.particles(35)
    integrator = counting(35, 2.0, 0.5, precision)
    state = integrator.start(*start)
    expected = exact.integrate(integrator.parameters, precision, state["angle"], state["velocity"], 6)
    integrator.run(state, 6)
    assert (state["angle"].tolist(), state["velocity"].tolist()) == expected
    assert state["velocity"] * integrator.parameters.unit == pytest.approx(
        direct.integrate(*start, 2.0, 0.5, 6)[1], abs=TOLERANCE[precision]
    )


@pytest.mark.x86
@pytest.mark.slow
def test_a_cpu_without_fused_multiply_add_is_still_right(tmp_path):
    start = direct.particles(203)
    for end, precision in zip(_compiled_for(tmp_path, start, 5, "x86-64", "+sse2"), PRECISIONS, strict=True):
        assert direct.distance(end, direct.integrate(*start, 2.0, 0.1, 5)) < TOLERANCE[precision]

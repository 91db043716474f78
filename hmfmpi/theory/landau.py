"""Landau's linear theory of a homogeneous state: the roots of ε_k, damped ones too, and the whole history of m.

Below the real axis, χ(v) is continued on a path that passes under the pole. That needs an analytic F. As in
`linear_response`, v is a phase velocity, and `q` is Q/h_k. A root v of χ(v) = q is a wave exp(ik(θ − vt)).
"""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hmfmpi.arrays import Complexes, Flags, Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.distributions import Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.theory.linear_response import mixture_susceptibility
from hmfmpi.theory.piecewise import Piecewise, QGaussian

#: The search goes deeper until it has this many roots.
WANTED_ROOTS = 3
_MOST_POINTS = 50_000  # on a contour
_MOST_TERMS = 3e7  # in one sum over velocities or peaks
_FASTEST = 1000.0  # dispersions. Under a millionth of any F lies beyond, and it mixes at once
_GAUSSIAN = GaussianMixture([1], [0], [1])


def why_not_analytic(df: Distribution) -> str | None:
    """Return why F cannot be continued off the real axis, or None if it can."""
    if isinstance(df, GaussianMixture | Waterbag) or df == QGaussian(1):
        return None
    if isinstance(df, QGaussian):
        where = "at its edges" if df.tsallis < 1 else "at two imaginary velocities"
        return f"this F is singular {where}, and the search needs one that is analytic everywhere"
    if isinstance(df, Piecewise) and df.kink:
        return df.kink
    if isinstance(df, GeneralisedGaussian):
        return None if df.alpha % 2 == 0 else f"for α = {df.alpha:g}, F is not analytic at u = 0; an even α is"
    return "F is known only on the real axis. A Gaussian mixture or a smoothed table is known off it too"


def continued_susceptibility(df: Distribution, v: Complexes) -> Complexes:
    """Return χ(v) in the whole plane, for an analytic distribution."""
    with np.errstate(all="ignore"):
        if isinstance(df, Waterbag):
            return 1 / (3 - v * v)
        if isinstance(df, GeneralisedGaussian) and df.alpha != 2:
            return np.concatenate([_by_trapezoids(df, part) for part in np.array_split(v, 1 + v.size // 256)])
        mixture = df if isinstance(df, GaussianMixture) else _GAUSSIAN
        if v.size * mixture.effort > _MOST_TERMS:
            raise ConvergenceError("the distribution has too many narrow peaks for the search")
        return mixture_susceptibility(mixture, v)


@lru_cache(maxsize=4)
def _nodes(df: GeneralisedGaussian) -> tuple[float, Reals, Reals]:
    """Return a spacing; two grids of it, one half-way along the other; and F' on them."""
    spacing = df.feature / 12
    count = math.ceil(df.support()[1] / spacing)
    u = spacing * (np.arange(-count, count + 1) + np.array([[0], [0.5]]))
    u = u[:, _is_sloping(df, u[0])]
    return spacing, u, df.derivative(u)


def _is_sloping(df: Distribution, u: Reals) -> Flags:
    """Return where F' matters: not in the tails, nor on the flat top of a near-waterbag."""
    slope = abs(df.derivative(u))
    return (slope > 1e-17 * slope.max()) | (abs(u) < df.feature)


def _real_parts(df: Distribution, reach: float, spacing: float) -> Reals:
    """Return real parts from −reach to reach, which are `spacing` apart wherever F slopes, and sparser elsewhere."""
    low, high = df.support()
    fine = np.linspace(low, high, min(math.ceil((high - low) / spacing), _MOST_POINTS // 8) | 1)
    near = min(reach, 3 * max(-low, high))
    far = np.geomspace(near, reach, 24)
    points = np.concatenate([fine[_is_sloping(df, fine)], np.linspace(-near, near, 129), far, -far])
    return np.unique(points[abs(points) <= reach].round(12))


def _by_trapezoids(df: GeneralisedGaussian, v: Complexes) -> Complexes:
    """Return χ(v) for a generalised Gaussian with an even α.

    The trapezoid rule is exact but for the pole's own term, h Σ 1/(v − u_j) = π cot(π(v − u_0)/h).

    Each v takes the grid whose points are further from it. Far above the axis, that term is lost in rounding.
    """
    spacing, u, slope = _nodes(df)
    which = (abs(v.real / spacing % 1 - 0.5) > 0.25).astype(int)
    total = spacing * (slope[which] / (v[:, None] - u[which])).sum(axis=1)
    pole = math.pi * df.complex_derivative(v) * (1 / np.tan(math.pi * (v / spacing - which / 2)) + 1j)
    return total - np.where(v.imag < 6 * spacing, pole, 0)


class _TooDeep(Exception):
    """χ grows so fast below this line that its turns cannot be followed."""


def _count_roots(df: Distribution, q: float, reach: float, depth: float, height: float) -> int:
    """Count the roots in the box |Re v| < reach, −depth < Im v < height, by the argument principle."""
    along = _real_parts(df, reach, df.feature / 12) - 1j * depth
    rising = reach + 1j * np.linspace(-depth, height, 17)[1:]
    top = np.linspace(reach, -reach, 33)[1:-1] + 1j * height
    path = np.concatenate([along, rising, top, -rising[::-1].conj(), along[:1]])
    values = continued_susceptibility(df, path) - q
    while path.size < _MOST_POINTS and (abs(values) < 1e9 * (1 + abs(q))).all() and values.all():
        changes = np.log(values[1:] / values[:-1])
        if not (coarse := np.flatnonzero(abs(changes) > 0.7)).size:
            return round(changes.imag.sum() / math.tau)
        middles = (path[coarse] + path[coarse + 1]) / 2
        path = np.insert(path, coarse + 1, middles)
        values = np.insert(values, coarse + 1, continued_susceptibility(df, middles) - q)
    raise _TooDeep


def _newton_roots(df: Distribution, q: float, v: Complexes) -> Complexes:
    """Return the roots that Newton's method reaches from these starts.

    It is tried on χ − q, which suits a root beside a zero of χ, and on ln(χ/q), which suits one where χ is steep.
    """
    nudge = 1e-6 * df.feature
    found = []
    is_plain = np.repeat([True, False], v.size)
    v = np.tile(v, 2)
    with np.errstate(all="ignore"):
        for _ in range(30):
            here, right, left = continued_susceptibility(df, np.concatenate([v, v + nudge, v - nudge])).reshape(3, -1)
            step = np.where(is_plain, q - here, -np.log(here / q) * here) * 2 * nudge / (right - left)
            settled = (abs(step) < 1e-10 * (1 + abs(v))) & (abs(here / q - 1) < 1e-3)
            v = v + step / np.maximum(1, abs(step) / (df.feature + abs(v) / 4))
            found.append(v[settled])
            going = np.isfinite(v) & ~settled
            v = v[going]
            is_plain = is_plain[going]
            if not v.size:
                break
    return np.concatenate(found)


def _starts(df: Distribution, q: float, reach: float, depth: float, height: float, fineness: int) -> Complexes:
    """Return the points of a grid over the box at which χ is nearer to q than at their neighbours."""
    y = np.concatenate([np.linspace(-depth, 0, 8 * fineness), np.geomspace(df.feature / 20, height, 6 * fineness)])
    grid = _real_parts(df, reach, df.feature / 2 / fineness).astype(complex) + 1j * y[:, None]
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(abs(np.log(continued_susceptibility(df, grid.ravel()) / q)), nan=np.inf).reshape(
            grid.shape
        )
    around = np.pad(distance, 1, constant_values=np.inf)
    nearest = np.minimum.reduce([around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]])
    return grid[(distance <= nearest) & np.isfinite(distance)]


@lru_cache(maxsize=256)
def roots(df: Distribution, q: float) -> tuple[complex, ...]:
    """Return the least damped roots of χ(v) = q, in that order. No root above the last of them is left out."""
    if isinstance(df, Waterbag):
        v = cmath.sqrt(3 - 1 / q)
        return _sort_roots([v, -v])
    height = 1 / math.sqrt(abs(q)) + 1  # above it, and as far beyond the distribution, |χ| < |q|
    reach = max(map(abs, df.support(30))) + height
    depth, count = _search_depth(df, q, reach, height)
    found: list[complex] = []
    for fineness in (1, 2, 4, 8):
        starts = _starts(df, q, reach, depth, height, fineness)
        if fineness > 1:  # two roots may share one start; and from a line of symmetry, no step leaves that line
            starts = (starts[:, None] + df.feature / fineness * np.array([0, 0.1 + 0.03j, -0.1 - 0.03j])).ravel()
        for v in _newton_roots(df, q, starts).tolist():
            if v.imag > -depth and all(abs(v - other) > 1e-7 * (1 + abs(v)) for other in found):
                found.append(v)
        if len(found) == count:
            return _sort_roots(found)
    raise ConvergenceError(f"{len(found)} of the {count} least damped roots were found; try a slightly different Q")


def _search_depth(df: Distribution, q: float, reach: float, height: float) -> tuple[float, int]:
    """Return a depth below the real axis above which a few roots lie, and their count."""
    depth = 0.0
    count = 0
    step = 0.237 * df.feature
    for _ in range(200):
        try:
            found = _count_roots(df, q, reach, depth + step, height)
        except _TooDeep:
            step /= 2.1
            continue
        if found > 2 * WANTED_ROOTS + count and step > 1e-3 * df.feature:  # a crowd is harder to tell apart
            step /= 2.1
            continue
        count = found
        depth += step
        step *= 1.2
        if count >= WANTED_ROOTS:
            break
    if count < 1:
        raise ConvergenceError("the search met no root")
    return depth, count


def _sort_roots(found: list[complex]) -> tuple[complex, ...]:
    """Sort roots by their damping, with the positive one of a pair ±v first. Parts that are only rounding become 0."""
    cleaned = []
    for v in found:
        real = v.real if abs(v.real) > 1e-9 else 0.0
        imaginary = v.imag if abs(v.imag) > 1e-13 else 0.0
        cleaned.append(complex(real, imaginary))
    return tuple(sorted(cleaned, key=lambda v: (-round(v.imag, 8), -v.real)))


def _bulk(df: Distribution) -> tuple[float, float]:
    """Return the velocities between which lie all the particles that m can feel."""
    low, high = np.clip(df.quantile(np.array([1e-10, 1 - 1e-10])), -_FASTEST, _FASTEST)
    return low, high


def characteristic(df: Distribution, t: Reals) -> Complexes:
    """Return φ(t) = ∫F exp(iut) du, to about 1e-7. It is the ripple that free streaming would leave."""
    if isinstance(df, Waterbag):
        return np.sinc(math.sqrt(3) * t / math.pi).astype(complex)
    low, high = _bulk(df)
    cells = 2 ** int(np.clip(math.ceil(math.log2(100 * (high - low) / (df.feature or 1))), 12, 18))
    size = max(2**19, 8 * cells)
    edges = np.linspace(low, high, cells + 1)
    width = edges[1] - edges[0]
    masses = np.diff(np.interp(edges, *df.cumulative))
    table = np.fft.rfft(masses, size).conj()
    times = math.tau / (size * width) * np.arange(table.size)
    # About the middle of the distribution, the table turns slowly enough to be interpolated.
    table *= np.exp(1j * times * (low + width / 2)) / np.sinc(times * width / math.tau)
    from scipy.interpolate import CubicSpline

    used = np.searchsorted(times, t.max()) + 8
    return np.where(t < times[-1], CubicSpline(times[:used], table[:used])(np.minimum(t, times[-1])), 0)


def linear_history(
    df: Distribution | None,
    speed: float,
    coupling: float,
    ripple: float,
    field: float,
    t: Reals,
    frequency: float = 0.0,
) -> Complexes:
    """Return m at these rising times, by linear theory and in standard units:

        m(t) = (ε/2) φ(t) + ½ ∫₀ᵗ (t − s) φ(t − s) [h₁ m(s) + h cos ωs] ds

    `speed` is the dispersion, `coupling` is h₁, `ripple` is ε, `field` is h and `frequency` is ω. It is solved by the
    trapezoid rule on two grids, and extrapolated. Times that would take too long get NaN.
    """
    grid = history_times(t[-1], 0.05 / max(speed, math.sqrt(abs(coupling)), frequency))
    phi = characteristic(df, speed * grid) if df and speed else np.ones(grid.size, complex)
    return solve_history(grid, ripple / 2 * phi, grid * phi / 2, coupling, field * np.cos(frequency * grid), t)


def history_times(end: float, step: float) -> Reals:
    """Return times half a `step` apart, up to the `end`, or as far as is affordable."""
    return step / 2 * np.arange(2.0 * min(math.ceil(end / step) + 3, 6000) + 1).astype(float)


def solve_history(
    grid: Reals, free: Complexes | Reals, kernel: Complexes | Reals, coupling: float, field: Reals, t: Reals
) -> Complexes:
    """Return m = free + ∫₀ᵗ kernel(t − s) [coupling m(s) + field(s)] ds at the times t, from its terms on a `grid`."""
    from scipy.interpolate import CubicSpline

    m_free, memory = np.asarray(free, complex), np.asarray(kernel, complex)
    fine, coarse = (
        _solve_volterra(grid[each], m_free[::each], memory[::each], coupling, field[::each]) for each in (1, 2)
    )
    m = (4 * fine[::2] - coarse) / 3
    known = abs(m) < 1e30  # an unstable state's overflows in the end
    return CubicSpline(grid[::2][known], m[known], extrapolate=False)(t)


def _solve_volterra(step: float, free: Complexes, kernel: Complexes, coupling: float, field: Reals) -> Complexes:
    """Solve the equation of `solve_history` at times one `step` apart, by the trapezoid rule."""
    backwards = (kernel * step)[::-1].copy()
    at_once = backwards[-1] / 2
    m = free.copy()
    force = np.zeros(m.size, complex)
    force[0] = (coupling * m[0] + field[0]) / 2
    with np.errstate(all="ignore"):
        for now in range(1, m.size):
            m[now] += backwards[-1 - now : -1] @ force[:now]
            m[now] = (m[now] + at_once * field[now]) / (1 - at_once * coupling)
            force[now] = coupling * m[now] + field[now]
    return m


def stepped_history(
    df: Distribution,
    speed: float,
    coupling: float,
    ripple: float,
    field: float,
    kicks: Sequence[tuple[float, float]],
    dt: float,
    steps: int,
    frequency: float = 0.0,
) -> Complexes:
    """Return m at each step of a splitting scheme. The integral of `linear_history` becomes a sum over its `kicks`.

    Each kick has a time within the step, and a weight. The particles of each velocity keep that sum's two moments in s.
    """
    low, high = _bulk(df)
    edges = np.linspace(low, high, 2**11 + 1)
    if high - low > 40:  # the cells widen along a heavy tail
        edges = np.sinh(np.linspace(math.asinh(low), math.asinh(high), 2**13 + 1))
    masses = np.diff(np.interp(edges, *df.cumulative))
    v = speed * (edges[1:] + edges[:-1]) / 2
    turns = [np.exp(1j * v * time) for time, _ in kicks]
    wave = np.ones(v.size, complex)
    whole_turn = np.exp(1j * v * dt)
    pushed = np.zeros(v.size, complex)
    moved = np.full(v.size, ripple, complex)
    m = np.empty(steps + 1, complex)
    for step in range(steps + 1):
        m[step] = masses @ (wave * (moved + step * dt * pushed)) / 2
        for (time, weight), turn in zip(kicks, turns, strict=True):
            now = step * dt + time
            phase = wave * turn
            felt = coupling * (masses @ (phase * (moved + now * pushed))) / 2 + field * math.cos(frequency * now)
            kick = weight * felt * phase.conj()
            pushed += kick
            moved -= now * kick
        wave *= whole_turn
    return m

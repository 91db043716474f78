"""The distribution F(z) of the spins' heights, on −1 ≤ z ≤ 1. It is neither shifted nor scaled.

A spin couples to the others through its transverse length a, with a² = 1 − z². So its theory is the ring's, with z
as the velocity, and with the `coupling_weight` a². F need not vanish at the poles.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.inputs.arguments import number
from hmfmpi.theory.density import Function, NotSmooth, evaluate_reproducibly, fit_logarithm, vectorise
from hmfmpi.theory.distributions import ALPHA_RANGE
from hmfmpi.theory.panels import Panels
from hmfmpi.theory.piecewise import Piecewise
from hmfmpi.theory.quadrature import gauss_rule

NARROWEST = 1e-3
#: The heights at which a user's function is looked at. None is a round number, where it might jump.
_SURVEY = (np.arange(2**15) + 0.5) / 2**14 - 1
_TRANSVERSE_SQUARED = Polynomial([1.0, 0.0, -1.0])


def _checked(function: Function) -> Callable[[Reals], Reals]:
    """Return a form of a user's function that takes arrays, and refuses any value that no density has."""
    vectorised = vectorise(function, _SURVEY[::16])

    def density(z: Reals) -> Reals:
        f = evaluate_reproducibly(vectorised, np.clip(z, -1, 1))
        if (is_bad := ~(np.isfinite(f) & (f >= 0))).any():
            found = f"F({z[is_bad][0]:.4g}) = {f[is_bad][0]:.4g}"
            raise InputError(f"F(z) must be finite and not negative from z = −1 to 1, but {found}.")
        return f

    return density


def _fit_panels(density: Callable[[Reals], Reals], surveyed: Reals) -> Panels:
    """Fit F on panels, from ever more at the start, until they miss no peak that the survey saw."""
    peak = surveyed.max()
    for count in (2, 32, 512):
        with suppress(ConvergenceError):
            panels = Panels.fit(density, np.linspace(-1, 1, count + 1), lambda z: np.full(z.shape, 2e-15 * peak))
            if abs(panels(_SURVEY) - surveyed).max() < 1e-8 * peak:
                return panels
    raise InputError("F(z) has too many corners or wiggles to follow, or too narrow a peak. Smooth it.")


class Heights(Piecewise):
    """F(z), from its `values` on the panels between `ends`. Make one with `of`.

    If one Chebyshev series fits ln F, its coefficients are the `logarithm`, and F is 0 outside its `domain`.
    """

    coupling_weight = _TRANSVERSE_SQUARED

    def __init__(
        self,
        ends: Sequence[float],
        values: Sequence[Sequence[float]],
        logarithm: Sequence[float] = (),
        domain: Sequence[float] = (-1.0, 1.0),
    ) -> None:
        #: The plain numbers that make it again, as a campaign stores them.
        self.record: dict[str, Any] = {
            "heights": {"ends": ends, "values": values, "logarithm": list(logarithm), "domain": list(domain)}
        }
        given = Panels(np.array(ends), np.array(values))
        mass = given.integral()
        self._panels = panels = Panels(given.ends, given.values / mass, self.coupling_weight)
        self._domain = domain
        self._log = Chebyshev(logarithm, domain) - float(np.log(np.longdouble(mass))) if logarithm else None
        self._log_slope = self._log.deriv() if self._log else None
        self.mean = panels.integral(panels.nodes)
        self.dispersion = math.sqrt(panels.integral((panels.nodes - self.mean) * (panels.nodes - self.mean)))
        self.mean_square = panels.integral(panels.nodes * panels.nodes)
        self.cusps = tuple(pole for pole in (-1.0, 1.0) if self.density(0.999 * pole) > 1e-13 * panels.values.max())

    @classmethod
    def of(cls, law: "Heights | Function") -> "Heights":
        """Fit a user's function of z. It need not be normalised."""
        if isinstance(law, Heights):
            return law
        if isinstance(law, type) or not callable(law):
            raise InputError(f"Spins need a function of the height z, such as lambda z: 1 - z**4; got {law!r:.80}.")
        density = _checked(law)
        surveyed = density(_SURVEY)
        if not surveyed.any():
            raise InputError("F(z) is zero from z = −1 to 1, where the heights of spins lie. It is not rescaled.")
        panels = _fit_panels(density, surveyed)
        first, last = np.flatnonzero(surveyed > 1e-22 * surveyed.max())[[0, -1]]
        domain = (float(_SURVEY[first]) if first else -1.0, float(_SURVEY[last]) if last < _SURVEY.size - 1 else 1.0)
        if last - first < NARROWEST * _SURVEY.size / 2:
            raise InputError(f"F(z) is too narrow to follow. Spread it over heights at least {NARROWEST:g} apart.")
        given = panels.ends.tolist(), panels.values.tolist()
        ends_at_a_jump = any(abs(end) < 1 and density(np.array([end]))[0] > 1e-15 * surveyed.max() for end in domain)
        if not ends_at_a_jump:
            with suppress(NotSmooth):
                scale = math.e / surveyed.max()  # so that a constant F has a logarithm above the fit's rounding
                series = fit_logarithm(lambda z: scale * density(z), domain) - float(np.log(np.longdouble(scale)))
                if abs(np.exp(series(_SURVEY[first:last])) - surveyed[first:last]).max() < 1e-8 * surveyed.max():
                    return cls(*given, series.coef.astype(float).tolist(), domain)
        return cls(*given)

    @classmethod
    def of_logarithm(cls, series: Chebyshev) -> "Heights":
        """Return the F whose logarithm is this series, within its domain."""
        low, high = series.domain.tolist()

        def density(z: Reals) -> Reals:
            return np.exp(series(z).astype(np.longdouble)).astype(float)

        floor = 2e-15 * density(np.linspace(low, high, 1001)).max()
        panels = Panels.fit(density, np.linspace(low, high, 9), lambda z: np.full(z.shape, floor))
        return cls(panels.ends.tolist(), panels.values.tolist(), series.coef.astype(float).tolist(), (low, high))

    @classmethod
    def generalised_gaussian(cls, alpha: float, width: float, centre: float = 0.0) -> "Heights":
        """Return F ∝ exp(−|(z − centre)/width|^alpha), which ends at the poles."""
        alpha = number(alpha, "alpha", *ALPHA_RANGE)
        width = number(width, "width", NARROWEST, 1e6)
        centre = number(centre, "centre", -1, 1)
        return cls.of(lambda z: np.exp(-(abs((z - centre) / width) ** alpha)))

    @classmethod
    def waterbag(cls, width: float, centre: float = 0.0) -> "Heights":
        """Return the F that is uniform where |z − centre| ≤ width."""
        width = number(width, "width", NARROWEST, 1e6)
        centre = number(centre, "centre", -1, 1)
        if abs(centre) + width > 1 + 1e-12:
            raise InputError(
                f"This waterbag reaches |z| = {abs(centre) + width:g}, but no spin has |z| > 1. Use a smaller width."
            )
        return cls.of(lambda z: 1.0 * (abs(z - centre) <= width))

    def __str__(self) -> str:
        return f"heights with mean {round(self.mean, 12):z.4g} and dispersion {self.dispersion:.4g}"

    def __repr__(self) -> str:
        return f"<{self}>"

    @property
    def panels(self) -> Panels:
        return self._panels

    def log_density(self, u: Reals) -> Reals:
        if self._log is None:
            return super().log_density(u)
        low, high = self._domain
        return np.where((low <= u) & (u <= high), self._log(np.clip(u, low, high)), -690.0)

    def density(self, u: ArrayLike) -> Reals:
        z = np.asarray(u, float)
        if self._log is None:
            return self.panels(z)
        low, high = self._domain
        return np.exp(self._log(np.clip(z, low, high))) * ((low <= z) & (z <= high))

    def derivative(self, u: ArrayLike) -> Reals:
        z = np.asarray(u, float)
        if self._log_slope is None:
            return self.panels.derivative(z)
        return self._log_slope(np.clip(z, self._domain[0], self._domain[1])) * self.density(z)

    @cached_property
    def _surveyed(self) -> Reals:
        return self.panels(_SURVEY) if self._log is None else self.log_density(_SURVEY)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        f = self._surveyed
        least = math.exp(-depth) * f.max() if self._log is None else max(f.max() - depth, -600)
        first, last = np.flatnonzero(f >= least)[[0, -1]]
        step = 2 / _SURVEY.size
        low, high = self._domain
        return max(low, float(_SURVEY[first]) - step), min(high, float(_SURVEY[last]) + step)

    def integration_rule(self, depth: float) -> tuple[Reals, Reals]:
        """Return the midpoint rule in s, for z = g(g(g(g(s)))) and g(s) = s (3 − s²)/2.

        Its nodes crowd at the ends, so it is of order 16 even where F ends at a pole. It needs only arithmetic.
        """
        low, high = self.support(depth)
        count = 2 * max(2000, math.ceil(40 * (high - low) / self.feature))
        x = (2 * np.arange(count) + 1 - count) / count
        widths = np.ones(count)
        for _ in range(4):
            widths *= (1 - x) * (1 + x)
            x = x * (3 - x * x) / 2
        return np.clip((low + high) / 2 + (high - low) / 2 * x, low, high), widths

    def from_logarithm(self, logarithm: Reals) -> Reals:
        """Work in long doubles, for which the C library has the same code with and without fused multiply-adds."""
        return np.exp(logarithm.astype(np.longdouble)).astype(float)

    @cached_property
    def feature(self) -> float:
        peak = float(self.panels.values.max())
        if self._log is None:
            return min(self.dispersion, 0.4 / peak)
        steepest = float(abs(self.panels.derivative(_SURVEY)).max())
        return 0.6 * peak / max(steepest, 0.6 * peak / self.dispersion)

    @cached_property
    def symmetric(self) -> bool:
        """Whether F is even about z = 0, as the weight is."""
        f = self.density(_SURVEY)
        return bool(np.allclose(f, f[::-1], rtol=0, atol=1e-12 * f.max()))

    @property
    def is_thermal(self) -> bool:
        """Whether ln F is quadratic, as in F ∝ exp(−d z²/T + μ z)."""
        return self._log is not None and bool(np.abs(self._log.coef[3:]).max(initial=0) < 1e-11)

    @property
    def jump(self) -> str | None:
        panels = self.panels
        is_steep = np.ptp(panels.values, axis=1) > 1e-4 * panels.values.max()
        places = panels.ends[:-1][is_steep & (panels.widths < 1e-10)]
        return f"F is not smooth, but jumps at z = {places[0]:z.3g}" if places.size else None

    @cached_property
    def kink(self) -> str | None:
        if self._log is not None:
            return None
        panels = self.panels
        is_rough = panels.widths < 1e-3 * self.feature
        is_rough[1:] |= panels.mismatches()[1:-1] > 1e-6 * panels.values.max()
        places = panels.ends[:-1][is_rough]
        return self.jump or (f"F is not smooth, but has a corner at z = {places[0]:z.2f}" if places.size else None)

    @property
    def roughness(self) -> str | None:
        if self._log is not None:
            return None
        return self.kink or "no one series fits ln F, since F vanishes somewhere or is not smooth enough"

    def thermal(self, z: Reals) -> Reals:
        """Return the F ∝ exp(μ z − β z²) with this one's <z> and <z²>, by Newton's method on its free energy."""
        u, weights = gauss_rule(np.linspace(*self.thermal_reach, 65))

        def powers(z: Reals) -> Reals:
            scaled = (z - self.mean) / self.dispersion
            return np.array([scaled, scaled * scaled - 1])

        terms = powers(u)
        factors = np.zeros(2)
        for _ in range(200):
            shares = weights * np.exp(factors @ terms)
            mass = shares.sum()
            means = terms @ shares / mass
            step = np.linalg.solve((terms * shares) @ terms.T / mass - np.outer(means, means), means)
            size = math.sqrt(abs(step @ means))
            if size < 1e-12:
                break
            factors -= step / (1 + size)
        return np.exp(factors @ powers(z)) / mass

    @property
    def thermal_reach(self) -> tuple[float, float]:
        """The heights between which F lies at every time of its relaxation."""
        low, high = self.support(30)
        # Beside a pole the thermal state may fall only exponentially, or rise again at the other pole.
        if 1 - abs(self.mean) < 3 * self.dispersion:
            return -1.0, 1.0
        low = min(low - self.dispersion, self.mean - 8 * self.dispersion)
        high = max(high + self.dispersion, self.mean + 8 * self.dispersion)
        return max(low, -1.0), min(high, 1.0)

    def _draw(self, random: RandomState, count: int) -> Reals:
        return self.quantile(random.random_sample(count))

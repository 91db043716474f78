"""What a state's theory returns. Each answer is a dataclass that can draw itself.

For the command line, its `lines` are the text that is printed, and its `tables` are what goes into a CSV file.
Each names its `distribution` and its `units`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.results import style
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.theory import linear_response
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.wording import aligned_lines

#: By name, the columns of a CSV table. A single number fills its column.
Columns = dict[str, object]
_RATES = {"standard": "in standard units", "dispersion": "per dynamical time"}
_REAL = r"$\mathrm{Re}\,\varepsilon(\omega)$"
_IMAGINARY = r"$\mathrm{Im}\,\varepsilon(\omega)$"


def caption(df: Distribution, potential: Potential) -> str:
    """Return a figure's title, which names the distribution and any potential but the HMF model's."""
    parts = [style.capitalised(str(df))]
    if potential != HMF:
        parts.append(str(potential)[:58])
    return "; ".join(parts)


def _plot_line(ax: style.Axes, x: Reals, y: Reals, label: str) -> None:
    """Draw y against x in rising order, with markers if there are few points."""
    order = np.argsort(x)
    ax.plot(x[order], y[order], "-" if x.size > 20 else "o-", label=label)


def _aligned_table(columns: Columns) -> list[str]:
    """Return the columns as aligned lines of text."""
    rows = np.array(list(columns.values())).T
    return aligned_lines(list(columns), ([f"{value:z.7g}" for value in row] for row in rows))


@dataclass
class Prediction(Result, style.Drawn):
    """The flux at each `u`, and its integrals; those are None where the flux diverges."""

    u: Reals
    flux: Reals
    efficiency: float | None
    entropy_rate: float | None
    fourth_moment_rate: float | None
    dressed: bool
    notes: list[str]
    particles: int | None = None
    lag: float | None = None
    units: str = "dispersion"
    distribution: str = ""
    harmonics: tuple[float, ...] = HMF.harmonics
    q: float | None = None
    title: str = field(default="", metadata=PYTHON_ONLY, repr=False)

    def _draw(self, ax: style.Axes) -> None:
        style.zero_line(ax)
        _plot_line(ax, self.u, self.flux, "dressed theory" if self.dressed else "bare theory")
        ax.set(xlabel=style.velocity(self.units), ylabel=style.FLUX, title=self.title)

    def tables(self) -> list[Columns]:
        return [{"u": self.u, "dressed_flux" if self.dressed else "flux": self.flux}]

    def lines(self, in_full: bool = False) -> Iterator[str]:
        largest = max((abs(flux) for flux in self.flux if math.isfinite(flux)), default=0)
        form = ".9f" if largest > 1e-4 else ".4e"
        cells = ["diverges" if math.isnan(flux) else f"{flux:z{form}}" for flux in self.flux]
        speed = style.speed(self.units)
        header = speed, "dressed flux" if self.dressed else "flux"
        yield from aligned_lines(header, [(f"{u:g}", cell) for u, cell in zip(self.u, cells, strict=True)])
        if self.particles:
            yield f"for N = {self.particles}, over a lag of {self.lag:.3g}:"
        if self.efficiency is not None:
            yield (
                f"efficiency {self.efficiency:.7g}, dS/dτ {self.entropy_rate:.7g}, "
                f"d<{speed}⁴>/dτ {self.fourth_moment_rate:.7g}"
            )


@dataclass
class _KineticSolution(Result, style.Drawn):
    """A solution of a kinetic equation, with a row for each time."""

    makers: list[Callable[[], Any]] = field(default_factory=list, kw_only=True, metadata=PYTHON_ONLY, repr=False)

    @property
    def states(self) -> list[Any]:
        """Each row as a state, which can be simulated and has its own theory."""
        return [make() for make in self.makers]


@dataclass
class Evolution(_KineticSolution):
    """F(u), its kurtosis and its entropy at each slow time; and when F reaches marginal stability, if it does."""

    tau: Reals
    u: Reals
    pdf: Reals  # a row for each τ
    kurtosis: Reals
    entropy: Reals
    dressed: bool
    notes: list[str]
    tau_unstable: float | None = None
    units: str = "dispersion"
    distribution: str = ""
    harmonics: tuple[float, ...] = HMF.harmonics
    q: float | None = None
    title: str = field(default="", metadata=PYTHON_ONLY, repr=False)
    dispersion: float = field(default=1.0, metadata=PYTHON_ONLY, repr=False)

    def _equilibrium(self) -> Reals:
        """Return the F to which it relaxes, at each `u`."""
        return np.exp(-((self.u / self.dispersion) ** 2) / 2) / (math.sqrt(math.tau) * self.dispersion)

    def _draw(self, ax: style.Axes) -> None:
        order = np.argsort(self.u)
        shown = order[self.pdf.max(axis=0, initial=0)[order] >= 1e-3 * self.pdf.max(initial=0)]
        u = self.u[shown]
        for tau, pdf, colour in zip(self.tau, self.pdf, style.shades(self.tau.size), strict=True):
            ax.plot(u, pdf[shown], color=colour, label=rf"$\tau = {style.number(tau, 6)}$")
        ax.plot(u, self._equilibrium()[shown], color="0.45", linestyle=":", label="equilibrium")
        ax.set(xlabel=style.velocity(self.units), ylabel=f"$F({style.speed(self.units)})$")
        ax.set(title=f"{self.title}; {'dressed' if self.dressed else 'bare'}", ylim=(0, None))

    def tables(self) -> list[Columns]:
        name = "dressed_pdf" if self.dressed else "pdf"
        if not self.tau.size:
            return [dict.fromkeys(("tau", "u", name), ())]
        return [{"tau": tau, "u": self.u, name: pdf} for tau, pdf in zip(self.tau, self.pdf, strict=True)]

    def lines(self, in_full: bool = False) -> list[str]:
        """Return a line for each slow time. It has F at 0; or with `in_full`, at every velocity."""
        columns = {"kurtosis": self.kurtosis, "entropy": self.entropy}
        columns |= {f"F({u:g})": self.pdf[:, place] for place, u in enumerate(self.u) if in_full or u == 0}
        rows = zip(self.tau, *columns.values(), strict=True)
        return aligned_lines(("τ", *columns), [(f"{tau:g}", *(f"{x:.6f}" for x in values)) for tau, *values in rows])


@dataclass
class Mode(Result):
    """The stability of harmonic `k` alone."""

    k: int
    q_critical: float
    stable: bool | None
    growth_rate: float | None


@dataclass
class Root(Result):
    """A root of ε_k: the wave exp(ikθ − i frequency t), whose `growth_rate` is negative if it is damped."""

    k: int
    frequency: float
    growth_rate: float


@dataclass
class Stability(Result):
    """The linear stability of a homogeneous state: its threshold; and at `q`, the verdict and the fastest growth.

    `modes` has the same for each harmonic alone.
    """

    q_critical: float
    q: float | None
    stable: bool | None
    growth_rate: float | None
    notes: list[str]
    #: With q: ε of the least stable harmonic at each ω. Left to itself, ω runs along the Nyquist contour.
    omega: Complexes | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    dielectric: Complexes | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    #: Whether it lies on the threshold. It is then not `stable`, and its `growth_rate` is 0.
    marginal: bool | None = None
    modes: list[Mode] = field(default_factory=list)
    roots: list[Root] = field(default_factory=list)  # the least damped first
    units: str = "dispersion"
    distribution: str = ""
    harmonics: tuple[float, ...] = HMF.harmonics
    medium: Medium = field(kw_only=True, metadata=PYTHON_ONLY, repr=False)

    def plot(self, ax: style.Axes | None = None, *, others: Sequence["Stability"] = ()) -> style.Axes:
        """Draw the Nyquist contour, on the given Matplotlib axes or on new ones, and return those.

        Without a Q, it is that of the threshold. `others` are the same distribution at other Q.
        """
        threshold = self.q_critical if 0 < self.q_critical < math.inf else 1.0
        qs = [one.q or threshold for one in (self, *others)]
        return nyquist(self.medium.df, self.medium.potential, qs, style.axes_for(ax))

    def tables(self) -> list[Columns]:
        if self.omega is None or self.dielectric is None:
            return []
        return [{"q": self.q} | _real_and_imaginary({"omega": self.omega, "dielectric": self.dielectric})]

    def lines(self, in_full: bool = False) -> Iterator[str]:
        """Yield the threshold, and then the verdict and the roots. With `in_full`, add ε at every ω."""
        yield f"Q_c = {self.q_critical:.8g}"
        if self.omega is None or self.dielectric is None:
            return
        rates = _RATES[self.units]
        verdict = "stable" if self.stable else f"unstable, growth rate {self.growth_rate:.8g} {rates}"
        yield f"Q = {self.q:g}: {'marginal, so no mode grows and one is not damped' if self.marginal else verdict}"
        if len(self.modes) > 1:
            for mode in self.modes:
                if not mode.stable:
                    yield f"  k = {mode.k}: growth rate {mode.growth_rate:.8g} {rates}"
        if self.roots:
            rows = [(str(root.k), f"{root.frequency:z.6f}", f"{root.growth_rate:z.6f}") for root in self.roots]
            yield f"  the least damped roots, {rates}:"
            yield from (f"  {line}" for line in aligned_lines(("k", "frequency", "growth rate"), rows))
        if in_full:
            yield f"  with ω {rates}:"
            yield from (f"  ε({w:g}) = {e:.8f}" for w, e in zip(self.omega, self.dielectric, strict=True))


def _real_and_imaginary(columns: dict[str, Complexes]) -> Columns:
    """Return two real columns for each complex one."""
    parts: Columns = {}
    for name, values in columns.items():
        parts[f"{name}_real"] = values.real
        parts[f"{name}_imag"] = values.imag
    return parts


def nyquist(df: Distribution, potential: Potential, qs: Sequence[float], ax: style.Axes) -> style.Axes:
    """Draw the Nyquist contour at each Q, and return the axes. One that goes round the origin has a growing mode."""
    omega = linear_response.nyquist_frequencies(df)
    susceptibility = linear_response.susceptibility(df, omega)
    style.zero_line(ax)
    # The contours of all other harmonics lie between those of the most attractive and the most repulsive.
    strongest = set()
    for sign in (1, -1):
        if alike := [k for k, h in potential.modes.items() if h * sign > 0]:
            strongest.add(max(alike, key=lambda k: abs(potential.at(k))))

    contours = [(q, k) for q in qs for k in sorted(strongest)]
    nearest = 1.0
    for (q, k), colour in zip(contours, style.shades(len(contours)), strict=True):
        dielectric = potential.dielectric(k, susceptibility, q)
        unstable = linear_response.unstable_modes(df, q / potential.at(k))
        label = f"$Q = {q:g}$"
        if potential.highest > 1:
            label += f", $k = {k}$"
        if unstable:
            label += ", unstable" if linear_response.growing_count(df, q / potential.at(k)) else ", marginal"
        ax.plot(dielectric.real, dielectric.imag, "--" if unstable else "-", color=colour, label=label)
        nearest = min(nearest, dielectric.real.min())
    if nearest < 0.5:
        ax.plot(0, 0, "+", color="black", markersize=9)
    else:
        ax.text(0.03, 0.52, r"$\leftarrow$ origin", transform=ax.transAxes, fontsize=9)

    title = rf"{caption(df, potential)}; $Q_\mathrm{{c}}$ = {Medium(df, potential, qs[0]).q_critical:.4g}"
    if omega[0].imag:
        title += rf", $\mathrm{{Im}}\,\omega = {omega[0].imag:g}$"
    ax.set(xlabel=_REAL, ylabel=_IMAGINARY, title=title)
    ax.set_aspect("equal", adjustable="datalim")
    return style.finished(ax)


@dataclass
class StationaryPrediction(Result, style.Drawn):
    """A cluster's rates at each energy `e`: d<(Δe)²>/dτ, the friction, and the flux.

    The flux is the rate at which the share of the particles inside that orbit grows.
    """

    magnetisation: float
    energy: float
    temperature: float
    entropy_rate: float | None
    magnetisation_rate: float | None
    separatrix: float
    e: Reals
    diffusion: Reals
    friction: Reals
    flux: Reals
    dressed: bool
    notes: list[str]
    units: str = "standard"
    distribution: str = ""

    def _draw(self, ax: style.Axes) -> None:
        _plot_line(ax, self.e, self.diffusion, "Balescu–Lenard" if self.dressed else "Landau")
        style.mark(ax, self.separatrix, "separatrix")
        ax.set(xlabel=style.ENERGY, ylabel=r"$N\,\mathrm{d}\langle(\Delta e)^2\rangle/\mathrm{d}t$")
        ax.set_title(style.capitalised(self.distribution))

    def tables(self) -> list[Columns]:
        return [{"e": self.e, "diffusion": self.diffusion, "friction": self.friction, "flux": self.flux}]

    def lines(self, in_full: bool = False) -> Iterator[str]:
        yield from _aligned_table(*self.tables())
        yield f"U = {self.energy:.6g}, T = {self.temperature:.6g}; all rates are times N"
        rates = {"dS/dt": self.entropy_rate, "dM/dt": self.magnetisation_rate}
        yield ", ".join(f"{name} {'not resolved' if rate is None else f'{rate:.4g}'}" for name, rate in rates.items())


@dataclass
class StationaryEvolution(_KineticSolution):
    """A cluster at each τ = t/N. Its `left_fraction` is the share of the particles below each energy `e`."""

    tau: Reals
    magnetisation: Reals
    energy: Reals
    entropy: Reals
    e: Reals
    left_fraction: Reals
    dressed: bool
    notes: list[str]
    units: str = "standard"
    distribution: str = ""

    def _draw(self, ax: style.Axes) -> None:
        _plot_line(ax, self.tau, self.magnetisation, "Balescu–Lenard" if self.dressed else "Landau")
        ax.set(xlabel=r"$\tau = t/N$ (standard units)", ylabel="$M$", title=style.capitalised(self.distribution))

    def tables(self) -> list[Columns]:
        return [{"tau": self.tau, "magnetisation": self.magnetisation, "energy": self.energy, "entropy": self.entropy}]

    def lines(self, in_full: bool = False) -> list[str]:
        return _aligned_table(*self.tables())


@dataclass
class StationaryStability(Result):
    """The linear stability of a cluster.

    `static_dielectric` is ε_cc(0). `dielectric` has ε_cc and ε_ss, at each `omega`.
    """

    magnetisation: float
    stable: bool
    growth_rate: float
    static_dielectric: float
    notes: list[str]
    omega: Complexes = field(metadata=PYTHON_ONLY, repr=False)
    dielectric: Complexes = field(metadata=PYTHON_ONLY, repr=False)
    units: str = "standard"
    distribution: str = ""

    def plot(self, ax: style.Axes | None = None, *, others: Sequence["StationaryStability"] = ()) -> style.Axes:
        """Draw both Nyquist contours, on the given Matplotlib axes or on new ones, and return those."""
        ax = style.axes_for(ax)
        for one in (self, *others):
            for name, values in zip(("cc", "ss"), one.dielectric, strict=True):
                ax.plot(values.real, values.imag, "-" if values.size > 20 else "o-", label=rf"$\varepsilon_{{{name}}}$")
        ax.set(xlabel=_REAL, ylabel=_IMAGINARY, title=style.capitalised(self.distribution))
        return style.finished(ax)

    def tables(self) -> list[Columns]:
        cosine, sine = self.dielectric
        return [_real_and_imaginary({"omega": self.omega, "dielectric_cc": cosine, "dielectric_ss": sine})]

    def lines(self, in_full: bool = False) -> Iterator[str]:
        """Yield the verdict. With `in_full`, add ε at every ω."""
        verdict = "stable" if self.stable else f"unstable, growth rate {self.growth_rate:.4g} in standard units"
        yield f"M = {self.magnetisation:.4g}: {verdict}; ε_cc(0) = {self.static_dielectric:.5g}"
        if in_full:
            for omega, cosine, sine in zip(self.omega, *self.dielectric, strict=True):
                yield f"  at ω = {omega:g}: ε_cc = {cosine:.5f}, ε_ss = {sine:.5f}"

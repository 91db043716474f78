"""What a state of spins returns: the ring's answers, with the height z as their `u`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.results import style
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.states.answers import Evolution, Prediction, Root

_HEIGHT = "height $z$"


@dataclass
class SpinPrediction(Prediction):
    """The flux at each height `u`, and its integrals, per unit of τ = t/N²."""

    def _draw(self, ax: style.Axes) -> None:
        super()._draw(ax)
        ax.set(xlabel=_HEIGHT)


@dataclass
class SpinEvolution(Evolution):
    """F at each height `u` and each τ = t/N², with its kurtosis about <z>, and its entropy."""

    equilibrium: Reals = field(kw_only=True, metadata=PYTHON_ONLY, repr=False)

    def _equilibrium(self) -> Reals:
        return self.equilibrium

    def _draw(self, ax: style.Axes) -> None:
        super()._draw(ax)
        ax.set(xlabel=_HEIGHT, ylabel="$F(z)$")


@dataclass
class SpinStability(Result, style.Drawn):
    """The linear stability of spins. The `roots` are the waves that grow, the fastest first."""

    stable: bool
    marginal: bool
    growth_rate: float
    roots: list[Root]
    notes: list[str]
    #: ε at each ω. Left to itself, ω runs along the Nyquist contour.
    omega: Complexes = field(metadata=PYTHON_ONLY, repr=False)
    dielectric: Complexes = field(metadata=PYTHON_ONLY, repr=False)
    units: str = "model"
    distribution: str = ""

    def _draw(self, ax: style.Axes) -> None:
        style.zero_line(ax)
        ax.plot(self.dielectric.real, self.dielectric.imag, label="stable" if self.stable else "unstable")
        ax.plot(0, 0, "+", color="black", markersize=9)
        ax.set(xlabel=r"$\mathrm{Re}\,\varepsilon(\omega)$", ylabel=r"$\mathrm{Im}\,\varepsilon(\omega)$")
        ax.set_title(style.capitalised(self.distribution))

    def lines(self, in_full: bool = False) -> Iterator[str]:
        if self.marginal:
            yield "marginal, so no mode grows and one is not damped"
        else:
            yield "stable" if self.stable else f"unstable, growth rate {self.growth_rate:.8g}"

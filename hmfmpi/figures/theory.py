"""The theory alone: a flux, an evolution, and Nyquist contours."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.figures import style
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.potential import HMF, Potential
from hmfmpi.predictions import Evolution, Prediction
from hmfmpi.theory import response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hmfmpi.theory.magnetised.state import StationaryState


def _title(df: Distribution, potential: Potential, dressed: bool) -> str:
    return f"{str(df)[0].upper()}{str(df)[1:]}" + f"; {potential}"[:60] * (potential != HMF) + "; dressed" * dressed


def prediction(df: Distribution, potential: Potential, result: Prediction, figure: "Figure") -> None:
    """The flux."""
    (panel,) = style.panels(figure, 1, style.VELOCITY, style.FLUX)
    order = np.argsort(result.u)
    panel.axhline(0, color="0.85", linewidth=0.6)
    panel.plot(result.u[order], result.flux[order], "-" if order.size > 20 else "o-", color=style.MEASURED)
    panel.set_title(_title(df, potential, result.dressed))


def evolution(df: Distribution, potential: Potential, result: Evolution, figure: "Figure") -> None:
    """F at each slow time."""
    (panel,) = style.panels(figure, 1, style.VELOCITY, "$F(u)$")
    order = np.argsort(result.u)
    shown = order[result.pdf.max(axis=0, initial=0)[order] >= 1e-3 * result.pdf.max(initial=0)]
    u = result.u[shown]
    for tau, pdf, colour in zip(result.tau, result.pdf, style.shades(result.tau.size), strict=True):
        panel.plot(u, pdf[shown], color=colour, label=rf"$\tau = {style.number(tau, 6)}$")
    panel.plot(u, np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), color="0.45", linestyle=":", label="equilibrium")
    panel.set(title=_title(df, potential, result.dressed), ylim=(0, None))
    style.shared_legend(figure)


def magnetised(
    state: "StationaryState", labels: tuple[str, str], curves: Mapping[str, tuple[Reals, Reals]], figure: "Figure"
) -> None:
    """Any curves of a stationary state, by name."""
    (panel,) = style.panels(figure, 1, *labels)
    for name, (x, y) in curves.items():
        panel.plot(x, y, "-" if x.size > 20 else "o-", label=name)
    if labels[0] == style.ENERGY:
        style.separatrix(panel, state.magnetisation)
    panel.set_title(str(state)[0].upper() + str(state)[1:])
    style.shared_legend(figure)


def nyquist(df: Distribution, potential: Potential, qs: Sequence[float], figure: "Figure") -> None:
    """A contour that goes round the origin has a growing mode."""
    (panel,) = style.panels(figure, 1, r"$\mathrm{Re}\,\varepsilon(\omega)$", r"$\mathrm{Im}\,\varepsilon(\omega)$")
    omega = response.nyquist_frequencies(df)
    susceptibility = response.susceptibility(df, omega)
    panel.axhline(0, color="0.85", linewidth=0.6)
    # The contours of all other harmonics lie between those of the most attractive and the most repulsive.
    strongest = {
        max(part, key=lambda k: abs(potential.at(k)))
        for sign in (1, -1)
        if (part := [k for k, h in potential.modes.items() if h * sign > 0])
    }
    contours, nearest = [(q, k) for q in qs for k in sorted(strongest)], 1.0
    for (q, k), colour in zip(contours, style.shades(len(contours)), strict=True):
        dielectric, unstable = (
            potential.dielectric(k, susceptibility, q),
            response.unstable_modes(df, q / potential.at(k)),
        )
        label = f"$Q = {q:g}$" + f", $k = {k}$" * (potential.highest > 1) + ", unstable" * bool(unstable)
        panel.plot(dielectric.real, dielectric.imag, "--" if unstable else "-", color=colour, label=label)
        nearest = min(nearest, dielectric.real.min())
    if nearest < 0.5:
        panel.plot(0, 0, "+", color="black", markersize=9)
    else:
        panel.text(0.03, 0.52, r"$\leftarrow$ origin", transform=panel.transAxes, fontsize=9)
    above = rf", $\mathrm{{Im}}\,\omega = {omega[0].imag:g}$" if omega[0].imag else ""
    critical = response.Medium(df, potential, qs[0]).q_critical
    panel.set_title(rf"{_title(df, potential, False)}; $Q_\mathrm{{c}}$ = {critical:.4g}{above}")
    panel.set_aspect("equal", adjustable="datalim")
    style.shared_legend(figure)

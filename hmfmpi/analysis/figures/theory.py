"""The theory alone: a flux, an evolution, and Nyquist contours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmfmpi.analysis.figures import style
from hmfmpi.analysis.predictions import Evolution, Prediction, nyquist_frequencies
from hmfmpi.distributions import Law
from hmfmpi.theory import response


def _title(law: Law, dressed: bool) -> str:
    return f"{str(law)[0].upper()}{str(law)[1:]}" + ("; dressed (conjecture)" if dressed else "")


def prediction(law: Law, result: Prediction, figure: Any) -> None:
    (panel,) = style.panels(figure, 1, style.VELOCITY, style.FLUX)
    order = np.argsort(result.u)
    panel.axhline(0, color="0.85", linewidth=0.6)
    panel.plot(result.u[order], result.flux[order], "-" if order.size > 20 else "o-", color=style.MEASURED)
    panel.set_title(_title(law, result.dressed))


def evolution(law: Law, result: Evolution, figure: Any) -> None:
    (panel,) = style.panels(figure, 1, style.VELOCITY, "$F(u)$")
    order = np.argsort(result.u)
    shown = order[result.pdf.max(axis=0)[order] >= 1e-3 * result.pdf.max()]
    u = result.u[shown]
    for tau, pdf, colour in zip(result.tau, result.pdf, style.shades(result.tau.size), strict=True):
        panel.plot(u, pdf[shown], color=colour, label=rf"$\tau = {style.number(tau, 6)}$")
    panel.plot(u, np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), color="0.45", linestyle=":", label="equilibrium")
    panel.set(title=_title(law, result.dressed), ylim=(0, None))
    panel.legend(loc="upper right")


def nyquist(law: Law, qs: Sequence[float], figure: Any) -> None:
    """A contour that goes round the origin has a growing mode."""
    (panel,) = style.panels(figure, 1, r"$\mathrm{Re}\,\varepsilon(\omega)$", r"$\mathrm{Im}\,\varepsilon(\omega)$")
    omega = nyquist_frequencies(law)
    susceptibility = response.susceptibility(law, omega)
    panel.axhline(0, color="0.85", linewidth=0.6)
    for q, colour in zip(qs, style.shades(len(qs)), strict=True):
        dielectric, unstable = 1 - susceptibility / q, response.unstable_modes(law, q)
        label = f"$Q = {q:g}$" + (", unstable" if unstable else "")
        panel.plot(dielectric.real, dielectric.imag, "--" if unstable else "-", color=colour, label=label)
    if (1 - susceptibility / min(qs)).real.min() < 0.5:
        panel.plot(0, 0, "+", color="black", markersize=9)
    else:
        panel.text(0.03, 0.52, r"$\leftarrow$ origin", transform=panel.transAxes, fontsize=9)
    above = rf", $\mathrm{{Im}}\,\omega = {omega[0].imag:g}$" if omega[0].imag else ""
    panel.set_title(rf"{_title(law, False)}; $Q_\mathrm{{c}}$ = {response.q_critical(law):.4g}{above}")
    panel.set_aspect("equal", adjustable="datalim")
    style.shared_legend(figure)

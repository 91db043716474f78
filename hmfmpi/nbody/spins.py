"""Spins on the sphere: unit vectors L, each with the azimuth θ and the height z. Imports no compiler.

    H/N = d <z²> − (h/2) |M|²,     dL/dt = (2 d z ẑ − h M) × L,     M = <L>

A particle's u is z, and the magnetisation is m = <x + iy>. A steady `field` f adds −f M_x. See `spin_kernel`.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.inputs.keys import Key
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.wording import ModelWords


class Spins(Model):
    """Classical spins with a mean-field coupling: H/N = d <z²> − (h/2) |M|², where M is the mean spin.

    Parameters
    ----------
    anisotropy
        d. A spin at the height z turns about the axis at the rate 2 d z.
    coupling
        h. If it is positive, the spins tend to align.
    """

    name = "spins"
    keys = (
        Key("anisotropy", float, "for spins: d, in H/N = d <z²> − (h/2) |M|²", 1.0, -1e6, 1e6),
        Key("coupling", float, "for spins: h, which aligns them if it is positive", 1.0, -1e6, 1e6),
    )
    anisotropy: float
    coupling: float

    _integrator_class = "hmfmpi.nbody.spin_integrator:SpinIntegrator"
    _angle_shape = (2,)
    _also_takes: ClassVar = {
        **dict.fromkeys(("width", "centre", "sampling", "perturbation", "field", "tau_end"), ()),
        "method": ("fluctuations", "diffusion", "response", "lifetime"),
    }
    _inlines_probes = True
    _in_a_title = "a model of classical spins"
    _words = ModelWords("height", "heights", field="f", temperature="<z²>", symbol="z")

    def energy(self, theta: Reals, u: Reals) -> float:
        """Return H/N, with no external field."""
        m = (np.sqrt((1 - u) * (1 + u)) * np.exp(1j * theta)).mean()
        return float(self.anisotropy * (u * u).mean() - self.coupling / 2 * (abs(m) ** 2 + u.mean() ** 2))

    def _couplings(self, dynamics: Dynamics) -> dict[int, float]:
        if not self.anisotropy:
            raise NoTheory("without an anisotropy, the spins have no resonances. Use one that is not 0")
        return {1: self.coupling / (4 * self.anisotropy)}

    @staticmethod
    def _in_words(shown: Mapping[str, str]) -> tuple[str, str]:
        return (
            f"The model is N = {shown['particles']} classical spins on a sphere, with the energy "
            "H/N = d <z²> − (h/2) |M|². Here z is a spin's height and M is the mean spin, "
            f"d = {shown['anisotropy']} and h = {shown['coupling']}.",
            f"The initial heights are drawn from {shown['distribution']}. The energy per particle is about "
            f"{shown['energy']}.",
        )

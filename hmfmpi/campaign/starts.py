"""From the [initial] keys to a law and an initial condition."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from hmfmpi.campaign.settings import Settings
from hmfmpi.model.given_particles import GivenParticles
from hmfmpi.model.initial import OnArc, Start
from hmfmpi.model.laws import GaussianMixture, GeneralisedGaussian, Law, Waterbag
from hmfmpi.model.tabulated import Tabulated

#: By the value of `distribution`.
LAWS: dict[str, Callable[[Settings], Law | None]] = {
    "generalised-gaussian": lambda given: GeneralisedGaussian(given["alpha"] or 0),
    "waterbag": lambda given: Waterbag(),
    "gaussian-mixture": lambda given: GaussianMixture(
        given["weights"] or (), given["means"] or (), given["widths"] or ()
    ),
    "table": lambda given: Tabulated(*np.array(given["table"])),
    "particles": lambda given: None,
}


def start_of(settings: Settings, law: Law | None, magnetisation: float, file: Path | None, speed: float) -> Start:
    """`file` holds the stored particles, if there are any, and `speed` is the unit of their velocities."""
    if law is not None:
        return OnArc(law, magnetisation)
    from hmfmpi.campaign.particle_files import kept_states

    stored = settings["stored_particles"]
    assert stored and file
    load = partial(kept_states, file, stored["digest"])
    return GivenParticles(load, speed, stored["mean_square"], stored["squared_modes"])

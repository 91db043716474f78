"""A user's function of the angles and velocities, as an observer. It is called whenever the history is sampled."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.campaign.code import name_in
from hmfmpi.campaign.outlines import DIAGNOSTIC, Outline, stand_in
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.streams import initial_particles
from hmfmpi.nbody.observers.probe import Probe, as_reals


def diagnostic(
    setup: Setup, reference: str, function: Callable[[Reals, Reals], ArrayLike] | None, stored: Outline | None
) -> list[Probe]:
    """Its shape is the stored one, or else that of its value for the first realisation. Empty if neither is known."""
    name, who = DIAGNOSTIC + name_in(reference), f"The diagnostic {reference}"
    columns = stored["tables"].get(f"{name}/") if stored else None
    if function is None:
        return [stand_in(f"{name}/", columns)] if columns else []

    def look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, ArrayLike]:
        velocity = u * setup.units.speed
        velocity.flags.writeable = False
        return {"value": function(theta, velocity)}

    def probe(shape: tuple[int, ...]) -> Probe:
        made = Probe(name, None, look, {"value": shape})
        made.who, made.held = who, 0
        return made

    if columns:
        return [probe(tuple(columns["value"]))]
    first = probe(()).seen(0, *initial_particles(setup.settings["seed"], setup, 0), {})["value"]
    return [probe(as_reals(who, first).shape)]

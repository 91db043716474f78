"""Tries a user's code on the start of a campaign, and refuses to go on if it no longer gives what it gave.

The digest of the source cannot see a changed data file or library, nor into every object. A trial sees any change
that shows in the results. For a probe it needs no compiler: the particles of realisation 0 only stream freely.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.outlines import DIAGNOSTIC
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import CodeChange, is_reference, name_in
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.observers.observer import Stepper
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.surroundings import Drive

#: How often a probe looks in a trial, and at how many times a field's shape is taken.
LOOKS = 4
SHAPE_TIMES = 256
#: Outputs agree if they do so to this share of their size. A user's last bits may depend on the machine.
TOLERANCE = 1e-6
#: A smaller difference is rounding, in a sum whose terms cancel.
ROUNDING = 1e-13
#: A large array is summed up in so many pieces.
PIECES = 16
#: Code that draws random numbers may give the same a few times over, but not so many.
REPEATS = 30
#: By reference: for each piece of each array that it gave, a weighted mean and the mean size.
Outputs = dict[str, list[list[float]]]


def with_tried_code(stored: Settings | None, campaign: Campaign, accept_code: bool) -> Settings:
    """Return the campaign's settings, with what its code now gives.

    Code that gives other values than it did for the stored campaign is refused; or with `accept_code`, it is noted.
    A model that does so is always refused.
    """
    model = campaign.settings.model
    changes = list(campaign.settings.code.changes)
    noted = {change["code"] for change in changes if not change["steps"]}
    before = (stored and stored["code_outputs"]) or {}
    if stored and model in before:
        as_stored = make_campaign(stored, campaign.code)
        for setup in as_stored.setups:
            require_same_model(as_stored, setup, setup.model)
    watched = [reference for reference in campaign.code if reference in before and reference not in {*noted, model}]
    if stored and watched:
        # The trial may depend on the end and on the first setup, so it is made with the keys that it was made with.
        setup = make_campaign(stored, campaign.code).setups[0]
        for reference in watched:
            if not _has_changed(partial(_outputs, setup, reference), before[reference]):
                continue
            if not accept_code:
                raise InputError(
                    f"{reference} has changed: it gives other values for realisation 0 than it did. Something that it "
                    "reads is different, such as a module, a data file or a library. Restore that; or to go on with "
                    "the new values, add --accept-code."
                )
            changes.append(CodeChange(code=reference, dropped=False, steps=None))

    outputs: Outputs = {reference: _outputs(campaign.setups[0], reference) for reference in campaign.code}
    if model in campaign.code:
        outputs |= {_model_entry(campaign, setup): _outputs(setup, model) for setup in campaign.setups[1:]}
    return campaign.settings.changed(code_outputs=outputs or None, code_changes=changes or None)


def require_same_model(stored: Campaign, setup: Setup, model: Model) -> None:
    """Refuse a user's model that does not give what it gave for this setup of a stored campaign."""
    reference = stored.settings.model
    before = (stored.settings["code_outputs"] or {}).get(_model_entry(stored, setup))
    if not (is_reference(reference) and before):
        return
    if _has_changed(partial(_outputs, replace(setup, model=model), reference), before):
        raise InputError(
            f"The model {model._title} has changed: at {setup}, it gives another motion or energy than it did. A "
            "campaign has one Hamiltonian, for which its step was chosen and its first energies were stored. Restore "
            "the model and all that it reads, or start a new campaign."
        )


def _model_entry(campaign: Campaign, setup: Setup) -> str:
    """Return the name of a model's outputs. It is tried on every setup, since a change may show in only one."""
    reference = campaign.settings.model
    return reference if setup is campaign.setups[0] else f"{reference} at {setup.name}"


def _agree(one: list[list[float]], other: list[list[float]]) -> bool:
    if len(one) != len(other):
        return False
    return all(np.abs(np.subtract(a, b)).max() <= TOLERANCE * a[1] + ROUNDING for a, b in zip(one, other, strict=True))


def _has_changed(trial: Callable[[], list[list[float]]], before: list[list[float]]) -> bool:
    """Say whether a trial gives new outputs, and always the same. Only the source of random code can be watched."""
    now = trial()
    return not _agree(now, before) and all(_agree(now, trial()) for _ in range(REPEATS))


def _outputs(setup: Setup, reference: str) -> list[list[float]]:
    """Return a summary of all that one of the user's functions or classes gives in a trial."""
    summaries = []
    with suppress(InputError):  # a fault ends the trial; it is reported if the run itself meets it
        for values in _arrays_from(setup, reference):
            pieces = np.array_split(np.nan_to_num(values.ravel()), PIECES)
            summaries += [_summary(piece) for piece in pieces if piece.size]
    return summaries


def _summary(values: Reals) -> list[float]:
    """Return two numbers that change if any of the values does. The weights see values that only swap places."""
    shares = values / values.size
    weights = (1 + np.arange(values.size) * (math.sqrt(5) - 1) / 2 % 1) / 2
    return [float((shares * weights).sum()), float(abs(shares).sum())]


def _arrays_from(setup: Setup, reference: str) -> Iterator[Reals]:
    """Yield all that one of the user's functions or classes gives in a trial."""
    if reference == setup.settings.field_shape:
        drive = Drive(shape=setup.code[reference], time_unit=setup.units.time)
        yield drive.at(np.arange(SHAPE_TIMES, dtype=np.float64) * setup.dt)
        yield drive.at(np.linspace(0, setup.steps * setup.dt, SHAPE_TIMES))
    if reference == setup.settings.model:
        yield from _steps_of_model(setup)
        return
    for observer in setup.observers:
        if observer.table.startswith(DIAGNOSTIC):
            is_its_own = observer.table == f"{DIAGNOSTIC}{name_in(reference)}/"
        else:
            is_its_own = reference == setup.settings.method
        # The kernel serves the other kinds of probe itself.
        if is_its_own and isinstance(observer, Probe) and type(observer).follow is Probe.follow:
            yield from _looks(setup, observer)


def _steps_of_model(setup: Setup) -> Iterator[Reals]:
    """Yield what a few steps of a user's model do to realisation 0, and then its energy."""
    integrator = setup.model._integrator(setup.dynamics)
    state = integrator.draw(setup.sampler, 0)
    _, first = integrator.phase_space(state)
    particles = integrator.unpack(state)
    clock = np.zeros(1, np.int64)
    integrator.advance(particles, clock, LOOKS)
    energy = integrator.total_energy(sum(integrator.energies(particles, clock)))
    integrator.repack(particles, state)
    theta, u = integrator.phase_space(state)
    yield from (np.sin(theta), u - first, np.array([energy]))


class _FreeStreaming:
    """Stands for the integrator in a trial. The particles of realisation 0 keep their velocities."""

    def __init__(self, setup: Setup) -> None:
        self.theta, self.u = setup.sampler.realisation(0)
        self.dt = setup.dt

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        theta = self.theta + self.u * (self.dt * int(state["step"]))
        return (theta + math.pi) % math.tau - math.pi, self.u.copy()


def _looks(setup: Setup, placed: Probe) -> Iterator[Reals]:
    """Yield a probe's sums and its memory, after each of its first few looks."""
    probe = placed.for_setup(setup.windows, setup.particles)
    particles = cast(Stepper, _FreeStreaming(setup))
    state = np.zeros((), [("step", "<i8"), *probe.carried])
    step = -1
    for _ in range(LOOKS):
        step = probe.next_pause(0, step)
        state["step"] = step
        probe.follow(particles, state, step, np.zeros(0, probe.record_type))
        yield from (state[name].copy() for name, _, _ in probe.carried)

"""`Measurement`, the base class of everything that a campaign records."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hmfmpi.campaign.setup_steps import StepWishes
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.states.step_choice import Aim

if TYPE_CHECKING:
    from hmfmpi.arrays import Records
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.inputs.keys import Key
    from hmfmpi.nbody.observers.observer import Observer
    from hmfmpi.nbody.observers.probe import Probe
    from hmfmpi.results.analysis import Analysis, SetupResult
    from hmfmpi.results.figures import Plot
    from hmfmpi.results.headlines import Headline

ONE_END = "A campaign needs exactly one of t_end (in the units of time) and tau_end (in slow time)."


class Measurement:
    """A question that a campaign can ask: what to record, and how to turn the records into results.

    A campaign's `method` chooses one measurement, which also says how far to run. The built-in *companions*, such as
    the history and the snapshots, are measurements that run beside it. Every time that a method returns is in steps.
    """

    #: Its value of `method`.
    name = ""
    #: What it asks, in plain words, for a report.
    question = ""
    #: Its own keys, under [measure].
    keys: Sequence[Key] = ()
    #: The options that `analyse` takes for it. Their values are attributes of `samples.request`.
    options: Sequence[Key | str] = ()
    #: What its `headline_error` is, in words. `target_error` needs it.
    headline = ""
    #: The numbers that open the summary, and are drawn against a swept key. By default, all that have an error.
    headline_numbers: Sequence[Headline] = ()
    #: The name of the figure that `draw` makes; by default the measurement's own.
    figure = ""
    #: Whether a later end goes on from the finished realisations. If not, they keep no state, and start again.
    extendable = True
    #: Whether its windows grow with time, 32 to a decade. Then `window` gives the shortest.
    logarithmic = False
    #: Whether a stored setup keeps the window that it was created with. It must, if the window shapes its records.
    keeps_window = True
    #: Whether the ranks can share a realisation. They cannot if an observer must see all its particles at once.
    splits = False
    #: Whether it gives results by bin and by slow time. Only then does the summary speak of `range` and of τ.
    is_kinetic = False
    #: Whether it runs beside any method, for the setups that it `joins`. No campaign chooses a companion by name.
    is_companion = False
    #: Whether a companion needs only θ and u, and nothing of the ring's theory.
    suits_any_model = False

    def __repr__(self) -> str:
        keys = ", ".join(key.name for key in self.keys) or "none"
        return f"<Measurement {self.name or type(self).__name__}; keys of its own: {keys}>"

    # Which setups it suits.

    def refusal(self, setup: Setup) -> str | None:
        """Return why the setup cannot be measured, and what to do instead; or None if it can."""
        return None

    def warnings(self, setup: Setup) -> Iterable[str]:
        """Return warnings of what may spoil the measurement, for `plan`, `run` and the results' notes."""
        return ()

    def outside_theory(self, setup: Setup) -> str | None:
        """Return why there is no theory for the setup, or None if there is one."""
        return setup.kinetics.outside_theory()

    def joins(self, setup: Setup) -> bool:
        """Say whether a companion has anything to add to the results of this setup."""
        return True

    # What to record.

    def steps(self, setup: Setup) -> int:
        """Return the length of a realisation: by default, to the end that the file must give."""
        if setup.asked_steps:
            return setup.asked_steps
        raise InputError(ONE_END)

    def window(self, setup: Setup) -> int:
        """Return the time that one record covers: by default, a sixteenth of a realisation."""
        return 1 if self.logarithmic else max(1, setup.steps // 16)

    def windows(self, setup: Setup) -> Windows:
        """Return how a realisation is cut into windows."""
        return Windows(setup.window_steps, self.logarithmic)

    def probes(self, setup: Setup) -> Sequence[Probe]:
        """Return the probes that record what the measurement needs, beside the history."""
        return ()

    def observers(self, setup: Setup) -> Sequence[Observer]:
        """Return the probes, after the observer that takes the steps. By default that one records the history."""
        probes = list(self.probes(setup))
        if self.is_companion:
            return probes
        if any(probe.takes_steps for probe in probes[1:]):
            raise InputError("A TangentProbe takes the steps, so it must be the first of a measurement's probes.")
        if probes and probes[0].takes_steps:
            setup.dynamics.require_tangent()
            return probes
        counter = setup.kinetics.counter(setup.particles, setup.windows, setup.edges, setup.modes)
        return [counter.with_temperature() if setup.adds_temperature else counter, *probes]

    def shaping(self, setup: Setup) -> Mapping[str, object]:
        """Return changes to the values that the setup's identity hashes. A value of None leaves that key out."""
        return {}

    # What it costs.

    def step_wishes(self, setup: Setup) -> StepWishes:
        """Return what it asks of a step that hmfmpi chooses. A user's measurement gets no cheap steps unasked."""
        is_cheap = setup.settings.preset and not is_reference(setup.settings.method)
        return StepWishes(Aim.CHEAP if is_cheap else Aim.PAPER)

    def is_fast_unasked(self, given: Collection[str]) -> bool:
        """Say whether a new campaign that gives these keys gets `preset = "fast"` by default."""
        return False

    def economies(self, setups: Sequence[Setup]) -> dict[str, object]:
        """Return values of keys that would make the error bars cheaper and add no bias, for the preset."""
        return {}

    def worth(self, setup: Setup) -> float:
        """Return the inverse of one realisation's variance, up to a factor that no key changes, for `plan`."""
        return 1.0

    def theory_seconds(self, setup: Setup) -> float:
        """Return roughly how long one core takes over the setup's theory, for `plan`."""
        return 0.0

    def foreseen_bias(self, setup: Setup) -> float:
        """Return as much of the `headline_bias` as is known before the run, in the file's units, for `plan`."""
        return 0.0

    def forecast(self, setup: Setup, pilot: Callable[[], Records | None]) -> float | str | None:
        """Return one realisation's error on the flux, or why it is not known, for `plan`.

        Calling `pilot` runs a few realisations, and gives their records.
        """
        return None

    # From records to results.

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        """Estimate each setup. Override this to share work between the setups, or to compare them."""
        for one, result in zip(samples, analysis.setups, strict=True):
            if one.windows:
                self.estimate(one, result)
            else:
                result.notes.append("No results: too little has been recorded yet.")

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        """Add one setup's named arrays to `result`, with the theory unless `samples.request.theory` is false."""

    def headline_error(self, result: SetupResult) -> float | None:
        """Return the error that `target_error` brings down, or None if the result has none. `headline` names it.

        It is infinite if more realisations may yet give one.
        """
        return None

    def headline_bias(self, result: SetupResult) -> float:
        """Return the part of the `headline_error` that only a later end would shrink, and not more realisations."""
        return 0.0

    def answers(self, results: Sequence[SetupResult]) -> Sequence[Headline]:
        """Return the numbers that answer its question, the main one first, for the summary's sentence and table."""
        from hmfmpi.results.headlines import numbers_with_errors

        return self.headline_numbers or numbers_with_errors(results)

    def summary(self, result: SetupResult) -> Iterable[str]:
        """Return one setup's lines for the terminal."""
        return ()

    def sweep_summary(self, result: SetupResult) -> Iterable[str]:
        """Return what a sweep says of one setup under its table: by default, the whole `summary`."""
        return self.summary(result)

    def is_aside(self, note: str, result: SetupResult) -> bool:
        """Say whether a note concerns only something that this setup's answer does without."""
        return False

    def draw(self, result: SetupResult, axes: Any) -> None:  # noqa: ANN401
        """Draw one setup on a Matplotlib Axes. The figure has a panel for each setup, and one legend."""

    @property
    def draws(self) -> bool:
        """Whether it has a `draw` of its own."""
        return type(self).draw is not Measurement.draw

    def can_draw(self, result: SetupResult) -> bool:
        """Say whether `draw` has anything to show yet."""
        return bool(result.history)

    def plots(self, analysis: Analysis) -> list[Plot]:
        """Return the measurement's figures, the main one first. `draw` makes one more."""
        return []

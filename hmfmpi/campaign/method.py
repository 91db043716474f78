"""The half of a measurement that says what to simulate and record. It is all that the engine knows of one."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from hmfmpi.arrays import Records
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows

ONE_END = "[run] needs exactly one of t_end (in the units of time) and tau_end (in slow time)."


class Observing:
    """What the engine knows of a recorder: the observers that it adds to a setup."""

    #: The options that `analyse` takes for it. Their values are attributes of `samples.request`.
    options: Sequence[Key | str] = ()

    def observers(self, setup: Setup) -> Sequence[Observer]:
        return ()

    def warnings(self, setup: Setup) -> Iterable[str]:
        """What may spoil the measurement, for `plan`, `run` and the results' notes."""
        return ()


class Method(Observing):
    """The recorder that also says how far to run, and gives the observer that takes the steps. Times are in steps."""

    #: Its value of `method`.
    name = ""
    #: Its own keys, under [measure].
    keys: Sequence[Key] = ()
    #: Whether a later end goes on from the finished realisations. If not, they keep no state, and start again.
    extendable = True
    #: Whether a stored setup keeps the window that it was created with. It must, if the window shapes its records.
    keeps_window = True
    #: Whether the ranks can share a realisation. They cannot if an observer must see all its particles at once.
    splits = False
    #: What its `headline_error` is, in words. `target_error` needs it.
    headline = ""
    #: Whether its windows grow with time, 32 to a decade. Then `window` gives the shortest.
    logarithmic = False

    def __repr__(self) -> str:
        keys = ", ".join(key.name for key in self.keys) or "none"
        return f"<Measurement {self.name or type(self).__name__}; keys of its own: {keys}>"

    @property
    def stored_as(self) -> Mapping[str, str]:
        """The settings that choose it."""
        return {"method": self.name}

    def refusal(self, setup: Setup) -> str | None:
        """Why it cannot measure the setup's initial condition, and what to do instead; None if it can."""
        return None

    def steps(self, setup: Setup) -> int:
        """The length of a realisation: by default, to the end that the file must give."""
        if steps := setup.asked_steps:
            return steps
        raise InputError(ONE_END)

    def window(self, setup: Setup) -> int:
        """The time that one record covers: by default, a sixteenth of a realisation."""
        return 1 if self.logarithmic else max(1, setup.steps // 16)

    def windows(self, setup: Setup) -> Windows:
        return Windows(setup.window_steps, self.logarithmic)

    def probes(self, setup: Setup) -> Sequence[Probe]:
        """What it records, beside the history."""
        return ()

    def observers(self, setup: Setup) -> Sequence[Observer]:
        """The first takes the steps. By default it is the one that records the history."""
        probes = list(self.probes(setup))
        if any(probe.takes_steps for probe in probes[1:]):
            raise InputError("A TangentProbe takes the steps, so it must be the first of a measurement's probes.")
        if probes and probes[0].takes_steps:
            setup.dynamics.require_tangent()
            return probes
        return [setup.kinetics.counter(setup.particles, setup.windows, setup.edges, setup.modes), *probes]

    def shaping(self, setup: Setup) -> Mapping[str, object]:
        """Changes to the values that the setup's identity hashes. None leaves one out."""
        return {}

    def outside_theory(self, setup: Setup) -> str | None:
        """Why it has no theory for the setup, if it has none."""
        return setup.kinetics.outside_theory()

    def economies(self, setups: Sequence[Setup]) -> dict[str, object]:
        """For the preset: values of keys that would make its error bars cheaper, and add no bias."""
        return {}

    def worth(self, setup: Setup) -> float:
        """For `plan`: the inverse of one realisation's variance, up to a factor that no key changes."""
        return 1.0

    def theory_seconds(self, setup: Setup) -> float:
        """For `plan`: roughly how long one core takes over the setup's theory."""
        return 0.0

    def forecast(self, setup: Setup, pilot: Callable[[], Records | None]) -> float | str | None:
        """For `plan`: one realisation's error on the flux, or why it is not known. `pilot` gives a few records."""
        return None

"""One simulation, held in memory: its particles, its integrator and its time. It needs no MPI."""

import math
import numbers
import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmfmpi import style
from hmfmpi.arguments import Random, no_attribute, number, whole_number
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, explaining
from hmfmpi.model.potential import Potential
from hmfmpi.nbody.accuracy import on_energy, on_field
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.kernel import glide
from hmfmpi.nbody.scheme import SCHEMES, Dynamics
from hmfmpi.parallel.team import Team
from hmfmpi.running.shares import SplitIntegrator
from hmfmpi.simulation.chaos import Lyapunov, follow_tangent
from hmfmpi.simulation.motion import Motion
from hmfmpi.simulation.start import checked_q, drawn_start, own_start, require_method
from hmfmpi.states.state import State
from hmfmpi.states.stepping import on_dynamics
from hmfmpi.states.unsteady import rippled
from hmfmpi.storage.saved import Saved, read_saved, write_saved
from hmfmpi.units import Units

if TYPE_CHECKING:
    from hmfmpi.campaign.reading import PathLike

#: A slice of work is short enough for Ctrl-C to be heard. It starts with a pass that takes no step, so it has some.
_SLICE_COST, _FEWEST_STEPS = 2**24, 32
#: The energy is looked at no more often than this, in steps, so that watching it costs a few per cent at most.
_WATCH_EVERY = 8
_NOTHING = np.empty(0)
#: The attributes that loading a save makes again.
_IN_A_SAVE = ("_integrator", "_motion")


class _Energy(NamedTuple):
    """Per particle, in units of the dispersion."""

    kinetic: float
    potential: float

    @property
    def total(self) -> float:
        return self.kinetic + self.potential

    def error_since(self, first: "_Energy") -> float:
        """The total can vanish in a cold system, so the error is a share of both its parts."""
        return abs(self.total - first.total) / (first.kinetic + abs(first.potential) or 1.0)


class Simulation:
    """N particles, stepped by the campaigns' own kernel. Times and velocities are in the units of its state.

    However a run is cut into calls, with looks and saves between them, it gives the same bits. A RuntimeWarning tells
    of a step that is too long, and of an energy error above 1e-4. While one thread integrates, others may read it.

    Parameters
    ----------
    state : state, or pair of arrays
        The state to draw from; or your own angles, in radians, and velocities.
    particles : int
        Their number, N. Your own particles need none.
    seed : int, Generator or RandomState
        With a whole number, the particles are those of a campaign with that seed.
    realisation : int
        Which of that campaign's realisations.
    dt : float, optional
        The step; by default the scheme's own for this state. A negative one runs backwards.
    scheme : str
        One of `SCHEMES`.
    precision : str
        "float64" or "fixed32".
    exact_energy : bool
        Shift and scale the drawn velocities to zero momentum and the state's own energy.
    sampling : str
        "random", or "quiet" for a lattice, which has none of the 1/√N noise of random draws.
    perturbation : float
        ε: the state's density in θ is multiplied by 1 + ε cos θ.
    field : float
        h: each particle also feels the potential −h cos θ, in standard units.
    q : float, optional
        For your own particles: they are in units of the dispersion at this Q, and not in standard units.
    harmonics : sequence of float, optional
        For your own particles: the potential, h_1 … h_K; by default the HMF model.
    """

    def __init__(
        self,
        state: State | tuple[ArrayLike, ArrayLike],
        particles: int | None = None,
        *,
        seed: Random = 1,
        realisation: int = 0,
        dt: float | None = None,
        scheme: str = "yoshida",
        precision: str = "float64",
        exact_energy: bool = False,
        sampling: str = "random",
        perturbation: float = 0.0,
        field: float = 0.0,
        q: float | None = None,
        harmonics: Iterable[float] | None = None,
    ) -> None:
        require_method(dt, scheme, precision, sampling)
        field = number(field, "field", -1e6, 1e6)
        if isinstance(state, State):
            if q is not None or harmonics is not None:
                raise InputError("q and harmonics belong to the state. Give them where it is made.")
            drawn, is_quiet = rippled(state, perturbation), sampling == "quiet"
            start = drawn_start(drawn, particles, seed, realisation, exact_energy, is_quiet, field, SCHEMES[scheme])
        else:
            start = own_start(state, q, harmonics, SCHEMES[scheme])
            if particles not in (None, start.theta.size) or exact_energy or perturbation or sampling == "quiet":
                raise InputError(
                    "Your own particles are used as they are. particles, exact_energy, sampling and perturbation "
                    "belong to a state that is drawn from. Drop them."
                )

        step = start.usual_step if dt is None else float(dt) * start.units.speed
        dynamics = Dynamics(start.theta.size, start.q, step, precision, start.potential, SCHEMES[scheme], field=field)
        integrator = Integrator(dynamics, ())
        motion = Motion(integrator, integrator.start(start.theta, start.u))
        self._hold(motion, start.units, state if isinstance(state, State) else None, sampling == "quiet")

    def _hold(self, motion: Motion, units: Units, state: State | None, is_quiet: bool) -> None:
        self._motion = motion
        self._integrator = motion.integrator
        self._units = units
        self._state = state
        self._is_quiet = is_quiet
        self._dt = float(f"{self._integrator.dynamics.dt * units.time:.14g}")
        self._slice = max(_SLICE_COST // self.particles, _FEWEST_STEPS)
        self._first_energy: _Energy | None = None
        self._next_watch = 0
        self._told_error = 0.0  # the energy error of the last warning

    @classmethod
    @explaining()
    def replay(cls, folder: "PathLike", setup: int | str = 0, realisation: int = 0) -> "Simulation":
        """A realisation of a stored campaign, at t = 0. It repeats the campaign's bits, and runs none of its code.

        Of a bundle it gives the first system. That starts from the same bits, but its sums round differently.

        Parameters
        ----------
        folder : path
            A campaign's folder.
        setup : int or str
            The setup's place in the campaign, from 0, or its name.
        realisation : int
            Its number, from 0.
        """
        from hmfmpi.campaign.making import make_campaign
        from hmfmpi.storage.folder import Folder

        campaign = make_campaign(Folder(folder).description())
        names = [one.name for one in campaign.setups]
        if isinstance(setup, str) and setup not in names:
            raise InputError(f"{folder} has no setup {setup}. It has {', '.join(names)}.")
        place = names.index(setup) if isinstance(setup, str) else whole_number(setup, "setup", 0, len(names) - 1)
        which = whole_number(realisation, "realisation", 0, campaign.realisations - 1)
        chosen = campaign.setups[place]

        integrator, sampler = _integrator_for(chosen.dynamics), chosen.sampler
        motion = Motion(integrator, integrator.draw(sampler, which))
        simulation = cls.__new__(cls)
        simulation._hold(motion, chosen.units, sampler.state, sampler.is_quiet)
        return simulation

    def __setattr__(self, name: str, value: object) -> None:
        """A misspelt name would be set, and ignored. A subclass may add attributes of its own."""
        if type(self) is Simulation and not name.startswith("_") and not hasattr(Simulation, name):
            raise AttributeError(no_attribute(self, name))
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return (
            f"<Simulation: {self.particles} particles at t = {self.t:g}, with dt = {self.dt:g}, {self.scheme} and "
            f"{self.precision}, in {self.units} units>"
        )

    # What it is.

    @property
    def state(self) -> State | None:
        """The state that it was drawn from; None if it was loaded, or given its particles."""
        return self._state

    @property
    def particles(self) -> int:
        """Their number, N."""
        return self._integrator.dynamics.particles

    @property
    def dt(self) -> float:
        """The step."""
        return self._dt

    @property
    def scheme(self) -> str:
        """The splitting scheme's name."""
        return next(name for name, scheme in SCHEMES.items() if scheme == self._integrator.dynamics.scheme)

    @property
    def precision(self) -> str:
        """How the particles are held."""
        return self._integrator.dynamics.precision

    @property
    def units(self) -> str:
        """The units of its times and velocities, which are "standard" or "dispersion"."""
        return self._units.name

    @property
    def field(self) -> float:
        """The external field h, in standard units. Set it, and it acts from now on."""
        return self._integrator.dynamics.field

    @field.setter
    def field(self, h: float) -> None:
        h = number(h, "field", -1e6, 1e6)
        if h != self.field:
            self._next_watch = 0
            self._watch_energy(depth=5)
            self._integrator.use(replace(self._integrator.dynamics, field=h))
            self._first_energy = None
            self._next_watch = 0
            self._told_error = 0.0

    # Where it stands.

    @property
    def steps(self) -> int:
        """How many steps it has taken."""
        return self._motion.steps

    @property
    def t(self) -> float:
        """The time."""
        return self.steps * self._dt + 0.0

    @property
    def theta(self) -> Reals:
        """The angles, in [−π, π]. The array is a copy, and is read-only to say so."""
        return _read_only(self._phase_space()[0])

    @property
    def u(self) -> Reals:
        """The velocities. The array is a copy, and is read-only to say so."""
        return _read_only(self._phase_space()[1] * self._units.speed)

    @property
    def m(self) -> complex:
        """The magnetisation, m_x + i m_y."""
        return complex(*self._motion.look(2))

    @property
    def temperature(self) -> float:
        """T = <p²>, in standard units."""
        return self._integrator.dynamics.q * self._energy().kinetic

    @property
    def energy(self) -> float:
        """U = <p²>/2 + ½ Σ h_k (1 − |m_k|²) − h m_x, the energy per particle, in standard units."""
        dynamics = self._integrator.dynamics
        offset = math.fsum(dynamics.potential.harmonics) * (1 - 1 / self.particles) / 2
        return dynamics.q / 2 * self._energy().total + offset

    @property
    def energy_error(self) -> float:
        """The energy's change since t = 0, or since the field was set, as a share of kinetic + |potential|."""
        return self._energy().error_since(self._first_energy) if self._first_energy else 0.0

    def plot(self, ax: style.Axes | None = None, bins: int = 50) -> style.Axes:
        """Draws a histogram of the velocities, with Poisson errors, on the given axes or on new ones. Returns those."""
        counts, edges = np.histogram(self.u, bins)
        scale = self.particles * np.diff(edges)
        label = f"simulation, $t = {style.number(self.t, 4)}$"
        ax = style.axes_for(ax)
        style.points(ax, (edges[1:] + edges[:-1]) / 2, counts / scale, np.sqrt(counts) / scale, label=label)
        ax.set(xlabel=style.velocity(self.units), ylabel=f"$F({style.speed(self.units)})$")
        return style.finished(ax)

    # Moving it.

    def integrate(self, t: float, progress: bool = False) -> None:
        """Goes on to the whole step nearest the time `t`. After Ctrl-C it stands at some earlier step, and is sound.

        Parameters
        ----------
        t : float
            The time to reach, counted from the start and not from now.
        progress : bool
            Show a bar.
        """
        stop = self._step_nearest(t)
        if stop == self.steps and t / self._dt > stop + 1e-6:
            self._warn(f"no step was taken, since the time asked for is within half of dt = {self._dt:g}.", 3)
        self._set_out(stop)
        if progress:
            self._step_with_bar(stop)
        self._step_to(stop)
        self._watch_energy()

    def lyapunov(self, t: float) -> Lyapunov:
        """Goes on to the time `t`, as `integrate` does, and measures the largest Lyapunov exponent on the way.

        The first fifth of the time is left out. The error comes from ten stretches of the rest, so it is that of this
        one realisation, and others may differ by more. It needs float64.

        Returns
        -------
        Lyapunov
            With `value`, `error` and `notes`, and the `running` estimate at each time `t`.
        """
        stop = self._step_nearest(t)
        self._set_out(stop)
        found = follow_tangent(self._motion, stop, self._dt, self.units, self._is_quiet)
        self._watch_energy()
        for note in found.notes:
            if note.startswith("Warning: "):
                self._warn(note.removeprefix("Warning: "), 3)
        return found

    def _set_out(self, stop: int) -> None:
        """At the start, and after each change of the field."""
        if self._first_energy or stop == self.steps:
            return
        self._first_energy = self._energy()
        dynamics, time = self._integrator.dynamics, self._units.time
        for warning in [on_field(dynamics, time)] if self.steps else on_dynamics(self._state, dynamics, time):
            self._warn(warning, 4)

    def _watch_energy(self, depth: int = 4) -> None:
        """It warns again whenever the error has grown tenfold."""
        if not self._first_energy or self.steps < self._next_watch:
            return
        self._next_watch = self.steps + _WATCH_EVERY
        error = self.energy_error
        warning = on_energy(self._integrator.dynamics, error, self._units.time)
        if warning and not error <= 10 * self._told_error:
            self._told_error = error
            self._warn(warning, depth)

    def _step_nearest(self, t: float) -> int:
        if not (isinstance(t, int | float | np.integer | np.floating) and abs(t / self._dt) < 2**62):
            raise InputError(f"t must be a finite time; got {t!r:.80}.")
        stop = round(t / self._dt)
        if stop < self.steps:
            raise InputError(
                f"t = {t:g} lies behind the simulation, which has reached t = {self.t:g}. Give the time to reach, "
                "counted from the start."
            )
        return stop

    def _step_to(self, stop: int) -> None:
        while (step := self.steps) < stop:
            self._motion.advance(glide, min(step + self._slice, stop), _NOTHING)

    def _step_with_bar(self, stop: int) -> None:
        from tqdm import tqdm

        with tqdm(total=stop - self.steps, unit="step", unit_scale=True) as bar:
            while (step := self.steps) < stop:
                self._step_to(min(step + self._slice, stop))
                bar.update(self.steps - step)

    def _warn(self, warning: str | None, depth: int) -> None:
        """`depth` counts the calls from here to the user's own line."""
        if warning:
            warnings.warn(f"In hmfmpi.Simulation, {warning}", RuntimeWarning, stacklevel=depth)

    def _energy(self) -> _Energy:
        return _Energy(*self._motion.look(4)[2:])

    def _phase_space(self) -> tuple[Reals, Reals]:
        with self._motion.at_rest() as arrays:
            return self._integrator.restored(*arrays)

    # Keeping it.

    @explaining()
    def save(self, path: "PathLike") -> None:
        """Writes one HDF5 file, from which `load` goes on with the same bits. It replaces any file of that name."""
        with self._motion.at_rest() as arrays:
            write_saved(Path(path), self._saved(*arrays))

    @classmethod
    @explaining()
    def load(cls, path: "PathLike") -> "Simulation":
        """The simulation that `save` wrote. No code is stored in the file, and none is run."""
        return cls._of_saved(read_saved(Path(path)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a save and a load, with all that a file does not hold."""
        kept = {name: value for name, value in vars(self).items() if name not in _IN_A_SAVE}
        with self._motion.at_rest() as (angle, velocity):
            return self._of_saved, (self._saved(angle.copy(), velocity.copy()),), kept

    def _saved(self, angle: NDArray, velocity: NDArray) -> Saved:
        dynamics = self._integrator.dynamics
        settings = {
            "q": dynamics.q,
            "dt": dynamics.dt,
            "precision": dynamics.precision,
            "harmonics": dynamics.potential.harmonics,
            "scheme": self.scheme,
            "split": dynamics.split,
            "field": dynamics.field,
            "units": asdict(self._units),
            "steps": self.steps,
            "first_energy": self._first_energy,
            "quiet": self._is_quiet,
        }
        return Saved(settings, angle, velocity)

    @classmethod
    def _of_saved(cls, saved: Saved) -> "Simulation":
        given = saved.settings
        dynamics = Dynamics(
            particles=saved.angle.size,
            q=given["q"],
            dt=given["dt"],
            precision=given["precision"],
            potential=Potential.of(given["harmonics"]),
            scheme=SCHEMES[given["scheme"]],
            split=given["split"],
            field=given.get("field", 0.0),
        )
        integrator = _integrator_for(dynamics)
        row = np.zeros((), integrator.state_type)
        angle, velocity = integrator.arrays(row)
        angle[:] = saved.angle
        velocity[:] = saved.velocity
        units = Units(given["units"]["name"], given["units"]["speed"])
        simulation = cls.__new__(cls)
        simulation._hold(Motion(integrator, row, given["steps"]), units, None, given.get("quiet", False))
        simulation._first_energy = _Energy(*given["first_energy"]) if given["first_energy"] else None
        return simulation


def _integrator_for(dynamics: Dynamics) -> Integrator:
    """A split realisation is drawn and summed in blocks, on one rank too."""
    return SplitIntegrator(Team(), dynamics, ()) if dynamics.split else Integrator(dynamics, ())


def _read_only(array: Reals) -> Reals:
    array.flags.writeable = False
    return array


def advance(
    theta: ArrayLike,
    u: ArrayLike,
    *,
    q: float,
    dt: float = 0.5,
    steps: int,
    precision: str = "float64",
    harmonics: Iterable[float] = (1.0,),
    scheme: str = "yoshida",
) -> tuple[Reals, Reals]:
    """Makes a `Simulation` of your own particles, takes some steps, and returns the new angles and velocities.

    Parameters
    ----------
    theta, u : array_like
        The angles, in radians, and the velocities, in units of the dispersion.
    steps : int
        How many.
    q, dt, precision, harmonics, scheme
        As for a `Simulation`. With K harmonics, use dt = 0.5/K or less.
    """
    if not (isinstance(steps, numbers.Real) and 0 <= steps < 2**62 and steps == int(steps)):
        raise InputError(f"steps must be a whole number, 0 or more; got {steps!r}. A negative dt runs backwards.")
    simulation = Simulation((theta, u), q=checked_q(q), dt=dt, precision=precision, harmonics=harmonics, scheme=scheme)
    if steps:
        first = simulation._energy()
        simulation._step_to(int(steps))
        error = simulation._energy().error_since(first)
        dynamics = simulation._integrator.dynamics
        if warning := on_energy(dynamics, error) or " ".join(on_dynamics(None, dynamics, 1.0)):
            warnings.warn(f"In hmfmpi.advance, {warning}", RuntimeWarning, stacklevel=2)
    return simulation._phase_space()

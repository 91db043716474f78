"""One simulation, held in memory: its particles, its integrator and its time. It needs no MPI."""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError, explaining, warn
from hmfmpi.inputs.arguments import Random, as_path, no_attribute, number, whole_number
from hmfmpi.nbody.accuracy import on_field, on_friction
from hmfmpi.nbody.kernel import glide
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.species import masses_of
from hmfmpi.nbody.surroundings import HIGHEST_FRICTION, Drive, require_whole_bath
from hmfmpi.results import portraits, style
from hmfmpi.simulation.chaos import Lyapunov, follow_tangent
from hmfmpi.simulation.motion import Motion
from hmfmpi.simulation.saving import Facts, integrator_for, restored, saved_of, scheme_name
from hmfmpi.simulation.start import Drawing, checked_particles, drawn_start, own_start, require_method
from hmfmpi.simulation.threads import ThreadedIntegrator
from hmfmpi.simulation.watch import Energy, Watch
from hmfmpi.states.state import State
from hmfmpi.states.stepping import on_dynamics
from hmfmpi.states.unsteady import rippled
from hmfmpi.store.simulation_file import Saved, read_saved, write_saved
from hmfmpi.units import Units

if TYPE_CHECKING:
    from hmfmpi.campaign.reading import PathLike

#: A slice of work is short enough for Ctrl-C to be heard. It starts with a pass that takes no step, so it has some.
_SLICE_COST, _FEWEST_STEPS = 2**24, 32
#: Threads start afresh for each slice, and may then change cores and lose their caches. So their slices are longer.
_THREADED_SLICE_COST = 2**28
_NOTHING = np.empty(0)
#: h, or a function of time that gives h.
Field = float | Callable[[Any], Any]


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
    field : float or callable
        h: each particle also feels the potential −h cos θ, in standard units. It may be a function of the time.
    masses : sequence of float, optional
        One for each of up to 16 species; or for your own particles, one for each. They are scaled to a mean of 1.
    shares : sequence of float, optional
        The share of the particles in each species; by default equal.
    bath_temperature, friction : float, optional
        Those of a Langevin bath: T in standard units, and γ per unit of time. Its noise follows the seed.
    threads : int, optional
        Share the particles among so many cores. The bits are those of `split = true`, whatever their number.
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
        field: Field = 0.0,
        masses: ArrayLike | None = None,
        shares: ArrayLike | None = None,
        bath_temperature: float | None = None,
        friction: float | None = None,
        threads: int | None = None,
        q: float | None = None,
        harmonics: Iterable[float] | None = None,
    ) -> None:
        require_method(dt, scheme, precision, sampling)
        require_whole_bath(bath_temperature, friction)
        steady = 0.0 if callable(field) else number(field, "field", -1e6, 1e6)
        which = whole_number(realisation, "realisation", 0, 1e9)
        asked = Drawing(particles, seed, which, exact_energy, sampling == "quiet", masses, shares, threads is not None)
        if asked.is_split and masses is not None:
            raise InputError("threads cannot share particles of several masses. Drop one or the other.")
        if isinstance(state, State):
            if q is not None or harmonics is not None:
                raise InputError("q and harmonics belong to the state. Give them where it is made.")
            start = drawn_start(rippled(state, perturbation), asked, steady, SCHEME_BY_NAME[scheme])
        else:
            start = own_start(state, asked, q, harmonics, SCHEME_BY_NAME[scheme])
            if particles not in (None, start.theta.size) or exact_energy or perturbation or sampling == "quiet":
                raise InputError(
                    "Your own particles are used as they are. particles, exact_energy, sampling and perturbation "
                    "belong to a state that is drawn from. Drop them."
                )

        facts = Facts(start.units, asked.is_quiet, start.bath_key, bath_temperature, friction, start.order)
        facts, (h, drive) = _checked_bath(facts, dt or 1), _field_and_drive(field, start.units, 0)
        dynamics = Dynamics(
            start.theta.size, start.q, 0, precision, start.potential, SCHEME_BY_NAME[scheme], asked.is_split
        )
        dynamics = replace(dynamics, field=h, drive=drive, bath=facts.bath, species=start.species)
        step = min(start.usual_step, dynamics.open_step) if dt is None else float(dt) * start.units.speed
        integrator = integrator_for(replace(dynamics, dt=step))
        motion = Motion(integrator, integrator.start(start.theta, start.u, which))
        self._hold(motion, facts, Watch(), state if isinstance(state, State) else None)
        self.threads = threads

    def _hold(self, motion: Motion, facts: Facts, watch: Watch, state: State | None = None) -> None:
        self._motion = motion
        self._facts = facts
        self._watch = watch
        self._state = state
        self._dt = float(f"{motion.dynamics.dt * facts.units.time:.14g}")

    @classmethod
    @explaining()
    def replay(cls, folder: PathLike, setup: int | str = 0, realisation: int = 0) -> Simulation:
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
        from hmfmpi.store.folder import Folder

        campaign = make_campaign(Folder(folder).description())
        names = [one.name for one in campaign.setups]
        if isinstance(setup, str) and setup not in names:
            raise InputError(f"{folder} has no setup {setup}. It has {', '.join(names)}.")
        place = names.index(setup) if isinstance(setup, str) else whole_number(setup, "setup", 0, len(names) - 1)
        which = whole_number(realisation, "realisation", 0, campaign.realisations - 1)
        chosen = campaign.setups[place]

        integrator, sampler, point = integrator_for(chosen.dynamics), chosen.sampler, chosen.point
        facts = Facts(chosen.units, sampler.is_quiet, sampler.bath_key, point.bath_temperature, point.friction)
        simulation = cls.__new__(cls)
        simulation._hold(Motion(integrator, integrator.draw(sampler, which)), facts, Watch(), sampler.state)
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
        return self._motion.dynamics.particles

    @property
    def dt(self) -> float:
        """The step."""
        return self._dt

    @property
    def scheme(self) -> str:
        """The splitting scheme's name."""
        return scheme_name(self._motion.dynamics)

    @property
    def precision(self) -> str:
        """How the particles are held."""
        return self._motion.dynamics.precision

    @property
    def units(self) -> str:
        """The units of its times and velocities, which are "standard" or "dispersion"."""
        return self._facts.units.name

    @property
    def masses(self) -> Reals:
        """Each particle's. Their mean is 1."""
        return _in_users_order(masses_of(self._motion.dynamics.species, self.particles), self._facts.order)

    @property
    def threads(self) -> int | None:
        """How many share its particles; None if it is not split. A split one may be given another number."""
        return getattr(self._motion.integrator, "threads", None)

    @threads.setter
    def threads(self, count: int | None) -> None:
        if isinstance(integrator := self._motion.integrator, ThreadedIntegrator):
            integrator.threads = whole_number(1 if count is None else count, "threads", 1, 4096)
        elif count is not None:
            raise InputError("Threads sum in another order, which would change the bits. Give threads at the start.")

    # What acts on it. Set any of these, and it acts from now on.

    @property
    def field(self) -> Field:
        """The external field h, in standard units; or the function of time that gives it."""
        h, drive = self._motion.dynamics.field, self._motion.dynamics.drive
        if drive is None:
            return h
        return drive.shape or (lambda t: h * drive.at(np.divide(t, drive.time_unit)))

    @field.setter
    def field(self, field: Field) -> None:
        (h, drive), now = _field_and_drive(field, self._facts.units, self.t), self._motion.dynamics
        if (h, drive) != (now.field, now.drive):
            self._watch_afresh()
            self._motion.use(replace(now, field=h, drive=drive))

    @property
    def bath_temperature(self) -> float | None:
        """In standard units."""
        return self._facts.bath_temperature

    @bath_temperature.setter
    def bath_temperature(self, temperature: float | None) -> None:
        self._use_bath(replace(self._facts, bath_temperature=temperature))

    @property
    def friction(self) -> float | None:
        """The bath's γ, per unit of time. With 0, the system is isolated."""
        return self._facts.friction

    @friction.setter
    def friction(self, friction: float | None) -> None:
        self._use_bath(replace(self._facts, friction=friction))

    def _use_bath(self, facts: Facts) -> None:
        facts = _checked_bath(facts, self._dt)
        self._watch_afresh()
        self._facts = facts
        self._motion.use(replace(self._motion.dynamics, bath=facts.bath))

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
        """The angles, in [−π, π]. The array is a read-only copy; to move the particles, set the whole of it."""
        return _in_users_order(self._phase_space()[0], self._facts.order)

    @theta.setter
    def theta(self, theta: ArrayLike) -> None:
        self._place(self._sorted(theta, np.zeros(np.shape(theta)))[0], self._phase_space()[1])

    @property
    def u(self) -> Reals:
        """The velocities. The array is a read-only copy; to kick the particles, set the whole of it."""
        return _in_users_order(self._phase_space()[1] * self._facts.units.speed, self._facts.order)

    @u.setter
    def u(self, u: ArrayLike) -> None:
        self._place(self._phase_space()[0], self._sorted(np.zeros(np.shape(u)), u)[1] / self._facts.units.speed)

    @property
    def p(self) -> Reals:
        """The velocities in standard units, whatever the simulation's own."""
        return _in_users_order(self._phase_space()[1] * self._dispersion, self._facts.order)

    @p.setter
    def p(self, p: ArrayLike) -> None:
        self._place(self._phase_space()[0], self._sorted(np.zeros(np.shape(p)), p)[1] / self._dispersion)

    @property
    def _dispersion(self) -> float:
        return math.sqrt(self._motion.dynamics.q / 2)

    def _sorted(self, theta: ArrayLike, u: ArrayLike) -> tuple[Reals, Reals]:
        if np.shape(u) != (self.particles,):
            raise InputError(f"Give one value for each of the {self.particles} particles; got the shape {np.shape(u)}.")
        (theta, u), order = checked_particles(theta, u, fewest=1), self._facts.order
        return (theta, u) if order is None else (theta[order], u[order])

    def _place(self, theta: Reals, u: Reals) -> None:
        self._watch_afresh()
        self._motion.place(theta, u)

    @property
    def tracers(self) -> tuple[Reals, Reals]:
        """The tracers' angles and velocities, in the order in which they were added."""
        theta, u = self._motion.integrator.restored(*self._motion.tracers())
        return _in_users_order(theta, None), _in_users_order(u * self._facts.units.speed, None)

    def add_tracers(self, theta: ArrayLike, u: ArrayLike) -> None:
        """Adds particles that feel the field, and make none. They change no bit of the others, and feel no bath."""
        theta, u = (x if np.ndim(x) else np.ravel(x) for x in (theta, u))
        theta, u = checked_particles(theta, u, fewest=1)
        self._motion.add_tracers(*self._motion.integrator.stored(theta, u / self._facts.units.speed))

    @property
    def m(self) -> complex:
        """The magnetisation, m_x + i m_y. Like the temperature and the energy, it is weighted by the masses."""
        return complex(*self._motion.look(2))

    @property
    def temperature(self) -> float:
        """T = <p²>, in standard units."""
        return self._motion.dynamics.q * self._motion.look(3)[2]

    @property
    def energy(self) -> float:
        """U = <p²>/2 + ½ Σ h_k (1 − |m_k|²) − h m_x, the energy per particle, in standard units."""
        dynamics = self._motion.dynamics
        offset = math.fsum(dynamics.potential.harmonics) * (1 - 1 / self.particles) / 2
        return dynamics.q / 2 * Energy.of(self._motion).total + offset

    @property
    def energy_error(self) -> float:
        """The energy's change, less the work of a drive or a bath, as a share of kinetic + |potential|.

        It counts from t = 0, or from the last change that was made by hand. In a bath, it is per friction time.
        """
        return self._watch.error(self._motion)

    def plot(self, ax: style.Axes | None = None, bins: int = 50, kind: str = "velocities") -> style.Axes:
        """Draws it on the given Matplotlib axes, or on new ones, and returns those.

        The `kind` is "velocities", for a histogram with Poisson errors; or "phase_space", for the particles themselves.
        """
        portraits.require_kind(kind, "velocities")
        ax, time = style.axes_for(ax), f"$t = {style.number(self.t, 4)}$"
        if kind == "phase_space":
            portraits.of_particles(ax, self.theta, self.u, self.units)
            ax.set_title(time)
        else:
            portraits.histogram(ax, self.u, bins, self.units, f"simulation, {time}")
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
            _warn(f"no step was taken, since the time asked for is within half of dt = {self._dt:g}.")
        self._set_out(stop)
        if progress:
            from tqdm import tqdm

            with tqdm(total=stop - self.steps, unit="step", unit_scale=True) as bar:
                self._step_to(stop, bar.update)
        else:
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
        found = follow_tangent(self._motion, stop, self._dt, self.units, self._facts.is_quiet)
        self._watch_energy()
        for note in found.notes:
            if note.startswith("Warning: "):
                _warn(note.removeprefix("Warning: "))
        return found

    def _set_out(self, stop: int) -> None:
        """At the start, and after each change that was made by hand."""
        if self._watch.first or stop == self.steps:
            return
        require_whole_bath(self.bath_temperature, self.friction)
        self._watch.begin(self._motion)
        dynamics, time = self._motion.dynamics, self._facts.units.time
        if dynamics.drive and dynamics.drive.shape:  # its strength is not known
            dynamics = replace(dynamics, field=0.0)
        later = on_field(dynamics, time), on_friction(dynamics, time)
        for warning in later if self.steps else on_dynamics(self._state, dynamics, time):
            _warn(warning)

    def _watch_energy(self) -> None:
        _warn(self._watch.warning(self._motion, self._facts.units.time))

    def _watch_afresh(self) -> None:
        _warn(self._watch.warning(self._motion, self._facts.units.time, is_last=True))
        self._watch = Watch()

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

    @property
    def _slice(self) -> int:
        cost = _THREADED_SLICE_COST if (self.threads or 1) > 1 else _SLICE_COST
        return min(max(cost // self.particles, _FEWEST_STEPS), self._motion.integrator.reach)

    def _step_to(self, stop: int, tell: Callable[[int], object] | None = None) -> None:
        while (step := self.steps) < stop:
            self._motion.advance(glide, min(step + self._slice, stop), _NOTHING)
            if tell:
                tell(self.steps - step)

    def _phase_space(self) -> tuple[Reals, Reals]:
        with self._motion.at_rest() as arrays:
            return self._motion.integrator.restored(*arrays)

    # Keeping it.

    @explaining()
    def save(self, path: PathLike) -> None:
        """Writes one HDF5 file, from which `load` goes on with the same bits. It replaces any file of that name."""
        with self._motion.at_rest():
            write_saved(as_path(path, "path"), saved_of(self._motion, self._facts, self._watch))

    @classmethod
    @explaining()
    def load(cls, path: PathLike) -> Simulation:
        """The simulation that `save` wrote. No file holds code, so a `field` that is a function must be set again."""
        return cls._of_saved(read_saved(as_path(path, "path")))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a save and a load, with all that a file does not hold."""
        import cloudpickle

        kept = {name: value for name, value in vars(self).items() if name != "_motion"}
        kept["_watch"], drive = copy.copy(self._watch), self._motion.dynamics.drive
        with self._motion.at_rest():
            saved = copy.deepcopy(saved_of(self._motion, self._facts, self._watch))
        return self._of_saved, (saved, drive and cloudpickle.dumps(drive), self.threads), kept

    @classmethod
    def _of_saved(cls, saved: Saved, drive: bytes | None = None, threads: int | None = None) -> Simulation:
        simulation = cls.__new__(cls)
        simulation._hold(*restored(saved))
        simulation.threads = threads
        if drive:
            simulation._motion.use(replace(simulation._motion.dynamics, drive=pickle.loads(drive)))
        return simulation


def _warn(warning: str | None) -> None:
    if warning:
        warn(f"In hmfmpi.Simulation, {warning}")


def _in_users_order(values: Reals, order: Integers | None) -> Reals:
    """The array is read-only, to say that it is a copy."""
    if order is not None:
        values[order] = values.copy()
    values.flags.writeable = False
    return values


def _checked_bath(facts: Facts, dt: float) -> Facts:
    limits = {"bath_temperature": 5e5, "friction": HIGHEST_FRICTION}
    given = {name: getattr(facts, name) for name in limits if getattr(facts, name) is not None}
    facts = replace(facts, **{name: number(value, name, 0, limits[name]) for name, value in given.items()})  # type: ignore[arg-type]
    if facts.bath and dt < 0:
        raise InputError("A bath cannot run backwards. Use a positive dt.")
    return facts


def _field_and_drive(field: Field, units: Units, t: float) -> tuple[float, Drive | None]:
    """A function is tried at once, at the time `t`."""
    if not callable(field):
        return number(field, "field", -1e6, 1e6), None
    drive = Drive(shape=field, time_unit=units.time)
    drive.at(np.array([t / units.time]))
    return 1.0, drive

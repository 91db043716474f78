"""One simulation, held in memory: its particles, its integrator and its time. It needs no MPI."""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator, RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals
from hmfmpi.campaign.dynamics import Surroundings, assemble_dynamics
from hmfmpi.errors import InputError, explain_system_errors, warn
from hmfmpi.inputs.angles import checked_particles
from hmfmpi.inputs.arguments import Random, as_file_path, as_path, no_attribute, shape_of, whole_number
from hmfmpi.nbody.accuracy import coarse_for_field, coarse_for_friction
from hmfmpi.nbody.driving import ShapeBounds
from hmfmpi.nbody.model import Model, model_of_record, record_of_model
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.species import masses_of
from hmfmpi.nbody.surroundings import Drive, require_whole_bath
from hmfmpi.results import portraits, style
from hmfmpi.simulation.chaos import LyapunovExponent, follow_tangent
from hmfmpi.simulation.checked_arguments import (
    checked_masses,
    checked_model,
    checked_options,
    checked_step,
    require_new_velocities_in,
    require_suitable,
)
from hmfmpi.simulation.lookahead import Stretch, next_stretch, train_of
from hmfmpi.simulation.motion import Motion
from hmfmpi.simulation.saving import (
    Facts,
    integrator_for,
    require_same_energy,
    restored,
    saved_of,
    scheme_name,
    with_model_energy,
)
from hmfmpi.simulation.start import DrawOptions, drawn_start, own_start
from hmfmpi.simulation.threads import ThreadedIntegrator
from hmfmpi.simulation.watch import Energy, Watch
from hmfmpi.states.model_trial import SHORT_SPAN, SPAN, resolving_step, safe_measured_step, try_model
from hmfmpi.states.state import State
from hmfmpi.states.step_choice import Extent, Stepping, choose_stepping, shortened_to
from hmfmpi.states.stepping import Advice, advice_on_dynamics, advice_on_step, false_resonance_step
from hmfmpi.states.unsteady import add_ripple
from hmfmpi.store.simulation_file import Saved, read_saved, write_saved
from hmfmpi.units import Units

if TYPE_CHECKING:
    from hmfmpi.campaign.reading import PathLike

#: A slice of work is short enough for Ctrl-C to be heard. It starts with a pass that takes no step, so it has some.
_SLICE_COST = 2**24
_FEWEST_STEPS = 32
#: Threads start afresh for each slice, and may then change cores and lose their caches. So their slices are longer.
_THREADED_SLICE_COST = 2**28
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
    model : Model, optional
        A Hamiltonian of your own; by default the state's. The particles are drawn in the state's units, and are then
        in the model's. Its default step is measured at the start, and stays.
    seed : int, Generator or RandomState
        With a whole number, the particles are those of a campaign with that seed.
    realisation : int
        Which of that campaign's realisations.
    dt : float, optional
        The step. By default it is chosen, and is shortened if a later change needs that. A negative one runs backwards.
    scheme : str, optional
        One of `SCHEMES`. By default it is chosen with the step, and becomes "chin" if the field jumps. If you give
        `dt`, it is "yoshida".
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
        model: Model | type[Model] | None = None,
        seed: Random = 1,
        realisation: int = 0,
        dt: float | None = None,
        scheme: str | None = None,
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
        options = checked_options(
            scheme=scheme,
            precision=precision,
            exact_energy=exact_energy,
            sampling=sampling,
            perturbation=perturbation,
            bath_temperature=bath_temperature,
            friction=friction,
            particles=particles,
            q=q,
            shares=shares,
            harmonics=harmonics,
        )
        dt = checked_step(dt)
        realisation = whole_number(realisation, "realisation", 0, 1e9)
        surroundings = _surroundings_of(field)._replace(
            bath_temperature=options["bath_temperature"], friction=options["friction"]
        )
        model = checked_model(model, state)
        require_suitable(
            model,
            scheme=options["scheme"],
            precision=options["precision"],
            exact_energy=options["exact_energy"] or None,
            sampling=None if options["sampling"] == "random" else options["sampling"],
            perturbation=options["perturbation"] or None,
            field=surroundings.field or None,
            field_shape=surroundings.field_shape,
            masses=masses,
            shares=shares,
            bath_temperature=bath_temperature,
            friction=friction,
            threads=threads,
            q=q,
            harmonics=harmonics,
        )
        require_whole_bath(bath_temperature, friction)
        _require_forward_bath(surroundings, dt or 1)
        if threads is not None and masses is not None:
            raise InputError("threads cannot share particles of several masses. Drop one or the other.")

        asked = DrawOptions(
            particles=options["particles"],
            seed=seed if isinstance(seed, Generator | RandomState) else checked_options(seed=seed)["seed"],
            realisation=realisation,
            exact_energy=options["exact_energy"],
            is_quiet=options["sampling"] == "quiet",
            masses=checked_masses(masses),
            shares=options["shares"],
            is_split=threads is not None,
            first_field=float(Drive(shape=field).at(np.zeros(1))[0]) if callable(field) else surroundings.field,
        )
        if isinstance(state, State):
            if q is not None or harmonics is not None:
                raise InputError("q and harmonics belong to the state. Give them where it is made.")
            steady_field = 0.0 if callable(field) else surroundings.field
            rippled = add_ripple(state, options["perturbation"])
            start = drawn_start(rippled, asked, steady_field, model)
        else:
            start = own_start(state, asked, options["q"], options["harmonics"], model)
            if particles not in (None, start.theta.size) or asked.exact_energy or asked.is_quiet or perturbation:
                raise InputError(
                    "Your own particles are used as they are. particles, exact_energy, sampling and perturbation "
                    "belong to a state that is drawn from. Drop them."
                )

        dynamics = assemble_dynamics(
            particles=start.theta.size,
            q=start.q,
            potential=start.potential,
            species=start.species,
            surroundings=surroundings,
            units=start.units,
            noise_key=start.bath_key,
            split=asked.is_split,
            model=model,
        )
        _try_drive(dynamics.drive, 0)
        scheme, precision = options["scheme"], options["precision"] or "float64"
        has_step_rule = model._follows_potential
        if not has_step_rule:
            scheme = scheme or ("yoshida" if dt else model._default_scheme)
            tried = replace(dynamics, scheme=SCHEME_BY_NAME[scheme])
            trial = try_model(tried, start.theta, start.u, SHORT_SPAN if dt else SPAN)
            longest = false_resonance_step(state if isinstance(state, State) else None, model)
            stepping = Stepping(scheme, dt or shortened_to(trial.dt, longest), precision)
        elif dt is None:
            if isinstance(state, State):
                extent = Extent.of_state(rippled, dynamics.particles)
            else:
                extent = Extent.of_particles(start.theta, start.u, dynamics)
            shape = ShapeBounds() if _is_shaped(dynamics) else None
            stepping = choose_stepping(extent, dynamics, scheme=scheme, precision=precision, shape=shape)
        else:
            stepping = Stepping(scheme or "yoshida", dt * start.units.speed, precision)
        integrator = integrator_for(stepping.applied_to(dynamics))
        facts = Facts(
            start.units,
            asked.is_quiet,
            start.bath_key,
            surroundings.bath_temperature,
            surroundings.friction,
            start.order,
            is_step_chosen=dt is None and has_step_rule,
            is_scheme_chosen=dt is None and scheme is None,
        )
        motion = Motion(integrator, integrator.start(start.theta, start.u, realisation))
        self._hold(motion, facts, Watch(), state if isinstance(state, State) else None)
        self.threads = threads

    def _hold(self, motion: Motion, facts: Facts, watch: Watch, state: State | None = None) -> None:
        self._motion = motion
        self._facts = facts
        self._watch = watch
        self._state = state
        self._note_step()

    def _note_step(self) -> None:
        self._dt = float(f"{self._motion.dynamics.dt * self._facts.units.time:.14g}")

    @classmethod
    @explain_system_errors()
    def replay(
        cls, folder: PathLike, setup: int | str = 0, realisation: int = 0, model: Model | type[Model] | None = None
    ) -> Simulation:
        """Return a realisation of a stored campaign, at t = 0.

        It repeats the campaign's bits, and runs none of its code.
        Of a bundle it gives the first system. That starts from the same bits, but its sums round differently.

        Parameters
        ----------
        folder : path
            A campaign's folder.
        setup : int or str
            The setup's place in the campaign, from 0, or its name.
        realisation : int
            Its number, from 0.
        model : Model or its class, optional
            The campaign's model, if that is your own. Without it the particles can be read, but not stepped.
            One that no longer gives what it gave the campaign is refused.
        """
        from hmfmpi.campaign.code_trial import require_same_model
        from hmfmpi.campaign.stored import campaign_in, folder_at

        campaign = campaign_in(folder_at(folder))
        names = [one.name for one in campaign.setups]
        if isinstance(setup, str) and setup not in names:
            raise InputError(f"{folder} has no setup {setup}. It has {', '.join(names)}.")
        place = names.index(setup) if isinstance(setup, str) else whole_number(setup, "setup", 0, len(names) - 1)
        which = whole_number(realisation, "realisation", 0, campaign.realisations - 1)
        chosen = campaign.setups[place]

        stepped_by = model_of_record(record_of_model(chosen.model), model)
        if model is not None:
            require_same_model(campaign, chosen, stepped_by)
        integrator = integrator_for(replace(chosen.dynamics, model=stepped_by))
        sampler = chosen.sampler
        point = chosen.point
        facts = Facts(chosen.units, sampler.is_quiet, sampler.bath_key, point.bath_temperature, point.friction)
        simulation = cls.__new__(cls)
        simulation._hold(Motion(integrator, integrator.draw(sampler, which)), facts, Watch(), sampler.state)
        return simulation

    def __setattr__(self, name: str, value: object) -> None:
        """Refuse a misspelt name, which would be set and then ignored. A subclass may add attributes of its own."""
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
    def model(self) -> Model:
        """The model that steps it."""
        return self._motion.dynamics.model

    @property
    def particles(self) -> int:
        """The number of particles, N."""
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
        """The units of its times and velocities, which are "standard", "dispersion" or "model"."""
        return self._facts.units.name

    @property
    def masses(self) -> Reals:
        """The mass of each particle. Their mean is 1."""
        return _in_users_order(masses_of(self._motion.dynamics.species, self.particles), self._facts.order)

    @property
    def threads(self) -> int | None:
        """How many threads share its particles; None if it is not split. A split one may be given another number."""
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
        h = self._motion.dynamics.field
        drive = self._motion.dynamics.drive
        if drive is None:
            return h
        return drive.shape or (lambda t: h * drive.at(np.divide(t, drive.time_unit)))

    @field.setter
    def field(self, field: Field) -> None:
        surroundings = _surroundings_of(field)
        require_suitable(self.model, field=surroundings.field or None, field_shape=surroundings.field_shape)
        drive = surroundings.drive(self._facts.units)
        _try_drive(drive, self.t)
        now = self._motion.dynamics
        if drive and now.drive:  # a replay goes on as its campaign did
            drive = drive._replace(follows_jumps=now.drive.follows_jumps)
        if (surroundings.field, drive) != (now.field, now.drive):
            with self._changed_by_hand():
                self._motion.use(replace(now, field=surroundings.field, drive=drive))

    @property
    def bath_temperature(self) -> float | None:
        """The bath's temperature, in standard units."""
        return self._facts.bath_temperature

    @bath_temperature.setter
    def bath_temperature(self, temperature: float | None) -> None:
        self._use_bath(temperature, self.friction)

    @property
    def friction(self) -> float | None:
        """The bath's γ, per unit of time. With 0, the system is isolated."""
        return self._facts.friction

    @friction.setter
    def friction(self, friction: float | None) -> None:
        self._use_bath(self.bath_temperature, friction)

    def _use_bath(self, temperature: float | None, friction: float | None) -> None:
        values = checked_options(bath_temperature=temperature, friction=friction)
        require_suitable(self.model, **values)
        surroundings = Surroundings(**values)
        _require_forward_bath(surroundings, self._dt)
        with self._changed_by_hand():
            self._facts = replace(self._facts, **values)
            bath = surroundings.bath(self._facts.units, self._facts.bath_key)
            self._motion.use(replace(self._motion.dynamics, bath=bath))

    @contextmanager
    def _changed_by_hand(self) -> Iterator[None]:
        """Around a change: watch the energy afresh, and shorten a chosen step if the change calls for that."""
        _warn(self._watch.warning(self._motion, self._facts.units.time, is_last=True))
        self._watch = Watch()
        before = self._step_needed()
        yield
        if (after := self._step_needed()) < before:
            self._shorten_step(after)

    def _step_needed(self) -> float:
        """Return the step that hmfmpi would choose now, in dynamical times; or infinity, if the user gave the step."""
        if not self._facts.is_step_chosen:
            return math.inf
        dynamics = self._motion.dynamics
        extent = Extent.of_particles(*self._phase_space(), dynamics)
        shape = self._facts.shape_bounds if _is_shaped(dynamics) else None
        friction_times = dynamics.bath.friction * self.steps * dynamics.dt if dynamics.bath else 0.0
        train = train_of(self._facts.squared_jumps, self._facts.shape_bounds) / (1 + friction_times)
        return choose_stepping(extent, dynamics, scheme=self.scheme, shape=shape, train=train).dt

    def _shorten_step(self, longest: float) -> int:
        """Halve the step until it is no longer than this, and return the factor by which it fell."""
        parts = 2 ** max(0, math.ceil(math.log2(self._motion.dynamics.dt / longest) - 1e-9))
        if parts > 1:
            self._motion.divide_step(parts)
            self._watch.since *= parts
            self._note_step()
        return parts

    # Where it stands.

    @property
    def steps(self) -> int:
        """The time, as a number of steps."""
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
        self._place(self._sorted(theta, np.zeros(shape_of(theta, "theta")))[0], self._phase_space()[1])

    @property
    def u(self) -> Reals:
        """The velocities. The array is a read-only copy; to kick the particles, set the whole of it."""
        return _in_users_order(self._phase_space()[1] * self._facts.units.speed, self._facts.order)

    @u.setter
    def u(self, u: ArrayLike) -> None:
        require_new_velocities_in(self._facts.units, u, "u")
        self._place(self._phase_space()[0], self._sorted(np.zeros(shape_of(u, "u")), u)[1] / self._facts.units.speed)

    @property
    def p(self) -> Reals:
        """The velocities in standard units, whatever the simulation's own."""
        return _in_users_order(self._phase_space()[1] * self._dispersion, self._facts.order)

    @p.setter
    def p(self, p: ArrayLike) -> None:
        require_new_velocities_in(Units("standard"), p, "p")
        self._place(self._phase_space()[0], self._sorted(np.zeros(shape_of(p, "p")), p)[1] / self._dispersion)

    @property
    def _dispersion(self) -> float:
        return math.sqrt(self._motion.dynamics.q / 2)

    def _sorted(self, theta: ArrayLike, u: ArrayLike) -> tuple[Reals, Reals]:
        if shape_of(u, "u") != (self.particles,):
            raise InputError(
                f"Give one value for each of the {self.particles} particles; got the shape {shape_of(u, 'u')}."
            )
        theta, u = checked_particles(theta, u, fewest=1)
        order = self._facts.order
        return (theta, u) if order is None else (theta[order], u[order])

    def _place(self, theta: Reals, u: Reals) -> None:
        with self._changed_by_hand():
            self._motion.place(theta, u)

    @property
    def tracers(self) -> tuple[Reals, Reals]:
        """The tracers' angles and velocities, in the order in which they were added."""
        theta, u = self._motion.integrator.from_stored(*self._motion.tracers())
        return _in_users_order(theta, None), _in_users_order(u * self._facts.units.speed, None)

    def add_tracers(self, theta: ArrayLike, u: ArrayLike) -> None:
        """Add particles that feel the field, and make none. They change no bit of the others, and feel no bath."""
        require_suitable(self.model, add_tracers=True)
        require_new_velocities_in(self._facts.units, u, "u")
        theta, u = checked_particles(theta, u, fewest=1)
        self._motion.add_tracers(*self._motion.integrator.to_stored(theta, u / self._facts.units.speed))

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
        """U = <p²>/2 + ½ Σ h_k (1 − |m_k|²) − h m_x, the energy per particle; or another model's own."""
        return self._motion.integrator.total_energy(Energy.of(self._motion).total)

    @property
    def energy_error(self) -> float:
        """The energy's change, less the work of a drive or a bath, as a share of kinetic + |potential|.

        It counts from t = 0, or from the last change that was made by hand. In a bath, it is per friction time.
        For a model of your own, the potential energy is what the particles would free by falling from rest.
        """
        return self._watch.error(self._motion)

    def plot(self, ax: style.Axes | None = None, bins: int = 50, kind: str = "velocities") -> style.Axes:
        """Draw the particles on the given Matplotlib axes, or on new ones, and return those.

        The `kind` is "velocities", for a histogram with Poisson errors; or "phase_space", for the particles themselves.
        """
        portraits.require_kind(kind, "velocities")
        ax = style.axes_for(ax)
        time = f"$t = {style.number(self.t, 4)}$"
        if kind == "phase_space":
            portraits.of_particles(ax, self.theta, self.u, style.velocity(self.units, self.model._words))
            ax.set_title(time)
        else:
            portraits.histogram(ax, self.u, bins, self.units, self.model._words, f"simulation, {time}")
        return style.finished(ax)

    # Moving it.

    def integrate(self, t: float, progress: bool = False) -> None:
        """Go on to the whole step nearest the time `t`. After Ctrl-C it stands at some earlier step, and is sound.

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
        self._begin_watch(stop)
        if progress:
            from tqdm import tqdm

            with tqdm(total=stop - self.steps, unit="step", unit_scale=True) as bar:
                self._step_to(stop, bar.update)
        else:
            self._step_to(stop)
        self._watch_energy()

    def lyapunov(self, t: float, exponents: int = 1) -> LyapunovExponent:
        """Go on to the time `t`, as `integrate` does, and measure the largest Lyapunov exponent on the way.

        The first fifth of the time is left out. The exponent is that of this one realisation, so it has no error. It is
        None, with a warning, if the run is too short to show chaos or the start was quiet. It needs float64.
        It refuses a bath, a drive, tracers and `threads`.

        Parameters
        ----------
        t : float
            The time to reach, counted from the start and not from now.
        exponents : int
            How many of the largest exponents to measure, up to 2N.

        Returns
        -------
        LyapunovExponent
            With `value`, `spectrum` and `notes`, and the `running` estimate at each time `t`.
        """
        stop = self._step_nearest(t)
        self._begin_watch(stop)
        found = follow_tangent(self._motion, stop, self._dt, self.units, self._facts.is_quiet, exponents)
        self._watch_energy()
        if found.value is None:
            _warn(found.notes[0])
        return found

    def _begin_watch(self, stop: int) -> None:
        """Begin to watch the energy, and warn of the step: at the start, and after each change by hand."""
        if self._watch.first or stop == self.steps:
            return
        require_whole_bath(self.bath_temperature, self.friction)
        self._watch.begin(self._motion)
        advice = self._advice()
        self._watch.advised_dt = advice.dt
        for warning in advice.warnings:
            _warn(warning)

    def _advice(self) -> Advice:
        """Judge the step: by every rule at the start, and later by those that a change by hand can break."""
        dynamics = self._motion.dynamics
        time = self._facts.units.time
        if dynamics.drive and dynamics.drive.shape:  # its strength is not known
            dynamics = replace(dynamics, field=0.0)
        if self.steps:
            rules = [coarse_for_field(dynamics), coarse_for_friction(dynamics)]
            return advice_on_step(rules, dynamics, time, self._safe_step)
        has_step_rule = dynamics.model._follows_potential
        resolving_dt = math.inf if has_step_rule else resolving_step(dynamics, *self._phase_space())
        return advice_on_dynamics(self._state, dynamics, time, self._safe_step, resolving_dt)

    def _safe_step(self) -> float:
        """Return the step that hmfmpi would choose for this scheme, and for the particles as they are now."""
        dynamics = self._motion.dynamics
        theta, u = self._phase_space()
        if not dynamics.model._follows_potential:
            return safe_measured_step(dynamics, theta, u)
        shape = ShapeBounds() if _is_shaped(dynamics) else None
        return choose_stepping(Extent.of_particles(theta, u, dynamics), dynamics, scheme=self.scheme, shape=shape).dt

    def _watch_energy(self) -> None:
        _warn(self._watch.warning(self._motion, self._facts.units.time))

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
        return min(max(cost // self.particles, _FEWEST_STEPS), self._motion.integrator.most_steps)

    def _step_to(self, stop: int, tell: Callable[[float], object] | None = None) -> None:
        """Go on to the step `stop`. That, and the progress that is told, count steps of the present length."""
        parts = 1
        while (step := self.steps) < stop * parts:
            stretch = self._look_ahead(min(step + self._slice, stop * parts))
            if stretch.goal > step:
                self._motion.step_to(stretch.goal)
            if tell:
                tell((stretch.goal - step) / parts)
            if _is_shaped(self._motion.dynamics):
                self._facts = replace(self._facts, shape_bounds=stretch.bounds, squared_jumps=stretch.squared_jumps)
            if stretch.ends_at_jump and self._facts.is_scheme_chosen and self.scheme != "chin":
                self._motion.divide_step(1, SCHEME_BY_NAME["chin"])  # Yoshida's counts a jump's work far less well
            if stretch.needs_new_step:
                parts *= self._shorten_step(self._step_needed())

    def _look_ahead(self, goal: int) -> Stretch:
        """Return how far the chosen step suits a user's field, up to `goal`."""
        facts = self._facts
        dynamics = self._motion.dynamics
        if not (facts.is_step_chosen and _is_shaped(dynamics)):
            return Stretch(goal, facts.shape_bounds, facts.squared_jumps, needs_new_step=False)
        return next_stretch(dynamics, self.steps, goal, facts.shape_bounds, facts.squared_jumps)

    def _phase_space(self) -> tuple[Reals, Reals]:
        with self._motion.at_rest() as arrays:
            return self._motion.integrator.from_stored(*arrays)

    # Keeping it.

    @explain_system_errors()
    def save(self, path: PathLike) -> None:
        """Write one HDF5 file, from which `load` goes on with the same bits. It replaces only an earlier save."""
        with self._motion.at_rest():
            saved = saved_of(self._motion, self._facts, self._watch)
            write_saved(as_file_path(path, "path"), with_model_energy(saved, self._motion))

    @classmethod
    @explain_system_errors()
    def load(cls, path: PathLike, model: Model | type[Model] | None = None) -> Simulation:
        """Return the simulation that `save` wrote.

        No file holds code, so give a `model` of your own here, and set a `field` function again.
        """
        simulation = cls.__new__(cls)
        saved = read_saved(as_path(path, "path"))
        simulation._hold(*restored(saved, model))
        if model is not None:
            require_same_energy(simulation._motion, saved.settings.get("model_energy"))
        simulation.threads = None
        return simulation

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle it by a save and a load, with all that a file does not hold."""
        from hmfmpi.hpc import pickling

        kept = {name: value for name, value in vars(self).items() if name != "_motion"}
        kept["_watch"] = copy.copy(self._watch)
        drive = self._motion.dynamics.drive
        model = pickling.dumps(self.model)
        with self._motion.at_rest():
            saved = copy.deepcopy(saved_of(self._motion, self._facts, self._watch))
        return self._of_saved, (saved, drive and pickling.dumps(drive), self.threads, model), kept

    @classmethod
    def _of_saved(
        cls, saved: Saved, drive: bytes | None = None, threads: int | None = None, model: bytes | None = None
    ) -> Simulation:
        simulation = cls.__new__(cls)
        simulation._hold(*restored(saved, model and pickle.loads(model)))
        simulation.threads = threads
        if drive:
            simulation._motion.use(replace(simulation._motion.dynamics, drive=pickle.loads(drive)))
        return simulation


def _is_shaped(dynamics: Dynamics) -> bool:
    """Say whether the field is a user's function of time."""
    return bool(dynamics.drive and not dynamics.drive.frequency)


def _warn(warning: str | None) -> None:
    if warning:
        warn(f"In hmfmpi.Simulation, {warning}")


def _in_users_order(values: Reals, order: Integers | None) -> Reals:
    """Undo the sorting by mass. The array is made read-only, to say that it is a copy."""
    if order is not None:
        values[order] = values.copy()
    values.flags.writeable = False
    return values


def _require_forward_bath(surroundings: Surroundings, dt: float) -> None:
    if surroundings.friction and surroundings.bath_temperature is not None and dt < 0:
        raise InputError("A bath cannot run backwards. Use a positive dt.")


def _surroundings_of(field: Field) -> Surroundings:
    """Return the keys that stand for a simulation's `field`, which is a number or a function of time."""
    if callable(field):
        return Surroundings(field=1.0, field_shape=field)
    return Surroundings(field=checked_options(field=field)["field"])


def _try_drive(drive: Drive | None, t: float) -> None:
    """Call a user's function of time once, so that a fault in it shows at the line that gave it."""
    if drive:
        drive.at(np.array([t / drive.time_unit]))

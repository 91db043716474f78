"""A model: the Hamiltonian H = A + B of N particles, given by the exact flows of its two parts. Imports no compiler.

Each particle has one canonical pair (θ, u). A scheme alternates the *drift*, which is the flow of A, with the *kick*,
which is that of B. The rest of hmfmpi asks a model for what it needs, through the names here that start with an
underscore. A built-in model overrides those; a user's own needs none of them.
"""

from __future__ import annotations

import copy
import pkgutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key, KeyValues, checked, plain_value
from hmfmpi.units import MODEL_UNITS, Units
from hmfmpi.wording import ModelWords, did_you_mean

if TYPE_CHECKING:
    from hmfmpi.campaign.measurement import Measurement
    from hmfmpi.nbody.integrator import Integrator
    from hmfmpi.nbody.observers.observer import Observer
    from hmfmpi.nbody.scheme import Dynamics

#: By name: where each built-in model's class is. It is imported only when it is asked for.
BUILT_IN_MODELS = {"ring": "hmfmpi.nbody.model:Ring", "spins": "hmfmpi.nbody.spins:Spins"}


class Model:
    """A Hamiltonian of your own, as two flows and an energy. It works in the units of its own equations.

    Each flow changes `theta` and `u` in place, and must be exact for any dt, of either sign. The particles keep their
    order. Their angles are brought back to [−π, π] after each step, so the model must be periodic in each.

    A method under ``@numba.njit`` is compiled. Its `self` then holds only the model's numbers and arrays.

    Parameters
    ----------
    **values
        Those of its `keys`. Each becomes an attribute.
    """

    #: What summaries call it; by default its class's name.
    name = ""
    #: Its parameters, as instances of `Key`. A campaign gives them under [system].
    keys: Sequence[Key] = ()

    #: Where the class that steps it is. That imports the compiler, so it is found only when it is needed.
    _integrator_class = "hmfmpi.nbody.flows:FlowIntegrator"
    #: The shape of what is stored for one particle's angle, such as (2,) for x and y.
    _angle_shape: tuple[int, ...] = ()
    #: Whether its step, the step's warnings and its bins can be derived from a `Potential`. If not, they are measured.
    _follows_potential = False
    #: The scheme that it gets with a step that hmfmpi measures.
    _default_scheme = "blanes-moan"
    #: Whether the loop that steps it can call a compiled probe.
    _inlines_probes = False
    #: Whether its kernel can step a bundle of systems at once.
    _steps_bundles = False
    #: How results speak of it.
    _words = ModelWords()
    #: What a report's title calls it.
    _in_a_title = "a model of the campaign's own"
    #: Whether a saved simulation names it. One that names no model is the ring's, which earlier releases can load.
    _is_named_in_files = True
    #: The keys that it takes beside `ANY_MODEL_TAKES` in states/features.py, in the same form; None if it takes all.
    _also_takes: ClassVar[Mapping[str, Collection[object]] | None] = {
        **dict.fromkeys(("temperature", "magnetisation", "perturbation", "sampling", "tsallis"), ()),
        **dict.fromkeys(("weights", "means", "widths", "file", "columns", "smoothing"), ()),
        "distribution": ("gaussian", "q-gaussian", "gaussian-mixture", "table", "particles"),
    }

    def __init__(self, **values: object) -> None:
        vars(self).update(self._checked(values))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._values.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (type(self), self._values) == (type(other), other._values)

    def __hash__(self) -> int:
        return hash(type(self))

    def prepare(self, particles: int) -> None:
        """Set any attributes that depend on N. It is called on a copy of the model, before the first step."""

    def drift(self, theta: Reals, u: Reals, dt: float) -> None:
        """Follow the first part of the Hamiltonian for the time dt. By default that is <u²>/2."""
        theta += u * dt

    def kick(self, theta: Reals, u: Reals, dt: float) -> None:
        """Follow the second part of the Hamiltonian for the time dt."""
        raise NotImplementedError("a model needs a method kick(self, theta, u, dt)")

    def energy(self, theta: Reals, u: Reals) -> float:
        """Return the Hamiltonian, per particle."""
        raise NotImplementedError("a model needs a method energy(self, theta, u)")

    @property
    def _title(self) -> str:
        return self.name or type(self).__name__

    @property
    def _values(self) -> KeyValues:
        """The value of each of its keys."""
        return {key.name: getattr(self, key.name, key.default) for key in self.keys}

    @classmethod
    def _declared(cls) -> dict[str, Key]:
        """Return its keys by name, each as one that takes a single value."""
        if not (isinstance(cls.keys, list | tuple) and all(isinstance(key, Key) for key in cls.keys)):
            raise InputError(f"{cls.__name__}.keys must be a tuple of hmfmpi.Key; got {cls.keys!r:.80}.")
        if taken := [key.name for key in cls.keys if hasattr(Model, key.name)]:
            raise InputError(f"{cls.__name__} cannot have a key called {taken[0]}, which every model has. Rename it.")
        return {key.name: replace(key, sweep=False) for key in cls.keys}

    @classmethod
    def _checked(cls, values: Mapping[str, Any]) -> KeyValues:
        """Return the value or the default of each of its keys."""
        keys = cls._declared()
        if unknown := sorted(values.keys() - keys.keys()):
            advice = did_you_mean(unknown[0], keys, f"Its keys are: {', '.join(keys) or 'none'}.")
            raise InputError(f"The model {cls.name or cls.__name__} has no key {unknown[0][:100]}. {advice}")
        given = {name: plain_value(value, name) for name, value in values.items() if value is not None}
        return checked(keys, given, lambda key: key.name)

    def _with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values of some of its keys."""
        changed = copy.copy(self)
        vars(changed).update(self._checked({**self._values, **values}))
        return changed

    def _integrator(self, dynamics: Dynamics, observers: Sequence[Observer] = ()) -> Integrator:
        """Return the integrator of dynamics that have this model."""
        return pkgutil.resolve_name(self._integrator_class)(dynamics, observers)

    def _couplings(self, dynamics: Dynamics) -> dict[int, float]:
        """Return each harmonic's c, in ε_k(u) = 1 − c ∫ F'(w)/(u − w) dw. The fluctuation method asks for them."""
        return {k: h / dynamics.q for k, h in dynamics.potential.modes.items()}

    def _pair_harmonics(self, dynamics: Dynamics) -> tuple[float, ...]:
        """Return the harmonics of its pair potential, if it has one."""
        return ()

    def _own_q(self, q: float) -> float | None:
        """Return the Q of its equations, for a state that has this one; or None, if they have no Q."""
        return None

    def _units_of_particles(self, q: float | None) -> Units:
        """Return the units of a user's own particles, which came with this Q or with none."""
        return MODEL_UNITS

    def _is_suited_by(self, companion: Measurement) -> bool:
        """Say whether a companion's results hold for it."""
        return companion.suits_any_model

    def _require_tangent(self) -> None:
        """Refuse to follow a tangent vector, unless its integrator can."""
        raise InputError(f"A tangent vector is not followed for the model {self._title}.")

    @staticmethod
    def _in_words(shown: Mapping[str, str]) -> tuple[str, str]:
        """Return a report's sentences on the model and on its start. `shown` holds the table's columns, as text."""
        return (
            f"The model is the campaign's own, {shown['model']}, with N = {shown['particles']} particles.",
            f"The initial momenta are drawn from {shown['distribution']}. The energy per particle is about "
            f"{shown['energy']}.",
        )


class Ring(Model):
    """Particles on a ring, with the pair potential, the field and the bath of their `Dynamics`. See `kernel`."""

    name = "ring"
    _in_a_title = "the HMF model"
    _integrator_class = "hmfmpi.nbody.integrator:Integrator"
    _follows_potential = True
    _inlines_probes = True
    _steps_bundles = True
    _is_named_in_files = False
    _also_takes = None

    def _pair_harmonics(self, dynamics: Dynamics) -> tuple[float, ...]:
        return dynamics.potential.harmonics

    def _own_q(self, q: float) -> float:
        return q

    def _units_of_particles(self, q: float | None) -> Units:
        return Units("standard" if q is None else "dispersion")

    def _is_suited_by(self, companion: Measurement) -> bool:
        return True

    def _require_tangent(self) -> None:
        """The kernel follows one."""

    @staticmethod
    def _in_words(shown: Mapping[str, str]) -> tuple[str, str]:
        ring = f"the Hamiltonian Mean Field (HMF) model, N = {shown['particles']} particles move on a ring"
        if shown["harmonics"] == "(1)":
            system = f"In {ring}, and each attracts all the others."
        else:
            system = (
                f"In a variant of {ring}. The potential of each pair is a sum of cos θ, cos 2θ and so on, with the "
                f"weights {shown['harmonics']}. A negative weight repels."
            )
        drawn = "steady cluster is built" if shown["stationary"] else "velocities are drawn"
        return system, (
            f"The initial {drawn} from {shown['distribution']}. The temperature is T = {shown['temperature']}, so "
            f"Q = 2T = {shown['q']}. The energy per particle is U = {shown['energy']}."
        )


class UnloadedModel(Model):
    """A stand-in for a user's model whose code is not loaded. Its particles can be read, but not stepped."""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.name = name
        self._stored_values = dict(values)

    @property
    def _values(self) -> KeyValues:
        return self._stored_values


RING = Ring()


def built_in_model(name: str) -> type[Model]:
    """Return the class of the built-in model with this name."""
    return pkgutil.resolve_name(BUILT_IN_MODELS[name])


def model_in_words(shown: Mapping[str, str]) -> tuple[str, str, str]:
    """Return a report's name for the model of a table's columns, and its sentences. It loads no code of a user's."""
    kind = built_in_model(shown["model"]) if shown["model"] in BUILT_IN_MODELS else Model
    return kind._in_a_title, *kind._in_words(shown)


def as_model(given: object, values: Mapping[str, Any] | None = None) -> Model:
    """Return the model that a user gave. A class is made with these values of its keys."""
    if isinstance(given, type) and issubclass(given, Model):
        return given(**values or {})
    if not isinstance(given, Model):
        raise InputError(f"model must be an instance of a subclass of hmfmpi.Model; got {given!r:.80}.")
    return given


def record_of_model(model: Model) -> KeyValues:
    """Return what a file keeps of a model: its name and the values of its keys, and none of its code."""
    is_built_in = model.name in BUILT_IN_MODELS and type(model) is built_in_model(model.name)
    return {"name": model._title, "values": model._values, "built_in": is_built_in}


def model_of_record(record: KeyValues, given: object = None) -> Model:
    """Return the model that a file describes. A user's own can be stepped only if it is `given` again."""
    name, values = record["name"], record["values"]
    if given is None:
        return built_in_model(name)(**values) if record["built_in"] else UnloadedModel(name, values)
    is_named_alike = isinstance(given, type) and (getattr(given, "name", "") or given.__name__) == name
    model = as_model(given, values if is_named_alike else None)
    if (model._title, model._values) != (name, values):
        raise InputError(
            f"It was stored with the model {name}, whose keys were {values}; got {model!r}. To change the model, "
            "start a new Simulation((theta, u), model=...)."
        )
    return model

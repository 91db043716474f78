"""The Hamiltonian Mean Field model: states and their theory, simulations of them, and campaigns of many simulations.

The names here are the whole public interface. Each is imported when first used, since every rank pays for imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hmfmpi.version import __version__

__all__ = [
    "SCHEMES",
    "ArcState",
    "ConvergenceError",
    "Density",
    "GaussianMixture",
    "GeneralisedGaussian",
    "HmfError",
    "HomogeneousState",
    "InputError",
    "Key",
    "Measurement",
    "ModeProbe",
    "PhaseSpaceState",
    "Plot",
    "Probe",
    "RangeError",
    "Simulation",
    "SmoothedTable",
    "State",
    "StationaryState",
    "StorageError",
    "TangentProbe",
    "Unit",
    "Waterbag",
    "__version__",
    "advance",
    "analyse",
    "analyze",
    "derive",
    "doctor",
    "equilibrium",
    "evolve",
    "example",
    "movie",
    "plan",
    "predict",
    "report",
    "resubmit",
    "run",
    "stability",
    "status",
    "submit",
    "table",
    "verify",
]  # fmt: skip

if TYPE_CHECKING:  # a type checker sees these, and no __getattr__, so it catches a misspelt name too
    from hmfmpi.analysis.measurement import Measurement, Plot
    from hmfmpi.campaign.examples import example
    from hmfmpi.cluster.diagnosis import doctor
    from hmfmpi.derivation import derive
    from hmfmpi.errors import ConvergenceError, HmfError, InputError, RangeError, StorageError
    from hmfmpi.inputs.keys import Key
    from hmfmpi.model.distributions import GaussianMixture, GeneralisedGaussian, Waterbag
    from hmfmpi.model.functions import Density
    from hmfmpi.model.tables import SmoothedTable
    from hmfmpi.nbody.observers.compiled import ModeProbe, TangentProbe
    from hmfmpi.nbody.observers.probe import Probe
    from hmfmpi.nbody.scheme import NAMES as SCHEMES
    from hmfmpi.planning.costs import plan
    from hmfmpi.planning.monitoring import status
    from hmfmpi.planning.submission import resubmit, submit
    from hmfmpi.publishing.animation import movie
    from hmfmpi.publishing.page import report
    from hmfmpi.publishing.tables import table
    from hmfmpi.simulation import Simulation
    from hmfmpi.simulation.advancing import advance
    from hmfmpi.states.equilibrium import equilibrium
    from hmfmpi.states.homogeneous import HomogeneousState
    from hmfmpi.states.predictions import evolve, predict, stability
    from hmfmpi.states.state import State
    from hmfmpi.states.stationary import StationaryState
    from hmfmpi.states.unsteady import ArcState, PhaseSpaceState
    from hmfmpi.units import Unit
    from hmfmpi.workflow import analyse, analyze, run, verify
else:
    _MODULES = {
        "analysis.measurement": ("Measurement", "Plot"),
        "campaign.examples": ("example",),
        "cluster.diagnosis": ("doctor",),
        "derivation": ("derive",),
        "errors": ("ConvergenceError", "HmfError", "InputError", "RangeError", "StorageError"),
        "inputs.keys": ("Key",),
        "model.distributions": ("GaussianMixture", "GeneralisedGaussian", "Waterbag"),
        "model.functions": ("Density",),
        "model.tables": ("SmoothedTable",),
        "nbody.observers.probe": ("Probe",),
        "planning.costs": ("plan",),
        "planning.monitoring": ("status",),
        "planning.submission": ("resubmit", "submit"),
        "states.predictions": ("evolve", "predict", "stability"),
        "publishing.animation": ("movie",),
        "publishing.page": ("report",),
        "publishing.tables": ("table",),
        "simulation": ("Simulation",),
        "simulation.advancing": ("advance",),
        "states.equilibrium": ("equilibrium",),
        "states.homogeneous": ("HomogeneousState",),
        "states.state": ("State",),
        "states.stationary": ("StationaryState",),
        "states.unsteady": ("ArcState", "PhaseSpaceState"),
        "nbody.observers.compiled": ("ModeProbe", "TangentProbe"),
        "units": ("Unit",),
        "workflow": ("analyse", "analyze", "run", "verify"),
    }

    def __getattr__(name: str) -> object:
        if name == "SCHEMES":
            return import_module("hmfmpi.nbody.scheme").NAMES
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"hmfmpi.{module}"), name)
        raise AttributeError(f"module 'hmfmpi' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

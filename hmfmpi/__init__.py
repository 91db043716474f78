"""Long-term relaxation of the Hamiltonian Mean Field model: N-body campaigns and kinetic theory.

The names here are the whole public interface. Each is imported when first used, since every rank pays for imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hmfmpi.version import __version__

__all__ = [
    "SCHEMES",
    "ConvergenceError",
    "Density",
    "GaussianMixture",
    "GeneralisedGaussian",
    "HmfError",
    "InputError",
    "Key",
    "Measurement",
    "Probe",
    "RangeError",
    "SmoothedTable",
    "StationaryState",
    "StorageError",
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
    "plan",
    "predict",
    "resubmit",
    "run",
    "stability",
    "status",
    "submit",
    "verify",
]  # fmt: skip

if TYPE_CHECKING:  # a type checker sees these, and no __getattr__, so it catches a misspelt name too
    from hmfmpi.analysis.measurement import Measurement
    from hmfmpi.campaign.examples import example
    from hmfmpi.campaign.keys import Key
    from hmfmpi.cluster.diagnosis import doctor
    from hmfmpi.derivation import derive
    from hmfmpi.errors import ConvergenceError, HmfError, InputError, RangeError, StorageError
    from hmfmpi.model.distributions import Density, GaussianMixture, GeneralisedGaussian, Waterbag
    from hmfmpi.model.smoothed import SmoothedTable
    from hmfmpi.nbody.advancing import advance
    from hmfmpi.nbody.observers.probe import Probe
    from hmfmpi.nbody.scheme import NAMES as SCHEMES
    from hmfmpi.planning.costs import plan
    from hmfmpi.planning.monitoring import status
    from hmfmpi.planning.submission import resubmit, submit
    from hmfmpi.predictions import evolve, predict, stability
    from hmfmpi.predictions.equilibrium import equilibrium
    from hmfmpi.theory.magnetised.state import StationaryState
    from hmfmpi.units import Unit
    from hmfmpi.workflow import analyse, analyze, run, verify
else:
    _MODULES = {
        "analysis.measurement": ("Measurement",),
        "campaign.keys": ("Key",),
        "nbody.observers.probe": ("Probe",),
        "units": ("Unit",),
        "campaign.examples": ("example",),
        "cluster.diagnosis": ("doctor",),
        "derivation": ("derive",),
        "model.smoothed": ("SmoothedTable",),
        "errors": ("ConvergenceError", "HmfError", "InputError", "RangeError", "StorageError"),
        "model.distributions": ("Density", "GaussianMixture", "GeneralisedGaussian", "Waterbag"),
        "nbody.advancing": ("advance",),
        "planning.costs": ("plan",),
        "planning.monitoring": ("status",),
        "planning.submission": ("resubmit", "submit"),
        "predictions": ("evolve", "predict", "stability"),
        "predictions.equilibrium": ("equilibrium",),
        "theory.magnetised.state": ("StationaryState",),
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

"""Long-term relaxation of the Hamiltonian Mean Field model: N-body campaigns and 1/N² kinetic theory.

The names here are the whole public interface. Each is imported when first used, since every rank pays for imports.
"""

from importlib import import_module
from typing import Any

from hmfmpi.version import __version__

_MODULES = {
    "workflow": ("run", "analyse", "analyze", "verify"),
    "nbody.integrator": ("advance",),
    "analysis.predictions": ("predict", "evolve", "stability"),
    "campaign.examples": ("example",),
    "campaign.planning": ("plan",),
    "campaign.monitoring": ("status",),
    "campaign.submission": ("submit", "resubmit"),
    "cluster.diagnosis": ("doctor",),
    "distributions": ("GeneralisedGaussian", "Waterbag", "GaussianMixture", "Density"),
    "errors": ("HmfError", "InputError", "StorageError", "ConvergenceError", "RangeError"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hmfmpi' has no attribute {name!r}")
    return getattr(import_module(f"hmfmpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""The features that a system may have beyond the plain one, and whether a theory has been tested with them.

A theory or an estimator lists the features that it has been tested with, and gives no number for any other. So a
feature that is added here is kept out of every theory until someone tests it there. In the same way, a model
lists the keys that it takes, so a new key is refused for it until someone adds it.
"""

from collections.abc import Collection, Mapping

from hmfmpi.errors import InputError
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.scheme import SCHEME_BY_NAME

#: Each completes "it has not been tested with …".
FEATURES = {
    "masses": "several masses",
    "bath": "a heat bath",
    "drive": "a field that changes in time",
    "field": "an external field",
    "ripple": "a ripple in the density",
    "harmonics": "a potential other than the HMF model's",
    "quiet": "a quiet start",
    "model": "a model other than the state's own",
}
#: The common keys that hold for any model, each with the values that do, or with none if all do. A model adds its
#: own, in `_also_takes`. Any other key must keep its default.
ANY_MODEL_TAKES: Mapping[str, Collection[object]] = {
    **dict.fromkeys(("seed", "model", "particles", "alpha", "realisations", "target_error", "t_end", "dt"), ()),
    **dict.fromkeys(("checkpoint_every", "bins", "range", "bootstrap"), ()),
    **dict.fromkeys(("diagnostics", "snapshots", "snapshot_realisations"), ()),
    "distribution": ("generalised-gaussian", "waterbag", "function"),
    "scheme": tuple(name for name, scheme in SCHEME_BY_NAME.items() if not scheme.gradient),
    "precision": ("float64",),
    "method": ("drift",),
}
_LEVELS = ("q", "energy")


def untested_reason(features: Collection[str], tested_with: Collection[str]) -> str | None:
    """Return why a theory gives no number for a system with these features, or None if it has been tested with all."""
    untested = [words for name, words in FEATURES.items() if name in features and name not in tested_with]
    return f"it has not been tested with {' or '.join(untested)}" if untested else None


def takes(model: type[Model], key: str) -> bool:
    """Say whether a common key holds for a model, with any value."""
    return model._also_takes is None or key in ANY_MODEL_TAKES or key in model._also_takes


def require_taken(model: type[Model], name: str, given: Mapping[str, object]) -> None:
    """Refuse the first of these keys or values that the model does not take. None of them is a default."""
    if model._also_takes is None:
        return
    for key, value in given.items():
        if not takes(model, key):
            advice = "Give temperature, which is <u²>" if key in _LEVELS and takes(model, "temperature") else "Drop it"
            raise InputError(f"{key} does not hold for the model {name}. {advice}.")
        choices = [*ANY_MODEL_TAKES.get(key, ()), *model._also_takes.get(key, ())]
        if choices and value not in choices:
            allowed = " or ".join(f'"{choice}"' for choice in choices if choice != "function")
            raise InputError(f'{key} = "{value}" does not hold for the model {name}. Use {allowed}.')

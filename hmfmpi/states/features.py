"""The features that a system may have beyond the plain one, and whether a theory has been tested with them.

A theory or an estimator lists the features that it has been tested with, and gives no number for any other. So a
feature that is added here is kept out of every theory until someone tests it there.
"""

from collections.abc import Collection

#: Each completes "it has not been tested with …".
FEATURES = {
    "masses": "several masses",
    "bath": "a heat bath",
    "drive": "a field that changes in time",
    "field": "an external field",
    "ripple": "a ripple in the density",
    "harmonics": "a potential other than the HMF model's",
    "quiet": "a quiet start",
}


def untested_reason(features: Collection[str], tested_with: Collection[str]) -> str | None:
    """Return why a theory gives no number for a system with these features, or None if it has been tested with all."""
    untested = [words for name, words in FEATURES.items() if name in features and name not in tested_with]
    return f"it has not been tested with {' or '.join(untested)}" if untested else None

"""A setup's means against time, with their errors."""

from collections.abc import Sequence

import numpy as np

from hmfmpi.analysis.bootstrap import standard_error
from hmfmpi.analysis.reduction import Sums, reduce_samples
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.arrays import Integers
from hmfmpi.units import ENERGY, FRACTION, PURE, SLOW_TIME, TIME, Unit

FOURTH_MOMENT, _ENERGY = Unit("{velocity}^4", 4), Unit("fraction of the initial kinetic + |potential| energy")
_UNITS = {"left_fraction": FRACTION, "energy_error": _ENERGY, "temperature": ENERGY}
_UNITS |= dict.fromkeys(("fourth_moment", "fourth_moment_change"), FOURTH_MOMENT)


def record_history(
    samples: Samples, result: SetupResult, errors: int, stretches: Sequence[slice], weights: Sequence[Integers] = ()
) -> Sums:
    """Adds the history, with errors in so many of its windows, and F(u) over each stretch of windows.

    The sums that it returns begin with those for `weights`.
    """
    setup, windows, masks = samples.setup, samples.windows, np.zeros((len(stretches), samples.windows), np.int64)
    for mask, stretch in zip(masks, stretches, strict=True):
        mask[stretch] = 1
    probed = np.unique(np.linspace(0, windows - 1, errors).round().astype(int))
    sums = reduce_samples(samples, [*weights, *masks], probed)

    result.add("history/t", samples.centres * setup.dt, TIME, "t")
    result.add("history/tau", samples.centres * setup.tau_per_step, SLOW_TIME, "t")
    for name, values in sums.means.items():
        result.add(f"history/{name}", values, _UNITS.get(name, PURE), *("t", setup.axis)[: values.ndim])
    result.add("history/worst_energy_error", sums.worst_energy_error, _ENERGY, "t")
    scattered = {name: values for name, values in sums.probes.items() if name != "energy_error"}
    scattered["fourth_moment_change"] = scattered["fourth_moment"] - scattered["fourth_moment"][:, :1]
    if setup.initial.state:
        scattered["magnetisation_change"] = scattered["magnetisation"] - scattered["magnetisation"][:, :1]
    for name, values in scattered.items():
        error = np.full(windows, np.nan)
        error[probed] = standard_error(values)
        result.add(f"history/{name}_error", error, _UNITS.get(name, PURE), "t")
    for stretch, mask, summed in zip(stretches, masks, sums.weighted[len(weights) :], strict=True):
        densities = np.diff(summed["left_fraction"]) / (mask.sum() * np.diff(result.edges))
        result.profiles.append((stretch, densities.mean(axis=0), standard_error(densities)))

    left = sums.means["left_fraction"]
    below = left[:, 0] * (setup.axis == "u" or bool(setup.settings["range"]))  # a well may deepen past its first edge
    result.add("outside_range", float((below + 1 - left[:, -1]).max()))
    result.add("magnetisation", float(sums.means["magnetisation"][-1]))
    result.add("max_energy_error", float(samples.standing["worst_energy_error"].max()))
    return sums

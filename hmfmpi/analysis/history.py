"""A setup's means against time, with their errors."""

from collections.abc import Sequence

import numpy as np

from hmfmpi.analysis.bootstrap import standard_error
from hmfmpi.analysis.reduction import Sums, reduce_samples
from hmfmpi.analysis.request import Evidence
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.selection import Selection
from hmfmpi.arrays import Integers


def record_history(
    result: SetupResult,
    evidence: Evidence,
    selection: Selection,
    probed: Integers,
    stretches: Sequence[slice],
    weights: Sequence[Integers] = (),
) -> Sums:
    """Fills in the history, with errors in the `probed` windows, and F(u) over each stretch of windows.

    The sums that it returns begin with those for `weights`.
    """
    setup, centres, masks = selection.setup, selection.centres, np.zeros((len(stretches), selection.windows), np.int64)
    for mask, stretch in zip(masks, stretches, strict=True):
        mask[stretch] = 1
    sums = reduce_samples(evidence.team, selection, evidence.found.tables[setup.name][0], [*weights, *masks], probed)

    result.history = {"t": centres * setup.dt, "tau": centres * setup.tau_per_step, **sums.means}
    result.history["worst_energy_error"] = sums.worst_energy_error
    scattered = {name: values for name, values in sums.probes.items() if name != "energy_error"}
    scattered["fourth_moment_change"] = scattered["fourth_moment"] - scattered["fourth_moment"][:, :1]
    for name, values in scattered.items():
        result.history[f"{name}_error"] = np.full(selection.windows, np.nan)
        result.history[f"{name}_error"][probed] = standard_error(values)
    for stretch, mask, summed in zip(stretches, masks, sums.weighted[len(weights) :], strict=True):
        densities = np.diff(summed["left_fraction"]) / (mask.sum() * np.diff(setup.edges))
        result.profiles.append((stretch, densities.mean(axis=0), standard_error(densities)))

    left = sums.means["left_fraction"]
    result.outside_range = float((left[:, 0] + 1 - left[:, -1]).max())
    result.magnetisation = float(sums.means["magnetisation"][-1])
    result.max_energy_error = float(evidence.found.standings[setup.name]["worst_energy_error"].max())
    return sums

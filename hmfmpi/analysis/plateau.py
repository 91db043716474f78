"""Violent relaxation: the |m| and T on which a waterbag of the HMF model settles, beside two theories."""

from collections.abc import Iterator

import numpy as np

from hmfmpi.analysis.bootstrap import standard_error
from hmfmpi.analysis.reduction import reduce_samples
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.errors import ConvergenceError
from hmfmpi.initial.condition import half_arc
from hmfmpi.model.distributions import Waterbag
from hmfmpi.model.potential import HMF
from hmfmpi.reports import rounded
from hmfmpi.units import ENERGY, PURE, TIME

#: In standard units. The plateau is the second half of the run; but of no more than N/20, or 200, since collisions
#: move it later on. The first swings last until the time SETTLING.
SETTLING, USUAL_END, LATEST_SLOW_TIME = 20, 200, 0.05


def record(samples: Samples, result: SetupResult) -> None:
    """Where T is not recorded, it follows from |m| and the energy."""
    setup, m_0 = samples.setup, result.initial_magnetisation
    if not (isinstance(setup.initial.df, Waterbag) and setup.dynamics.potential == HMF):
        return
    t_0 = setup.q / 2
    t, end = samples.centres * setup.dt / t_0**0.5, max(USUAL_END, LATEST_SLOW_TIME * setup.particles)
    chosen = (t <= end) & (t >= max(SETTLING, min(end, t[-1]) / 2))
    if not chosen.any():
        why = f"no window lies between t = {SETTLING} and {end:g}, in standard units. Use a later end, or shorter ones"
        result.notes += [f"No plateau: {why}."] * bool(m_0)
        return
    probed = np.flatnonzero(chosen)[:: 1 + chosen.sum() // 64]
    sums = reduce_samples(samples, [chosen.astype(np.int64)], probed)
    means = {name: total / chosen.sum() for name, total in sums.weighted[0].items()}
    m, swings = means["magnetisation"], sums.probes["magnetisation"].var(axis=1)
    temperature = means.get("temperature", 1 + (m * m + swings - m_0 * m_0) / t_0)
    for name, value in zip(("t_from", "t_to"), t[chosen][[0, -1]].tolist(), strict=True):
        result.add(f"plateau/{name}", value * t_0**0.5, TIME)
    for name, values, unit in (("magnetisation", m, PURE), ("temperature", temperature, ENERGY)):
        result.add(f"plateau/{name}", float(values.mean()), unit)
        result.add(f"plateau/{name}_error", float(standard_error(values)), unit)
    if samples.request.theory:
        _add_theories(result, setup.energy, t_0)


def _add_theories(result: SetupResult, energy: float, t_0: float) -> None:
    from hmfmpi.theory.equilibrium import boltzmann
    from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

    m_0, phases = result.initial_magnetisation, {"boltzmann": boltzmann(energy)}
    try:
        phases["lynden_bell"] = lynden_bell(energy, m_0, half_arc(m_0))
    except ConvergenceError as error:
        result.notes.append(str(error))
    for name, phase in phases.items():
        result.add(f"plateau/{name}/magnetisation", phase.magnetisation)
        result.add(f"plateau/{name}/temperature", phase.temperature / t_0, ENERGY)


def summary(result: SetupResult) -> Iterator[str]:
    """Nothing if there is no plateau."""
    if found := result.plateau:
        m, t = (rounded(found[name], found[f"{name}_error"]) for name in ("magnetisation", "temperature"))
        yield f"plateau, from t = {found.t_from:.4g} to {found.t_to:.4g}: |m| = {m}, T = {t}"
        for name in (name for name in ("lynden_bell", "boltzmann") if name in found):
            yield "  {}: |m| = {:.4f}, T = {:.4f}".format(name.title().replace("_", "-"), *found[name].values())

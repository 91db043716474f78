"""A setup whose steps have ruined its energy gives no physical numbers."""

from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.results.analysis import SetupResult
from hmfmpi.states.step_choice import is_ruined


def _worst_energy_error(samples: Samples) -> float:
    return float(samples.standing["worst_energy_error"].max())


def _is_ruined(samples: Samples) -> bool:
    return is_ruined(samples.setup.state, samples.setup.dynamics, _worst_energy_error(samples))


def unless_ruined(samples: Samples) -> Samples:
    """Return the samples; or if their energy is ruined, those of a run that has not begun."""
    if not _is_ruined(samples):
        return samples
    standing = samples.standing.copy()
    standing["step"] = 0
    return Samples(samples.team, samples.setup, standing, samples.tables, samples.request)


def note_ruin(samples: Samples, result: SetupResult) -> None:
    """If a setup's energy is ruined, give that as the one reason why it has no results."""
    if not _is_ruined(samples):
        return
    result.add("max_energy_error", _worst_energy_error(samples))
    result.notes[:] = [note for note in result.notes if note.startswith("Warning: ")]
    result.notes.append(
        f"No results: dt = {samples.setup.time_per_step:g} has ruined the energy. Start a new campaign, without dt "
        "or with a shorter one."
    )

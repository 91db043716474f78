"""From the setups' samples to their results. It needs neither MPI nor HDF5, so `plan` can use it too."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial

from threadpoolctl import threadpool_limits

from hmfmpi.campaign.analysis.input_columns import initial_magnetisation, input_columns, method_name
from hmfmpi.campaign.analysis.ruin import note_ruin, unless_ruined
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.outlines import UnloadedMeasurement
from hmfmpi.campaign.setup_warnings import advice_for, of_setup
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.nbody.accuracy import energy_warning
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import all_plots, draw_answer
from hmfmpi.results.realisation_values import RealisationValues
from hmfmpi.theory.smoothing import smoothing_notes
from hmfmpi.units import TIME
from hmfmpi.wording import ModelWords

WORST_SHARE_OUTSIDE = 0.01


def measurements_of(campaign: Campaign) -> tuple[Measurement, list[Measurement]]:
    """Return a campaign's measurement, and the companions that join any of its setups."""
    measurement, *companions = campaign.measurements
    if isinstance(measurement, UnloadedMeasurement):
        raise InputError(f"{campaign.settings.method} is not a subclass of hmfmpi.Measurement. Make it one.")
    return measurement, [one for one in companions if any(setup.is_joined_by(one) for setup in campaign.setups)]


def analysis_of(samples: Sequence[Samples], measurement: Measurement, companions: Sequence[Measurement]) -> Analysis:
    """Estimate every setup's results: by the measurement first, and then by each companion that joins it."""
    analysis = Analysis([_empty_result(one, measurement) for one in samples])
    analysis.question = analysis.setups[0].model_words.applied_to(measurement.question)
    analysis.plotter = partial(all_plots, [measurement, *companions])
    sound = [unless_ruined(one) for one in samples]
    with threadpool_limits(1):  # the ranks fill the cores, and a BLAS's last bit can depend on its threads
        measurement.analyse(sound, analysis)
        for recorded, one, result in zip(samples, sound, analysis.setups, strict=True):
            for companion in companions:
                if one.setup.is_joined_by(companion):
                    companion.estimate(one, result)
            note_ruin(recorded, result)
            _add_warnings(one, result, measurement)
    return analysis


def _empty_result(samples: Samples, measurement: Measurement) -> SetupResult:
    """Return a result that describes its setup, and holds nothing measured yet."""
    setup = samples.setup
    standing = samples.standing
    result = SetupResult(
        drawer=partial(draw_answer, measurement),
        particles=setup.particles,
        q=setup.reported_q,
        realisations=samples.realisations,
        finished=bool((standing["step"] == setup.steps).all()),
        tau_end=samples.step * setup.tau_per_step,
        state_digest=hashlib.sha256(standing["digest"].tobytes()).hexdigest(),
        notes=[f"Warning: {warning}" for warning in (*measurement.warnings(setup), *of_setup(setup))],
        name=setup.name,
        title=setup.title,
        method=method_name(setup),
        has_logarithmic_windows=setup.windows.logarithmic,
        harmonics=setup.model._pair_harmonics(setup.dynamics),
        units=setup.units.name,
        energy=setup.energy,
        temperature=setup.temperature,
        initial_magnetisation=initial_magnetisation(setup),
        unit_system=setup.units,
        model_words=ModelWords() if is_reference(setup.settings.method) else setup.model._words,  # a user's text stays
        external_field=setup.point.field,
        sweep_point=setup.point,
        initial_state=setup.sampler.state,
        initial_kinetics=setup.kinetics,
        campaign_keys=dict(setup.settings) | setup.stepping_keys,
        input_columns=input_columns(setup),
        realisation_values=RealisationValues(samples.numbers, []),
    )
    if samples.request.theory and setup.is_native:
        result.notes += smoothing_notes(setup.state.df, setup.dynamics.potential)
    if not setup.is_native and "energy_uncertainty" in setup.model_facts:
        result.add_own("energy_uncertainty", setup.model_facts["energy_uncertainty"])
    result.add_own("t_end", samples.step * setup.dt, TIME)
    for name, value in (setup.point.openings | setup.point.variant).items():
        if name not in vars(result):  # as `harmonics` is
            result.add_own(name, value)
    result.add_own(setup.axis, setup.edges.copy(), setup.axis_unit, setup.axis)
    result.edges[:] = result.edges.round(12) + 0.0  # adding 0 turns −0 into 0
    result.add_unknown("magnetisation", "max_energy_error")
    result.add("history", {})
    return result


def _add_warnings(samples: Samples, result: SetupResult, measurement: Measurement) -> None:
    """Note any change of the user's code, a large error of the energy, and particles outside the bins."""
    setup = samples.setup
    if samples.windows and result.max_energy_error is None:
        result.add("max_energy_error", float(samples.standing["worst_energy_error"].max()))
    result.notes += _code_change_notes(setup)
    if warning := energy_warning(
        setup.dynamics, result.max_energy_error or 0.0, setup.units.time, advice_for(setup).dt
    ):
        result.notes.append(f"Warning: {warning}")
    is_by_bin = measurement.is_kinetic or is_reference(result.method)
    outside = result.get("outside_range") or 0.0
    if is_by_bin and outside > WORST_SHARE_OUTSIDE:
        result.notes.append(_outside_note(setup, outside))


def _outside_note(setup: Setup, share: float) -> str:
    """Say what share of the particles the bins miss. It is a warning unless hmfmpi fitted the range itself."""
    if "range" in (setup.settings["fitted_edges"] or ()):
        return (
            f"Up to {share:.0%} of the particles lie beyond the bins. What is given by bin is right for the rest. "
            "To cover them all, give a wider `range`, in a new campaign."
        )
    return (
        f"Warning: up to {share:.0%} of the particles lie outside `range`, so what is given by bin "
        "covers only the rest. Use a wider range, in a new campaign."
    )


def _code_change_notes(setup: Setup) -> Iterator[str]:
    """Yield a note for each time that the user's code was changed or dropped while this setup ran."""
    for change in setup.settings.code.changes:
        if steps := (change["steps"] or {}).get(setup.name):
            least, most, _ = steps
            what = "was dropped" if change["dropped"] else "changed its code"
            yield (
                f"{change['code']} {what} when the realisations stood at steps {least} to {most}, which is t = "
                f"{least * setup.time_per_step:g} to {most * setup.time_per_step:g}."
            )

"""The plateau: the |m| and T on which a run settles, beside Lynden-Bell's and Boltzmann's theories."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi.arrays import Flags, Reals
from hmfmpi.campaign.analysis.reduction import reduce_samples
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, HmfError, InputError
from hmfmpi.measurements.options import FIT_T
from hmfmpi.measurements.settling import SLOWEST_TIMES, advised_end, bath_time
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.fitting import Swept, between, sweeps
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import standard_error
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.distributions import Waterbag
from hmfmpi.theory.potential import HMF
from hmfmpi.units import DIMENSIONLESS, ENERGY, TIME
from hmfmpi.wording import rounded, rounded_theory

if TYPE_CHECKING:
    from hmfmpi.states.thermodynamics import Equilibrium
    from hmfmpi.theory.boltzmann import Phase

#: In standard units. The plateau is the second half of the run; but of no more than N/20, or 200, since collisions
#: move it later on. The first swings last until the time SETTLING.
SETTLING = 20
USUAL_END = 200
LATEST_SLOW_TIME = 0.05
#: A plateau still moves if its two halves differ by more than this in |m|, or by this share in T.
NOTABLE_CHANGE = 0.03
#: With fewer realisations than this, their scatter is a poor guide to the noise of that difference.
FEW_REALISATIONS = 4
#: However small |m| is, an unsteady state still moves if |m| grows by this factor from one half to the other.
NOTABLE_GROWTH = 2
#: Where |m| is only noise, its logarithm scatters by about this much.
NOISE_OF_LOG = 0.5
MOST_SWEEPS = 6  # in one figure
THEORIES = {
    "lynden_bell": style.Look(style.DRESSED, "-", "Lynden-Bell (a hypothesis)"),
    "boltzmann": style.Look("black", "--", "Boltzmann"),
}
Results = Sequence[SetupResult]


def _is_isolated(setup: Setup) -> bool:
    """Say whether a setup has one mass, no field and no bath, and a potential in which a cluster can form."""
    return max(setup.state.harmonics) > 0 and not (setup.point.field or _thermalises(setup))


def _thermalises(setup: Setup) -> bool:
    """Say whether a setup has a bath or several masses, which leave no plateau but the thermal one."""
    return bool(setup.dynamics.bath or setup.dynamics.species)


def _is_waterbag(setup: Setup) -> bool:
    """Say whether a setup is a warm, isolated waterbag, to which Lynden-Bell's theory applies."""
    is_flat = isinstance(setup.state.df, Waterbag) and not setup.settings.perturbation
    return is_flat and _is_isolated(setup) and setup.temperature > 0


def _theories_of(quantity: str) -> dict[str, str]:
    """Return the label of each theory of a plateau's quantity, by its path."""
    return {f"plateau/{name}/{quantity}": look.label for name, look in THEORIES.items()}


class Plateau(Measurement):
    """The companion that gives the plateau of a waterbag, a thermal state, a bath or several masses."""

    headline_numbers = (
        Headline(
            "plateau/magnetisation",
            r"the plateau's $|\mathbf{m}|$",
            _theories_of("magnetisation"),
            floor=lambda result: math.sqrt(math.pi / (4 * result.particles)),  # the mean |m| of random angles
            largest_noise=lambda result: result.particles**-0.25,  # which it nears at the critical temperature
        ),
        Headline("plateau/temperature", "the plateau's $T$", _theories_of("temperature")),
    )
    is_companion = True
    options = (FIT_T,)

    def joins(self, setup: Setup) -> bool:
        return _is_waterbag(setup) or _thermalises(setup) or (setup.kinetics.is_thermal and _is_isolated(setup))

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        result.add_unknown("plateau")
        if samples.has_history:
            setup = samples.setup
            add_plateau(samples, result, is_expected=bool(setup.state.magnetisation) and not setup.kinetics.is_steady)

    def answers(self, results: Results) -> list[Headline]:
        magnetisation, temperature = Plateau.headline_numbers
        return [magnetisation, temperature._replace(label=f"the plateau's {labels.temperature(results[0])}")]

    def summary(self, result: SetupResult) -> Iterator[str]:
        if not _has_plateau(result):
            return
        found = result.plateau
        symbol = labels.temperature(result)
        m, t = (rounded(found[name], found[f"{name}_error"]) for name in ("magnetisation", "temperature"))
        yield f"plateau, from t = {found.t_from:.4g} to {found.t_to:.4g}: |m| = {m}, {symbol} = {t}"
        for name, title in (("lynden_bell", "Lynden-Bell"), ("boltzmann", "Boltzmann")):
            if name in found:
                yield f"  {title}: {theory_text(result, name)}"
        yield from _later_motion(result)

    def sweep_summary(self, result: SetupResult) -> Iterable[str]:
        return ()

    def plots(self, analysis: Analysis) -> list[Plot]:
        by_energy = _sweeps_along(analysis.setups, "level", "energy")
        by_start = _sweeps_along(analysis.setups, "magnetisation", "initial_magnetisation")
        by_bath = _sweeps_along(analysis.setups, "bath_temperature", "bath_temperature")
        # Beside a caloric curve, the second shows the same points again, so a large one waits to be asked for.
        most = 3 if by_energy else MOST_SWEEPS
        return [
            Plot("caloric_curve", partial(_sweep_figure, "energy"), by_energy, MOST_SWEEPS, is_main=True),
            Plot("plateau", partial(_sweep_figure, "initial_magnetisation"), by_start, most, is_main=not by_energy),
            Plot("bath", partial(_sweep_figure, "bath_temperature"), by_bath, MOST_SWEEPS, is_main=True),
        ]


def _has_plateau(result: SetupResult) -> bool:
    """Say whether a setup has a plateau that is worth printing. One window would be the whole run."""
    return bool(result.get("plateau")) and result.history["t"].size > 1


def theory_text(result: SetupResult, theory: str) -> str:
    """Return a theory's |m| and T, with enough figures to be compared with the plateau's."""
    found = result.plateau
    m, t = (rounded_theory(found[theory][name], found[f"{name}_error"]) for name in ("magnetisation", "temperature"))
    return f"|m| = {m}, {labels.temperature(result)} = {t}"


def plateau_remarks(result: SetupResult) -> Iterator[str]:
    """Yield what a reader of a table of plateaus must know of this one: its window, and whether it lasts."""
    if _has_plateau(result):
        yield f"the plateau is the mean from t = {result.plateau.t_from:.4g} to {result.plateau.t_to:.4g}"
        yield from _later_motion(result)


def _later_motion(result: SetupResult) -> Iterator[str]:
    """Yield a line if |m| has left its plateau by the end of the run."""
    found = result.plateau
    late = result.history["magnetisation"][result.history["t"] > max(found.t_to, 0.9 * result.t_end)]
    if late.size and abs(late.mean() - found.magnetisation) > NOTABLE_CHANGE:
        yield f"  by the end, |m| has moved on to {late.mean():.3f}; `analyse --fit-t A B` moves the window"


def _chosen_windows(samples: Samples, notes: list[str], is_expected: bool) -> Flags:
    """Return a flag for each window that the plateau covers. If one `is_expected`, a note says why there is none."""
    setup = samples.setup
    if asked := samples.request.fit_t:
        chosen = np.zeros(samples.windows, bool)
        chosen[between(samples.centres * setup.time_per_step, asked)] = True
        if not chosen.any():
            notes.append(f"No plateau: no window lies between t = {asked[0]:g} and {asked[1]:g}. Widen --fit-t.")
        return chosen
    pace = math.sqrt(max(map(abs, setup.state.harmonics)))  # a stronger potential swings faster
    t = samples.centres * setup.dt / math.sqrt(setup.q / 2) * pace
    is_moved = _is_isolated(setup) and not setup.kinetics.is_thermal
    end = max(USUAL_END, LATEST_SLOW_TIME * setup.particles) if is_moved else t[-1]
    chosen = (t <= end) & (t >= max(SETTLING, min(end, t[-1]) / 2))
    if is_expected and not chosen.any():
        notes.append(
            f"No plateau: no window lies between t = {SETTLING / pace:g} and {max(end, USUAL_END) / pace:g}, "
            "in standard units. Use a later end, or shorter ones."
        )
    return chosen


def add_plateau(
    samples: Samples,
    result: SetupResult,
    is_expected: bool,
    temperatures: Reals | None = None,
    second_modes: Reals | None = None,
) -> Flags | None:
    """Add the plateau's |m| and T, with their theories. Return the windows that it covers, if there is one.

    `temperatures` and `second_modes`, which are |m₂|, are by realisation and window, if a probe has recorded them.
    """
    setup = samples.setup
    chosen = _chosen_windows(samples, result.notes, is_expected)
    if not chosen.any():
        return None
    probed = np.flatnonzero(chosen)[:: 1 + chosen.sum() // 64]
    sums = reduce_samples(samples, [chosen.astype(np.int64)], probed)
    means = {name: total / chosen.sum() for name, total in sums.weighted[0].items()}
    m = means["magnetisation"]
    t_0 = setup.q / 2
    if temperatures is not None:
        temperature = temperatures[:, chosen].mean(axis=1)
    elif "temperature" in means:
        temperature = means["temperature"]
    else:  # with one harmonic it follows from |m| and the energy
        swings = sums.probes["magnetisation"].var(axis=1)
        m_0 = result.initial_magnetisation
        temperature = 1 + setup.state.harmonics[0] * (m * m + swings - m_0 * m_0) / t_0

    phases = equilibrium_phases(setup, result.notes) if samples.request.theory else {}
    for number, one in enumerate(phases["boltzmann"].species if "boltzmann" in phases else ()):
        result.add(f"species/{number}/magnetisation_theory", one.magnetisation)

    series = {"|m|": sums.probes["magnetisation"], "T": sums.probes.get("temperature")}
    if second_modes is not None:
        series["|m₂|"] = second_modes[:, chosen]
    motion = (
        _trend(series, setup.particles)
        or _slow_bath(samples, float(m.mean()))
        or _slow_ordering(samples, float(m.mean()))
        or _growth(setup, sums.probes["magnetisation"])
    )
    if motion:
        if not samples.request.fit_t:
            result.notes.append(f"No plateau: {motion}. Use a later end, or choose a window with --fit-t.")
            return None
        result.notes.append(f"Warning: the plateau is not flat, which its error leaves out: {motion}.")

    first, last = samples.centres[chosen][[0, -1]] * setup.dt
    result.add("plateau/t_from", float(first), TIME)
    result.add("plateau/t_to", float(last), TIME)
    for name, values, unit in (("magnetisation", m, DIMENSIONLESS), ("temperature", temperature, ENERGY)):
        drift = float(remaining_drift(samples, sums.probes.get(name)))
        if drift and name == "magnetisation":
            result.add("plateau/magnetisation_drift", drift)
        result.add(f"plateau/{name}", float(values.mean()), unit)
        error = float(np.hypot(standard_error(values), drift))
        if reason := why_no_error(setup, name):
            _note_once(result.notes, reason)
        result.add(f"plateau/{name}_error", math.nan if reason else error, unit)
    for name, phase in phases.items():
        result.add(f"plateau/{name}/magnetisation", phase.magnetisation)
        of_mean_velocity = 0 if setup.dynamics.bath else setup.sampler.squared_mean_velocity
        result.add(f"plateau/{name}/temperature", (phase.temperature + of_mean_velocity) / t_0, ENERGY)
    return chosen


def why_no_error(setup: Setup, mean: str) -> str | None:
    """Return why heavy tails leave a mean of order u² no error, or None. An exact energy bounds every such mean."""
    return None if setup.settings.exact_energy else setup.kinetics.why_no_error(mean)


def _halves(values: Reals) -> list[Reals]:
    """Return each realisation's mean over the first half of the windows, and over the second."""
    return [half.mean(axis=1) for half in np.array_split(values, 2, axis=1)]


def remaining_drift(samples: Samples, values: Reals | None) -> Reals:
    """Return how far a mean may yet move under a bath or masses, which its error must cover.

    That is its change between the two halves of the plateau, or 0 if that is within twice its noise. `values` are by
    realisation and window, and perhaps by bin.
    """
    if not _thermalises(samples.setup) or samples.request.fit_t or values is None or values.shape[1] < 2:
        return np.zeros(())
    early, late = _halves(values)
    change = abs((late - early).mean(axis=0))
    return np.where(change > 2 * standard_error(late - early), change, 0.0)


def plateau_bias(result: SetupResult) -> float:
    """Return the part of the error of the plateau's |m| that comes from its drift."""
    return float(result.get("plateau/magnetisation_drift") or 0.0)


def _growth(setup: Setup, magnetisations: Reals) -> str | None:
    """Describe the growth of an instability whose |m| is still too small for `_trend`; or return None."""
    if setup.kinetics.is_steady or magnetisations.shape[1] < 2:
        return None
    early, late = _halves(magnetisations)
    if not (early.all() and late.all()):
        return None
    folds = np.log(late / early)
    if folds.mean() < max(math.log(NOTABLE_GROWTH), 3 * NOISE_OF_LOG / math.sqrt(len(folds))):
        return None
    return f"|m| grows {math.exp(folds.mean()):.2g}-fold from the first half of the window to its second"


def _trend(series: Mapping[str, Reals | None], particles: int) -> str | None:
    """Describe the first mean that differs between the two halves of a plateau, beyond its noise; or return None.

    `series` has each mean by realisation and window, under its symbol.
    """
    for symbol, values in series.items():
        if values is None or values.shape[1] < 2:
            continue
        early, late = _halves(values)
        changes = (late - early) / (early.mean() or 1) if symbol == "T" else late - early
        if len(changes) < FEW_REALISATIONS:
            noise = 1 / math.sqrt(particles * len(changes))
        else:
            noise = float(standard_error(changes))
        if abs(changes.mean()) > max(NOTABLE_CHANGE, 3 * noise):
            size = f"{changes.mean():+.0%}" if symbol == "T" else f"{changes.mean():+.2g}"
            return f"{symbol} changes by {size} from the first half of the window to its second"
    return None


def _slow_bath(samples: Samples, magnetisation: float) -> str | None:
    """Say when the bath will have acted, if that is after the end. So slow a change need not show within the run."""
    setup = samples.setup
    depth = abs(setup.state.harmonics[0]) * magnetisation + abs(setup.point.field)
    needed = SLOWEST_TIMES * bath_time(setup, depth or 1)
    if samples.step * setup.dt >= needed:
        return None
    return f"the bath needs a run until t = {advised_end(setup, needed):g} or so"


def _slow_ordering(samples: Samples, magnetisation: float) -> str | None:
    """Say why the HMF model's |m| has not settled in its bath, near the transition; or return None.

    A small change of m deepens the well, which changes m by `gain` times as much. So the particles' creep across the
    well takes 1/(1 − gain) times longer, and with a gain above 1 the change grows.
    """
    from scipy import special

    setup = samples.setup
    bath = setup.dynamics.bath
    is_plain = setup.dynamics.potential == HMF and not (setup.point.field or setup.dynamics.species)
    if not (bath and bath.temperature and is_plain and magnetisation):
        return None
    depth = magnetisation / bath.temperature
    mean_cosine = special.i1e(depth) / special.i0e(depth)
    gain = (1 - mean_cosine / depth - mean_cosine**2) / bath.temperature
    if gain >= 1:
        return f"|m| = {magnetisation:.2g} is unstable in this bath, and has yet to grow"
    creep = bath.friction * setup.q / 2 / (bath.temperature + magnetisation)
    needed = SLOWEST_TIMES * creep / (1 - gain)
    if samples.step * setup.dt >= needed:
        return None
    return f"|m| settles slowly in this bath, and needs a run until t = {advised_end(setup, needed):g} or more"


def equilibrium_phases(setup: Setup, notes: list[str]) -> dict[str, "Phase"]:
    """Return Boltzmann's and Lynden-Bell's states, by name. A note says why one is missing."""
    phases: dict[str, Phase] = {}
    if why_no_error(setup, "temperature") and not setup.dynamics.bath:
        _note_once(notes, "No theory of the plateau: F's tails scatter the draws' energies widely. Use exact_energy.")
        return phases
    if setup.point.field:
        _note_once(notes, "No Boltzmann's state: hmfmpi solves for it only without an external field.")
    else:
        try:
            phases["boltzmann"] = thermal_equilibrium(setup).boltzmann
        except (InputError, ConvergenceError) as error:  # it is too cold, or the solver fails
            _note_once(notes, f"No Boltzmann's state: {error}")
    if _is_waterbag(setup):
        from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

        m_0 = math.sqrt(setup.state.squared_mode(1))
        try:
            phases["lynden_bell"] = lynden_bell(setup.energy, m_0, half_arc(m_0), setup.dynamics.potential)
        except ConvergenceError as error:
            _note_once(notes, str(error))
    elif isinstance(setup.state.df, Waterbag) and not _thermalises(setup):
        _note_once(notes, "No Lynden-Bell state: it needs a warm waterbag, an attraction, and no field or ripple.")
    return phases


def _note_once(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)


def thermal_equilibrium(setup: Setup) -> "Equilibrium":
    """Return the thermal equilibrium at the bath's temperature, or else at the setup's energy."""
    from hmfmpi.states.thermodynamics import equilibrium

    system: dict[str, Any] = {"harmonics": setup.state.harmonics}
    if species := setup.dynamics.species:
        system |= {"masses": [one.mass for one in species], "shares": [one.size / setup.particles for one in species]}
    if bath := setup.dynamics.bath:
        return equilibrium(temperature=bath.temperature, **system)
    return equilibrium(setup.sampler.rest_energy, **system)


def window_text(results: Results) -> str:
    """Return the words of a title that say which times the plateaus cover."""
    windows = {(f"{r['plateau/t_from']:.4g}", f"{r['plateau/t_to']:.4g}") for r in results}
    first, last = min(r["plateau/t_from"] for r in results), max(r["plateau/t_to"] for r in results)
    return f"{'mean from' if len(windows) == 1 else 'means within'} $t = {first:.4g}$ to ${last:.4g}$"


def _sweeps_along(results: Results, along: Swept, shown: str) -> list[list[SetupResult]]:
    """Return the sweeps in N and `along` one more key, over which the attribute that is `shown` changes."""
    groups = sweeps((result for result in results if result.get("plateau")), "particles", along)
    return [group for group in groups if len({getattr(result, shown, None) for result in group}) > 1]


def _has_curves(swept: str, group: Results) -> bool:
    """Say whether the theories can be found between a sweep's setups, and quickly."""
    first = group[0]
    is_hmf = first.initial_kinetics.potential == HMF
    if swept == "initial_magnetisation":  # U must follow from M₀
        return is_hmf and "species/0/mass" not in first.arrays and not first.initial_kinetics.is_thermal
    return is_hmf or not any("lynden_bell" in result["plateau"] for result in group)


def _theory_marks(swept: str, group: Results) -> dict[str, dict[float, "Phase"]]:
    """Return each theory's state at the setups' own places along a sweep."""
    from hmfmpi.theory.boltzmann import Phase

    found: dict[str, dict[float, Phase]] = {}
    for result, name in product(group, THEORIES):
        if theory := result["plateau"].get(name):
            scale = 1 if result.units == "standard" else result.q / 2
            found.setdefault(name, {})[result[swept]] = Phase(theory.magnetisation, theory.temperature * scale)
    return found


def _theory_lines(swept: str, group: Results, groups: int) -> dict[str, dict[float, "Phase"]]:
    """Return each theory's state at each place along a sweep. Either U or a temperature is linear there."""
    from hmfmpi.states.thermodynamics import equilibrium

    first = group[0]
    names = [name for name in THEORIES if any(name in result["plateau"] for result in group)]
    if not names:
        return {}
    system: dict[str, Any] = {"harmonics": first.harmonics}
    if "species/0/mass" in first.arrays:
        system |= {"masses": [one.mass for one in first.species], "shares": [one.share for one in first.species]}
    ends = sorted(
        [r[swept], r.energy, r.q / 2, r.initial_magnetisation, r.sweep_point.bath_temperature or 0] for r in group
    )
    is_violent = "lynden_bell" in names
    is_quick = first.initial_kinetics.potential == HMF and not is_violent
    is_by_energy = swept == "energy" or bool(first.campaign_keys["energy"])
    found: dict[str, dict[float, Phase]] = {name: {} for name in names}

    def solve(place: Reals) -> list[bool]:
        """Add each theory's state at one place, and say which of them are magnetised."""
        x, energy, t_0, m_0, bath = place
        with suppress(HmfError):
            if first.sweep_point.bath_temperature is not None:
                states = equilibrium(temperature=bath, **system)
            else:
                level = energy if is_by_energy else (t_0 + 1 - m_0**2) / 2
                states = equilibrium(level, m_0 if is_violent else None, **system)
            for name in names:
                found[name][x] = getattr(states, name)
        return [phases[x].magnetisation > 0 for phases in found.values() if x in phases]

    places = np.linspace(ends[0], ends[-1], 201 if is_quick else min(41, 5 + 48 // groups))
    magnetised = list(map(solve, places))
    for step in range(len(places) - 1):
        if magnetised[step] != magnetised[step + 1]:  # one straight line would misplace the transition
            for place in np.linspace(places[step], places[step + 1], 9)[1:-1]:
                solve(place)
    return {name: dict(sorted(phases.items())) for name, phases in found.items()}


def _sweep_figure(swept: str, groups: Sequence[Results], figure: style.Figure) -> None:
    """Draw the plateau's |m| and T against the attribute that is `swept`, with the theories."""
    figure.set_size_inches(7.0, 3.4)
    panels = dict(zip(("magnetisation", "temperature"), figure.subplots(1, 2), strict=True))
    colours = iter(style.shades(sum(len({result.particles for result in group}) for group in groups)))
    for group in groups:
        for n in sorted({result.particles for result in group}):
            colour = next(colours)
            chosen = [result for result in group if result.particles == n]
            label = f"plateau, $N = {n}$" if len(groups) == 1 else f"$N = {n}$, {_shared_label(swept, group)}"
            for name, panel in panels.items():
                scale = [r.q / 2 if name == "temperature" and r.units != "standard" else 1 for r in chosen]
                y, error = (np.multiply([r[f"plateau/{name}{end}"] for r in chosen], scale) for end in ("", "_error"))
                style.points(panel, [result[swept] for result in chosen], y, error, colour, label)
        has_curves = _has_curves(swept, group)
        theories = _theory_lines(swept, group, len(groups)) if has_curves else _theory_marks(swept, group)
        draw = style.curve if has_curves else style.marks
        for theory, phases in theories.items():
            is_its_own = len(groups) > 1 and (
                theory == "lynden_bell" or swept != "energy" or group[0].sweep_point.variant
            )
            for name, panel in panels.items():
                values = [getattr(phase, name) for phase in phases.values()]
                draw(panel, THEORIES[theory], list(phases), values, colour if is_its_own else None)

    axis_labels = {"energy": "$U$ (standard units)", "bath_temperature": "the bath's $T$ (standard units)"}
    along = axis_labels.get(swept, "$M_0$")
    title = _shared_label(swept, groups[0]) if len(groups) == 1 else ""
    panels["magnetisation"].set(xlabel=along, ylabel=style.MAGNETISATION, title=title)
    window = window_text([result for group in groups for result in group])
    panels["temperature"].set(xlabel=along, ylabel="$T$ (standard units)", title=window)
    style.shared_legend(figure)


def _shared_label(swept: str, group: Results) -> str:
    """Return a label for what the setups of a sweep have in common."""
    if swept != "energy":
        return f"from {labels.level(group[0])}"
    variant = group[0].sweep_point.variant_title
    if all(result.initial_kinetics.is_thermal for result in group):
        return f"from thermal equilibrium{variant}"
    start = {result.initial_magnetisation for result in group}
    return (f"$M_0 = {start.pop():g}$" if len(start) == 1 else "from steady states") + variant

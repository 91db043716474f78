"""Snapshots: their arrays in the results, and a file for each time, in the form from which a campaign can start."""

import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.snapshot_observer import MOST_SHOWN, Snapshots
from hmfmpi.nbody.species import masses_of
from hmfmpi.results import labels, portraits, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.store.table_reader import open_tables
from hmfmpi.units import TIME, VELOCITY, Unit
from hmfmpi.wording import plural

_PIECE = 2**20  # particles


class WholeStates(Measurement):
    """The companion that keeps all the particles of the first realisations, at the times of the key `snapshots`."""

    is_companion = True
    suits_any_model = True

    def observers(self, setup: Setup) -> list[Snapshots]:
        steps, realisations = setup.snapshot_keys.values()
        shown = min(setup.particles, MOST_SHOWN) if setup.settings.split else setup.particles
        return [Snapshots(shown, steps, realisations)] if steps else []

    def warnings(self, setup: Setup) -> Iterator[str]:
        if late := sum(step > setup.steps for step in setup.snapshot_keys["snapshots"] or ()):
            yield f"{late} of the snapshots lie past the end, and are taken only if it is extended."

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        for observer in self.observers(samples.setup):
            result.add_unknown("snapshots")
            _add_snapshots(samples, result, observer)

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = [result for result in analysis.setups if result.get("snapshots")]
        times = [(result, time) for result in shown for time in range(result.snapshots.t.size)]
        return [Plot("snapshots", _snapshots_figure, times, 4, is_main=True)]


def _add_snapshots(samples: Samples, result: SetupResult, observer: Snapshots) -> None:
    """Add the snapshots that every kept realisation has reached, and attach a file for each time."""
    setup = samples.setup
    reached = samples.standing["step"][: observer.realisations]
    times = int(observer.windows(np.arange(reached.size), reached).min()) if reached.min() else 0
    if not times:
        return
    windows = np.full(reached.size, times)
    both = samples.gather(observer.table, lambda rows: np.stack([rows["theta"], rows["u"]], axis=1), windows)
    result.add("snapshots/t", observer.steps[:times].astype(float) * setup.dt, TIME, "t")
    result.add("snapshots/theta", both[:, :, 0].swapaxes(0, 1), Unit("radian"), "t", "state", "particle")
    result.add("snapshots/u", both[:, :, 1].swapaxes(0, 1), VELOCITY, "t", "state", "particle")
    if setup.sampler.species:  # such a setup is never split, so all its particles are shown
        result.add("snapshots/mass", masses_of(setup.sampler.species, setup.particles), Unit(), "particle")
    if observer.particles < setup.particles:
        result.notes.append(f"The snapshots' .npz files hold all the particles; the rest show {observer.particles}.")
    paths = [table.path for table in samples.tables[observer.table]]
    for place, (t, step) in enumerate(zip(result["snapshots/t"], observer.steps.tolist(), strict=False)):
        name = f"snapshot_{result.name}_t{t:.12g}.npz"
        if observer.particles < setup.particles:
            groups = [f"{setup.group}/{observer.whole(number, step)}" for number in range(reached.size)]
            result.attachments[name] = partial(_copy_split_snapshot, setup, paths, groups)
        else:
            result.attachments[name] = partial(_save_snapshot, setup, result, place)


def _save_snapshot(setup: Setup, result: SetupResult, place: int, file: BinaryIO) -> None:
    """Write the snapshot at this place in the list of times, as an .npz file."""
    arrays = {name: result[f"snapshots/{name}"][place] for name in ("theta", "u")}
    if "mass" in result.snapshots:
        arrays["mass"] = result.snapshots.mass
    np.savez(file, **arrays, u_units=setup.units.label(VELOCITY))


def _copy_split_snapshot(setup: Setup, paths: Sequence[Path], groups: Sequence[str], file: BinaryIO) -> None:
    """Copy split realisations from the checkpoints to an .npz file, a piece at a time."""
    homes: dict[str, Path] = {}
    for path in paths:
        with open_tables(path) as stored:
            homes |= {group: path for group in groups if group in stored}
    header = {"descr": "<f8", "fortran_order": False, "shape": (len(groups), setup.particles)}
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open("u_units.npy", "w") as member:
            np.save(member, setup.units.label(VELOCITY))
        for name, unit in (("theta", 1.0), ("u", setup.units.speed)):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for group in groups:
                    with open_tables(homes[group]) as stored:
                        for start in range(0, setup.particles, _PIECE):
                            member.write((stored[group + name][start : start + _PIECE] * unit).data)


def _snapshots_figure(chosen: Sequence[tuple[SetupResult, int]], figure: style.Figure) -> None:
    """Draw a row for each snapshot: the first realisation's phase space, and the velocities of them all."""
    figure.set_size_inches(7.0, 2.3 * len(chosen) + 0.3)
    rows = figure.subplots(len(chosen), 2, squeeze=False, sharey="row", width_ratios=(2.2, 1))
    for (space, histogram), (result, time) in zip(rows, chosen, strict=True):
        theta, u = result.snapshots.theta[time], result.snapshots.u[time]
        reach = 1.05 * float(abs(u).max()) or 1.0
        portraits.of_particles(space, theta[0], u[0], style.velocity(result.units), reach)
        space.set_title(f"{labels.title(result)}, $t = {style.number(result.snapshots.t[time], 4)}$")

        counts, edges = np.histogram(u, int(np.clip(np.sqrt(u.size) / 2, 5, 50)), (-reach, reach))
        scale = u.size * np.diff(edges)
        middles = (edges[1:] + edges[:-1]) / 2
        histogram.errorbar(
            np.where(counts, counts, np.nan) / scale,
            middles,
            xerr=np.sqrt(counts) / scale,
            fmt="o",
            markersize=2,
            color=style.MEASURED,
            elinewidth=0.7,
        )
        histogram.set(
            xlim=(min(0.5 * counts[counts > 0].min(), 0.02 * counts.max()) / scale[0], 2 * counts.max() / scale[0]),
            xlabel=f"$F({style.speed(result.units)})$",
            xscale="log",
            title=f"{plural(len(u), 'realisation')}, Poisson errors",
        )
        axis = result.initial_kinetics.axis
        if axis.name != "e":  # the particles are counted by what is drawn here
            space.set_ylabel(axis.label(result.units))
            histogram.set_xlabel(axis.density_label(result.units))

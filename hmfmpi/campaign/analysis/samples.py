"""What an estimator works from: one setup's stored records, and the ranks that share the reading of them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.campaign.analysis.request import Request
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.results import statistics
from hmfmpi.results.fitting import between
from hmfmpi.results.realisation_values import Dimension, Series
from hmfmpi.states.sampling import Stream
from hmfmpi.store.stored_columns import StoredColumn
from hmfmpi.store.table_reader import Table, my_chunks
from hmfmpi.units import TIME, Unit

_CHUNK_BYTES = 2**23


class Samples:
    """One setup's records. All ranks call its methods together, and get the same numbers whatever their count."""

    def __init__(
        self, team: Team, setup: Setup, standing: Records, tables: Mapping[str, Sequence[Table]], request: Request
    ) -> None:
        self.team = team
        self.setup = setup
        self.standing = standing
        self.tables = tables
        self.request = request
        self.observers = {observer.table: observer for observer in setup.observers}
        steps = standing["step"]
        # Realisations that run abreast count once they are half as far as the furthest; others, once finished.
        if setup.keeps_states:
            self.included = (2 * steps >= steps.max()) & (steps > 0)
        else:
            self.included = steps == setup.steps
        self.numbers = np.flatnonzero(self.included)
        self.realisations = self.numbers.size
        self.step = int(steps[self.included].min()) if self.realisations else 0
        self.windows = int(setup.windows.closed(np.array(self.step)))
        # By window of the history: how often it was sampled, and the mean and standard deviation of those steps.
        ends, self.counts, strides = setup.windows.sampling(np.arange(self.windows), setup.particles)
        self.centres = ends.astype(float) - strides * (self.counts - 1) / 2
        self.spreads = strides.astype(float) * np.sqrt((self.counts * self.counts - 1) / 12)

    @property
    def has_history(self) -> bool:
        """Whether any window of the history has been recorded."""
        return bool(self.windows) and isinstance(self.setup.driver, LeftCounts)

    def chunks(self, table: str, windows: Integers) -> Iterator[Records]:
        """Yield this rank's share of a table's rows: of each realisation, its first `windows`. It is not collective."""
        return my_chunks(
            self.team, self.tables[table], _CHUNK_BYTES // self.observers[table].record_type.itemsize, windows
        )

    def records(self, name: str, column: str) -> Reals:
        """Return a column of the Probe `name`, by realisation and window: the sum of its looks in that window."""
        return self.gather(self._probe(name).table, lambda rows: rows[column])

    def means(self, name: str, column: str) -> Reals:
        """Return a column of the Probe `name` as the mean of each window's looks. Windows with none are left out."""
        sums = self.records(name, column)
        looks, _ = self.looks(name)
        components = tuple(range(1, sums.ndim - 1))
        return sums[:, looks > 0] / np.expand_dims(looks[looks > 0], components)

    def times(self, name: str) -> Reals:
        """Return the mean time of the Probe's looks, for each window that `means` gives."""
        looks, steps = self.looks(name)
        return steps[looks > 0] * self.setup.dt

    def looks(self, name: str) -> tuple[Integers, Reals]:
        """Return, by window, how often the Probe looked and the mean of those steps."""
        every = getattr(self._probe(name), "every", None)
        if not every:
            return self.counts, self.centres
        taken = self.setup.windows.ends(np.arange(self.windows + 1)) // every
        return np.diff(taken), (taken[:-1] + 1 + taken[1:]) / 2 * every

    def _probe(self, name: str) -> Observer:
        if f"{name}/" not in self.observers:
            known = ", ".join(table[:-1] for table in self.observers if table) or "none"
            raise InputError(f"No Probe is called {name!r}. This measurement has: {known}.")
        return self.observers[f"{name}/"]

    def gather(self, table: str, pick: Callable[[Records], Reals], windows: Integers | None = None) -> Reals:
        """Return what ``pick(rows)`` makes of a table's rows, by realisation and window."""
        observer = self.observers[table]
        if windows is None:
            windows = self.included * observer.windows(np.array(0), np.array(self.step))
        shape = np.shape(pick(np.zeros(1, observer.record_type)))[1:]
        places = np.cumsum(windows > 0) - 1  # of each realisation, among those that have any window
        values = np.zeros((places[-1] + 1, windows.max(), *shape))
        with self.team.together():
            for rows in self.chunks(table, windows):
                if rows.size:
                    values[places[rows["realisation"]], rows["window"]] += pick(rows)
        for piece in np.array_split(values.reshape(-1), math.ceil(values.nbytes / 2**26) or 1):
            piece[:] = self.team.allreduce(piece)  # only one rank's term is not 0
        return values

    def series(
        self,
        group: str,
        name: str,
        table: str,
        column: str,
        unit: Unit,
        *dimensions: Dimension,
        divisor: ArrayLike = 1,
        part: int | None = None,
        windows: Integers | None = None,
        steps: Reals | None = None,
    ) -> Series:
        """Describe a table's column over `divisor`, by realisation and time, for `Analysis.realisations`.

        It covers all the `windows` unless some are given. `steps` has the time of every window, by default the
        history's. The column's own `dimensions` need not be named. `part` is a place on the last of them, to take.
        """
        units = self.setup.units
        windows = np.arange(self.windows) if windows is None else windows
        steps = self.centres if steps is None else steps
        shape = self.observers[table].record_type[column].shape
        components = shape if part is None else shape[:-1]
        values = StoredColumn(
            tables=[one._replace(path=one.path.absolute()) for one in self.tables.get(table, ())],
            name=column,
            realisations=self.numbers,
            windows=windows,
            components=components,
            divisor=np.asarray(divisor) / units.speed**unit.power,
            part=part,
        )
        t = Dimension("t", steps[windows] * self.setup.dt * units.speed**TIME.power, units.label(TIME))
        dimensions = dimensions or tuple(Dimension(f"{name}_axis{axis}") for axis in range(len(components)))
        return Series(group, name, values, units.label(unit), (t, *dimensions))

    def replicates(self, values: Reals, notes: list[str]) -> Reals:
        """Return plain bootstrap replicates of the mean over the first axis, which is by realisation.

        Their scatter is less than the error, by `statistics.bootstrap_factor`. Any caveat goes to `notes`.
        """
        count = self.setup.settings.bootstrap
        flat = values.reshape(len(values), -1)
        notes += [note for note in statistics.bootstrap_notes(len(values), count) if note not in notes]
        replicates = statistics.replicates(self.team, flat, count, partial(self.setup.sampler.stream, Stream.BOOTSTRAP))
        return replicates.reshape(-1, *values.shape[1:])

    def bootstrap(self, values: Reals, notes: list[str]) -> Reals:
        """Return `replicates` that are spread about the mean, so that their scatter is its error."""
        replicates = self.replicates(values, notes)
        if len(values) == 1:
            return replicates
        mean = values.mean(axis=0)
        return mean + statistics.bootstrap_factor(len(values)) * (replicates - mean)

    def mean_and_replicates(self, values: Reals, notes: list[str]) -> Reals:
        """Return the mean over the first axis, which is by realisation, and below it the plain `replicates`.

        Whatever is computed from each row alike has its estimate in the first row. `SetupResult.add_with_error` takes
        such rows, and finds the error from the scatter of the others.
        """
        return np.concatenate([values.mean(axis=0)[None], self.replicates(values, notes)])

    def fit_windows(self) -> slice | None:
        """Return the windows of the history that lie in the fit range, or None if no range was given."""
        asked = self.request.fit
        if not asked:
            return None
        per_step = self.setup.tau_per_step if asked.in_slow_time else self.setup.time_per_step
        if np.isnan(per_step):
            raise InputError(f"The model {self.setup.model._title} has no slow time. Give the fit range in t.")
        return between(self.centres * per_step, (asked.start, asked.end))


class UnstoredSamples(Samples):
    """Records that were never stored, as those of `plan`'s pilot. They are on one rank, in `rows` by table."""

    def __init__(self, setup: Setup, standing: Records, rows: Mapping[str, Records], request: Request) -> None:
        super().__init__(Team(), setup, standing, {}, request)
        self.rows = rows

    def chunks(self, table: str, windows: Integers) -> Iterator[Records]:
        rows = self.rows[table]
        yield rows[rows["window"] < windows[rows["realisation"]]]

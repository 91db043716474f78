"""One rank's share of a split realisation: its drawing, its stepping, and the tables in which it is stored."""

import hashlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Reals, Records
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.streams import Stream, stream
from hmfmpi.nbody.blocks import LIMBS, Share
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.snapshots import MOST_SHOWN, Snapshots
from hmfmpi.nbody.particles import aligned
from hmfmpi.nbody.scheme import BLOCK
from hmfmpi.parallel.team import Team
from hmfmpi.storage.reading import open_tables

_READ = 2**21  # particles at a time
_STAGGER = 80  # particles, so that the four rows do not compete for the same sets of a cache


def bounds(particles: int, rank: int, ranks: int) -> tuple[int, int]:
    """A rank's first particle, and the one after its last. It has whole blocks, or none."""
    blocks = -(-particles // BLOCK)
    return min(blocks * rank // ranks * BLOCK, particles), min(blocks * (rank + 1) // ranks * BLOCK, particles)


class SplitIntegrator(Integrator):
    """Holds the particles of one realisation at a time. All ranks call its methods together, with equal states."""

    def __init__(self, team: Team, setup: Setup) -> None:
        super().__init__(setup.dynamics, setup.observers)
        self.team, self.setup, self.kind = team, setup, np.dtype(setup.dynamics.stored.angle)
        self.first, self.end = bounds(setup.particles, team.rank, team.size)
        self.count, self.handles = self.end - self.first, team.handles()
        self.waves: NDArray | None = None  # the cosines and sines
        with team.together():
            self.rows = aligned((2, -(-self.count // BLOCK) * BLOCK + _STAGGER), self.kind)
        self.angle, self.velocity = (
            self.rows[0, : self.count],
            self.rows[1, : self.count].view(setup.dynamics.stored.velocity),
        )

    @property
    def tables(self) -> dict[str, NDArray]:
        """This rank's rows of the state file's tables."""
        return {f"{self.setup.group}/particles/{name}": getattr(self, name) for name in ("angle", "velocity")}

    def draw(self, number: int) -> Records:
        """The state at step 0. If the velocities must be adjusted, the particles are drawn twice."""
        shift, factor = self.setup.initial.adjustment(lambda: self._sums(number))
        with self.team.together():
            for piece, theta, u in self._drawn(number):
                self.angle[piece], self.velocity[piece] = self.stored(theta, (u - shift) * factor)
        state = np.zeros((), self.state_type)
        state["realisation"] = number
        return state

    def load(self, path: Path) -> None:
        """From a state file, whatever the ranks that wrote it."""
        with self.team.together(), open_tables(path) as file:
            for name, mine in self.tables.items():
                for start in range(0, self.count, _READ):
                    mine[start : start + _READ] = file[name][
                        self.first + start : min(self.first + start + _READ, self.end)
                    ]

    def digest(self) -> bytes:
        """The sum of each block's SHA-256, which covers its place too."""
        total = 0
        for start in range(0, self.count, BLOCK):
            hashed = hashlib.sha256((self.first + start).to_bytes(8, "little"))
            hashed.update(self.angle[start : start + BLOCK].data)
            hashed.update(self.velocity[start : start + BLOCK].data)
            total += int.from_bytes(hashed.digest())
        return (sum(self.team.gather(total)) % 2**256).to_bytes(32)

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        """Of the first particles alone, which are a fair sample."""
        shown = np.zeros((2, min(self.setup.particles, MOST_SHOWN)))
        mine = shown[:, self.first : self.end]
        mine += self.restored(self.angle[: mine.shape[1]], self.velocity[: mine.shape[1]])
        theta, u = self.team.allreduce(shown)  # only one rank's term is not 0
        return theta, u

    def whole(self, snapshots: Snapshots, number: int, step: int) -> dict[str, Reals]:
        """This rank's rows of a snapshot's tables. They take the memory of the cosines and sines."""
        self.waves, group = None, f"{self.setup.group}/{snapshots.whole(number, step)}"
        with self.team.together():
            return dict(zip((f"{group}theta", f"{group}u"), self.restored(self.angle, self.velocity), strict=True))

    def _drawn(self, number: int) -> Iterator[tuple[slice, Reals, Reals]]:
        for start in range(self.first, self.end, BLOCK):
            random, count = (
                stream(Stream.BLOCKS, self.setup.settings["seed"], self.setup, number, start // BLOCK),
                min(BLOCK, self.end - start),
            )
            yield slice(start - self.first, start - self.first + count), *self.setup.initial.independent(random, count)

    def _sums(self, number: int) -> tuple[float, float, list[float]]:
        totals = np.full(2 + 2 * self.dynamics.potential.highest, Fraction(0))
        for _, theta, u in self._drawn(number):
            waves = (np.exp(1j * k * theta) for k in range(1, self.dynamics.potential.highest + 1))
            totals += [Fraction(term.sum()) for term in (u, u * u, *(part for z in waves for part in (z.real, z.imag)))]
        mean, square, *modes = np.sum(self.team.gather(totals), axis=0) / self.setup.particles
        return (
            float(mean),
            float(square - mean**2),
            [float(x * x + y * y) for x, y in zip(modes[::2], modes[1::2], strict=True)],
        )

    def _unpack(self, state: Records) -> Share:
        if self.waves is None:
            with self.team.together():
                self.waves = aligned((2, self.rows.shape[1] + 2 * _STAGGER), self.kind)[:, 2 * _STAGGER :]
        rows, limbs = (*self.rows, *self.waves), np.zeros(LIMBS * len(self.model.scales), np.int64)
        return Share(
            self.setup.particles,
            self.count,
            rows,
            self.team.is_root,
            self.handles,
            limbs,
            np.zeros(16, np.int64),
        )

    def _repack(self, particles: tuple, state: Records) -> None:
        """They were stepped in place."""

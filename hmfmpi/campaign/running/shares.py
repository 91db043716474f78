"""One rank's share of a split realisation: its drawing, its stepping, and the tables in which it is stored."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Reals, Records
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.blocks import LIMBS, Share
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.snapshot_observer import MOST_SHOWN
from hmfmpi.nbody.particles import aligned_zeros
from hmfmpi.nbody.scheme import BLOCK, Dynamics
from hmfmpi.states.sampling import Sampler, Totals
from hmfmpi.store.table_reader import open_tables

_PARTICLES_PER_READ = 2**21
_STAGGER = 80  # particles, so that the four rows do not compete for the same sets of a cache


def block_count(particles: int) -> int:
    """Return the number of blocks that hold so many particles. The last one may be partly empty."""
    return -(-particles // BLOCK)


def share_bounds(particles: int, rank: int, ranks: int) -> tuple[int, int]:
    """Return the numbers of a rank's first particle and of the one after its last. It has whole blocks, or none."""
    blocks = block_count(particles)
    first = blocks * rank // ranks * BLOCK
    end = blocks * (rank + 1) // ranks * BLOCK
    return min(first, particles), min(end, particles)


class SplitIntegrator(Integrator):
    """An integrator that holds one rank's share of one realisation at a time.

    All ranks call its methods together, with equal states.
    """

    def __init__(self, team: Team, dynamics: Dynamics, observers: Sequence[Observer]) -> None:
        super().__init__(dynamics, observers)
        self.team = team
        self.kind = np.dtype(dynamics.stored.angle)
        self.first, self.end = share_bounds(dynamics.particles, team.rank, team.size)
        self.count = self.end - self.first
        self.handles = team.handles()
        self.waves: NDArray | None = None  # the cosines and sines
        with team.together():
            self.rows = aligned_zeros((2, block_count(self.count) * BLOCK + _STAGGER), self.kind)
        self.angle = self.rows[0, : self.count]
        self.velocity = self.rows[1, : self.count].view(dynamics.stored.velocity)

    def arrays(self, state: Records) -> tuple[NDArray, NDArray]:
        return self.angle, self.velocity

    def state_tables(self, group: str) -> dict[str, NDArray]:
        """Return this rank's rows of a checkpoint's tables of particles, by their paths."""
        return {f"{group}/particles/angle": self.angle, f"{group}/particles/velocity": self.velocity}

    def draw(self, sampler: Sampler, number: int) -> Records:  # type: ignore[override]
        """Draw this rank's particles of a realisation, and return the rest of its state.

        If the velocities must be adjusted, the particles are drawn twice.
        """
        shift, factor = sampler.adjustment(lambda: self._totals(sampler, number))
        with self.team.together():
            for piece, theta, u in self._draw_blocks(sampler, number):
                self.angle[piece], self.velocity[piece] = self.to_stored(theta, (u - shift) * factor)
        state = np.zeros((), self.state_type)
        state["realisation"] = number
        return state

    def load(self, path: Path, group: str) -> None:
        """Read this rank's particles from a checkpoint."""
        with self.team.together(), open_tables(path) as file:
            for name, mine in self.state_tables(group).items():
                for start in range(0, self.count, _PARTICLES_PER_READ):
                    end = min(start + _PARTICLES_PER_READ, self.count)
                    mine[start:end] = file[name][self.first + start : self.first + end]

    def digest(self) -> bytes:
        """Return a digest of all ranks' particles: the sum of each block's SHA-256, which covers its place too."""
        total = 0
        for start in range(0, self.count, BLOCK):
            hashed = hashlib.sha256((self.first + start).to_bytes(8, "little"))
            hashed.update(self.angle[start : start + BLOCK].data)
            hashed.update(self.velocity[start : start + BLOCK].data)
            total += int.from_bytes(hashed.digest())
        return (sum(self.team.gather(total)) % 2**256).to_bytes(32)

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        """Return the angles and velocities of the first particles alone, which are a fair sample."""
        shown = np.zeros((2, min(self.dynamics.particles, MOST_SHOWN)))
        mine = shown[:, self.first : self.end]
        mine += self.from_stored(self.angle[: mine.shape[1]], self.velocity[: mine.shape[1]])
        theta, u = self.team.allreduce(shown)  # only one rank's term is not 0
        return theta, u

    def snapshot_tables(self, group: str) -> dict[str, Reals]:
        """Return this rank's rows of a snapshot's tables. They take the memory of the cosines and sines."""
        self.waves = None
        with self.team.together():
            theta, u = self.from_stored(self.angle, self.velocity)
        return {f"{group}theta": theta, f"{group}u": u}

    def _draw_blocks(self, sampler: Sampler, number: int) -> Iterator[tuple[slice, Reals, Reals]]:
        """Yield each of this rank's blocks: its place in the share, its angles and its velocities."""
        for start in range(self.first, self.end, BLOCK):
            theta, u = sampler.block(number, start // BLOCK)
            yield slice(start - self.first, start - self.first + u.size), theta, u

    def _totals(self, sampler: Sampler, number: int) -> Totals:
        """Return the totals of a realisation as it is drawn, over all ranks."""
        blocks = range(self.first // BLOCK, block_count(self.end)) if self.count else range(0)
        mine = sampler.sums(number, blocks)
        return sampler.totals(np.sum(self.team.gather(mine), axis=0))

    def unpack(self, state: Records) -> Share:
        if self.waves is None:
            with self.team.together():
                self.waves = aligned_zeros((2, self.rows.shape[1] + 2 * _STAGGER), self.kind)[:, 2 * _STAGGER :]
        return Share(
            n=self.dynamics.particles,
            held=self.count,
            rows=(*self.rows, *self.waves),
            is_root=self.team.is_root,
            mpi=self.handles,
            limbs=np.zeros(LIMBS * len(self.parameters.scales), np.int64),
            request=np.zeros(16, np.int64),
            board=np.zeros((0, 0), np.int64),
            seat=0,
        )

    def repack(self, particles: tuple, state: Records) -> None:
        """Do nothing, since the particles were stepped in place."""

"""Tells how far a job is: a bar on a terminal, plain lines in a log, and the record that `status` reads."""

import os
import time

from hmfmpi.hpc.durations import percent, spoken
from hmfmpi.hpc.launcher import launch
from hmfmpi.hpc.local_ranks import usable_cores
from hmfmpi.hpc.team import Team
from hmfmpi.hpc.terminal import progress_bar
from hmfmpi.store.folder import Activity, Folder

SLOW_DISK = 2e8  # bytes a second
LONG = 20  # seconds


class Progress:
    """Only the root rank's does anything."""

    def __init__(self, team: Team, folder: Folder, cost: float, cost_left: float, can_share: bool = False) -> None:
        self.team, self.folder, self.cost, self.cost_left = team, folder, cost, cost_left
        self.started = time.monotonic()
        self.next_line, self.next_record = 2.0, 0.0
        self.record: Activity = {"job": os.environ.get("SLURM_JOB_ID"), "ranks": team.size, "advanced": False}
        self._idle_cores = usable_cores() - 1 if can_share and team.alone and not launch() else 0
        self.bar = progress_bar() if team.is_root and not team.quiet and cost_left else None

    def show(self, cost_done: float, particle_steps: float, worst_energy_error: float) -> None:
        if not self.team.is_root:
            return
        elapsed = time.monotonic() - self.started
        left = max(0.0, self.cost_left - cost_done)
        fraction = 1 - left / self.cost
        self.record |= {"fraction": fraction, "worst_energy_error": worst_energy_error, "advanced": cost_done > 0}
        if cost_done:
            speed = particle_steps / elapsed
            self.record |= {"particle_steps_per_second": speed, "cost_per_second": cost_done / elapsed}
            text = f"{spoken(left / cost_done * elapsed)} left, {1e9 * self.team.size / speed:.2f} ns a particle-step"
            if self._idle_cores and elapsed > 1 and left / cost_done * elapsed > LONG:
                self._advise()
            if self.bar is not None:
                self.bar.set_description_str(text, refresh=False)
                self.bar.update(fraction - self.bar.n)
            elif elapsed >= self.next_line:
                self.team.say(f"{percent(fraction):>6} done, {text}")
                self.next_line = elapsed + min(max(5.0, elapsed / 4), 600.0)
        if elapsed >= self.next_record:
            self.folder.write_activity(self.record)
            self.next_record = elapsed + 1

    def _advise(self) -> None:
        if self.bar is not None:
            self.bar.clear()
        self.team.say(
            f"This run uses 1 of {self._idle_cores + 1} cores. To use them all, stop it, and repeat it with "
            'ranks="all" in Python, or --ranks all. It goes on from where it stopped.'
        )
        self._idle_cores = 0

    def expected_checkpoint(self, size: float) -> float:
        """The seconds that a checkpoint of so many bytes may take, until one of this job's own has been timed."""
        before = self.folder.read_activity()
        seconds = before.get("checkpoint_seconds") or size / SLOW_DISK
        if before.get("stopping") and "ending" not in before:  # that job was killed in its last checkpoint
            seconds = max(3 * seconds, size / SLOW_DISK, 30.0)
            self.record["cut_short"] = before.get("cut_short", 0) + 1
        self.record["checkpoint_seconds"] = seconds
        return seconds

    def stopping(self, ending: str) -> None:
        """Before the last checkpoint, so that a job that is killed in it can still be continued."""
        self.record["stopping"] = ending
        if self.team.is_root:
            self.folder.write_activity(self.record)

    def close(self, ending: str) -> None:
        if self.bar is not None:
            self.bar.close()
        if self.team.is_root:
            self.folder.write_activity(self.record | {"ending": ending})

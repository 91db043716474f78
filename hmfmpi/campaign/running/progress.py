"""How far a job is: a bar on a terminal, plain lines in a log, and the record that `status` reads."""

import os
import time

from hmfmpi.hpc.durations import format_duration, format_percent
from hmfmpi.hpc.launcher import current_launch
from hmfmpi.hpc.local_ranks import usable_cores
from hmfmpi.hpc.team import Team
from hmfmpi.hpc.terminal import progress_bar
from hmfmpi.store.folder import Activity, Folder

SLOW_DISK_BYTES_PER_SECOND = 2e8
#: A run on one core that has more than this left is told how to use the others.
LONG_RUN_SECONDS = 20


class Progress:
    """The display and the record of a job's progress. Only the root rank's does anything.

    `cost` is the whole campaign's, and `cost_left` is what remained of it when this job began. `can_share` says
    whether more ranks would have anything to do.
    """

    def __init__(self, team: Team, folder: Folder, cost: float, cost_left: float, can_share: bool = False) -> None:
        self.team = team
        self.folder = folder
        self.cost = cost
        self.cost_left = cost_left
        self.started = time.monotonic()
        #: In seconds from the start: when the next line of a log is due, and the next writing of the record.
        self.next_line = 2.0
        self.next_record = 0.0
        self.record: Activity = {"job": os.environ.get("SLURM_JOB_ID"), "ranks": team.size, "advanced": False}
        self._may_suggest_ranks = can_share and team.alone and not current_launch()
        self.bar = progress_bar() if team.is_root and not team.quiet and cost_left else None

    def show(self, cost_done: float, particle_steps: float, worst_energy_error: float) -> None:
        """Bring the display and the record up to date, with what all ranks have done in this job."""
        if not self.team.is_root:
            return
        elapsed = time.monotonic() - self.started
        left = max(0.0, self.cost_left - cost_done)
        fraction = 1 - left / self.cost
        self.record |= {"fraction": fraction, "worst_energy_error": worst_energy_error, "advanced": cost_done > 0}
        if cost_done:
            speed = particle_steps / elapsed
            seconds_left = left / cost_done * elapsed
            self.record |= {"particle_steps_per_second": speed, "cost_per_second": cost_done / elapsed}
            if self._may_suggest_ranks and elapsed > 1 and seconds_left > LONG_RUN_SECONDS:
                self._suggest_ranks()
            text = f"{format_duration(seconds_left)} left, {1e9 * self.team.size / speed:.2f} ns a particle-step"
            self._display(fraction, text, elapsed)
        if elapsed >= self.next_record:
            self.folder.write_activity(self.record)
            self.next_record = elapsed + 1

    def _display(self, fraction: float, text: str, elapsed: float) -> None:
        if self.bar is not None:
            self.bar.set_description_str(text, refresh=False)
            self.bar.update(fraction - self.bar.n)
        elif elapsed >= self.next_line:
            self.team.say(f"{format_percent(fraction):>6} done, {text}")
            self.next_line = elapsed + min(max(5.0, elapsed / 4), 600.0)

    def _suggest_ranks(self) -> None:
        """Say, once, how to use the cores that are idle."""
        self._may_suggest_ranks = False
        cores = usable_cores()
        if cores == 1:
            return
        if self.bar is not None:
            self.bar.clear()
        self.team.say(
            f"This run uses 1 of {cores} cores. To use them all, stop it, and repeat it with "
            'ranks="all" in Python, or --ranks all. It goes on from where it stopped.'
        )

    def forecast_checkpoint_seconds(self, size: float) -> float:
        """Return, and record, how long a checkpoint of `size` bytes may take. It serves until one has been timed."""
        last_job = self.folder.read_activity()
        on_slow_disk = size / SLOW_DISK_BYTES_PER_SECOND
        seconds = last_job.get("checkpoint_seconds") or on_slow_disk
        if last_job.get("stopping") and "ending" not in last_job:  # it was killed in its last checkpoint
            seconds = max(3 * seconds, on_slow_disk, 30.0)
            self.record["cut_short"] = last_job.get("cut_short", 0) + 1
        self.record["checkpoint_seconds"] = seconds
        return seconds

    def record_stopping(self, ending: str) -> None:
        """Record that the last checkpoint begins, so that a job that is killed in it can still be continued."""
        self.record["stopping"] = ending
        if self.team.is_root:
            self.folder.write_activity(self.record)

    def close(self, ending: str) -> None:
        """End the display, and record how the job ended."""
        if self.bar is not None:
            self.bar.close()
        if self.team.is_root:
            self.folder.write_activity(self.record | {"ending": ending})

"""Threads that share numbered blocks of work. They gain only on work that releases the GIL, as NumPy's does."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


class ThreadPool:
    """The calling thread, and up to `count` − 1 others. Those start when first needed, and end with `close`."""

    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._others = ThreadPoolExecutor(max(count - 1, 1))

    def run(self, work: Callable[[int], None], blocks: int) -> None:
        """Call `work` once with the number of each block. A thread that is free takes the next one."""
        if blocks == 1:  # a small grid, whose steps take microseconds
            work(0)
            return
        waiting = iter(range(blocks))

        def take_blocks() -> None:
            for block in waiting:
                work(block)

        others = [self._others.submit(take_blocks) for _ in range(min(self._count, blocks) - 1)]
        take_blocks()
        for other in others:
            other.result()

    def close(self) -> None:
        """Wait for the other threads, and end them."""
        self._others.shutdown()

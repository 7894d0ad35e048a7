"""Threads, the progress bar and Ctrl-C, for the length of one computation."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

from tqdm import tqdm

from . import cgroups
from .blas import hold_blas
from .checks import check_count, show
from .memory import address_space_left

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many operations a task costs less than handing it to a thread.
_THREAD_WORK = 2e6
# From the first of these numbers of nodes on, BLAS gains by threads. From the second on, its calls
# are long enough for two libraries to take turns.
_LARGE, _HUGE = 200, 1000
_BAR_DELAY_SECONDS = 1.0
# Threads beyond the cores gain nothing, and thousands of them may fail to start.
_MOST_SPARE_THREADS = 64
# A thread maps a stack of 8 MB, a heap of 64 MB, and a buffer of 32 MB in each of two copies of
# OpenBLAS, which ends the process if it cannot. They may take half of what is left.
_ADDRESS_SPACE_PER_THREAD = 2 * 136 * 2**20
_WORKER = threading.local()


def _count_cores() -> int:
    """Return the cores that this process may run on, and that its quotas can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, cgroups.cpu_quotas())])


def count_threads(n_jobs: Any) -> int:
    """Return the threads that `n_jobs` asks for; None and -1 mean every core."""
    if n_jobs is None or n_jobs == -1:
        return _count_cores()
    wanted = check_count("n_jobs, unless None or -1,", n_jobs)
    return min(wanted, max(os.cpu_count() or 1, _MOST_SPARE_THREADS))


def affordable_threads(threads: int) -> int:
    """Return how many of these threads the address space has room for."""
    return int(min(threads, 1 + address_space_left() / _ADDRESS_SPACE_PER_THREAD))


def _someone_watches() -> bool:
    """Whether standard error is a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class _CellLine:
    """A line of a notebook's output, as a file. Standard error would leave a red box behind."""

    def __init__(self, display: Callable[..., Any]) -> None:
        self._display, self._handle = display, None

    def write(self, text: str) -> None:
        content = {"text/plain": text.strip()}
        if self._handle is not None:
            self._handle.update(content, raw=True)
        elif text.strip():
            self._handle = self._display(content, raw=True, display_id=True)


def _bar_file() -> Any:
    """Return where the progress bar goes."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _CellLine(import_module("IPython.display").display)
    return sys.stderr


class _CancelledError(Exception):
    """Unwinds a worker thread after the main thread was interrupted."""


class Runner:
    """Spreads tasks over threads, and keeps them interruptible."""

    def __init__(self, threads: int = 1, bar: Any = None) -> None:
        self._threads, self._bar = threads, bar
        self._cancelled = threading.Event()

    @property
    def threads(self) -> int:
        """The threads that the caller may use: one, if it runs in a thread of `map` already."""
        return 1 if getattr(_WORKER, "busy", False) else self._threads

    def checkpoint(self) -> None:
        """Let a long loop be stopped.

        Compiled loops call this now and then. In the main thread, running any Python code
        delivers a pending Ctrl-C; a worker learns of it from the flag.
        """
        if self._cancelled.is_set():
            raise _CancelledError
        if self._bar is not None and threading.current_thread() is threading.main_thread():
            self._bar.update(0)

    def stage(self, name: str) -> None:
        """Name the work that now begins."""
        if self._bar is not None:
            self._bar.set_description_str(f"hawkesreg: {name}", refresh=False)
            self._bar.update(0)

    def step(self) -> None:
        """Count one finished step."""
        if self._bar is not None:
            self._bar.update(1)

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], work: float
    ) -> list[Result]:
        """Apply `task` to each item, in threads if one task's `work` is worth it."""
        items = list(items)
        if self.threads == 1 or len(items) == 1 or work < _THREAD_WORK:
            return [task(item) for item in items]

        def in_thread(item: Item) -> Result:
            _WORKER.busy = True
            with hold_blas(1):  # Some libraries keep a count for each thread.
                return task(item)

        with hold_blas(1), ThreadPoolExecutor(self.threads) as pool:
            try:
                futures = [pool.submit(in_thread, item) for item in items]
                return [future.result() for future in futures]
            except BaseException:
                self._cancelled.set()
                pool.shutdown(cancel_futures=True)
                raise


@contextmanager
def running(threads: int, progress: Any, n_nodes: int) -> Iterator[Runner]:
    """Yield a Runner. BLAS gets threads only for a large network; small ones lose by them."""
    if not isinstance(progress, bool) and not (isinstance(progress, str) and progress == "auto"):
        raise ValueError(f"progress must be 'auto', True or False, not {show(progress)}")
    bar = None
    if progress is True or (progress == "auto" and _someone_watches()):
        bar = tqdm(
            desc="hawkesreg",
            bar_format="{desc} [{n} steps, {elapsed}]",
            delay=0 if progress is True else _BAR_DELAY_SECONDS,
            miniters=0,
            leave=False,
            file=_bar_file(),
        )
    threads = affordable_threads(threads)
    try:
        with hold_blas(threads if n_nodes >= _LARGE else 1, one_pool=n_nodes < _HUGE):
            yield Runner(threads, bar)
    finally:
        if bar is not None:
            bar.close()

"""Hold BLAS to few threads, and give them back when the last computation that needs it ends.

Most libraries have one count for the whole process. Were each computation to restore what it had
found, one that began during another would restore the other's limit, for good.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import threadpoolctl


def _counts_by_thread(library: Any) -> bool:
    """Whether threadpoolctl sets a count for the calling thread alone, as it can since 3.7."""
    if tuple(map(int, threadpoolctl.__version__.split(".")[:2])) < (3, 7):
        return False
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp" and sys.platform != "win32"
    return library.internal_api == "mkl"


def _is_numpys_own(library: Any) -> bool:
    folder = Path(library.filepath).parent
    return folder.name == "numpy.libs" or folder.parent.name == "numpy"


@cache
def _controller() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _Limits:
    """The limits on the libraries that count `by_thread`, or on the others. The least holds."""

    def __init__(self, *, by_thread: bool) -> None:
        self._by_thread, self._lock = by_thread, threading.RLock()
        self._held: dict[object, tuple[int, int]] = {}
        self._original: dict[Any, int] = {}

    def _apply(self) -> None:
        for library, original in self._original.items():
            limits = [held[_is_numpys_own(library)] for held in self._held.values()]
            if (wanted := min([original, *limits])) != library.num_threads:
                library.set_num_threads(wanted)
                # From threadpoolctl 3.8 on, no other thread can set OpenBLAS until a block ends.
                with _controller().limit():
                    pass

    @contextmanager
    def hold(self, limits: tuple[int, int]) -> Iterator[None]:
        """Add a limit, and one for NumPy's own library, for the length of a block."""
        key = object()
        try:
            with self._lock:
                if not self._held:
                    self._original = {
                        library: library.num_threads
                        for library in _controller().lib_controllers
                        if library.num_threads and _counts_by_thread(library) == self._by_thread
                    }
                self._held[key] = limits
                self._apply()
            yield
        finally:
            with self._lock:
                if self._held.pop(key, None):
                    self._apply()


_SHARED = _Limits(by_thread=False)


@contextmanager
def hold_blas(limit: int, *, one_pool: bool = False) -> Iterator[None]:
    """Let BLAS use at most `limit` threads within a block. Blocks may overlap in any order.

    The wheels of NumPy and SciPy each bring a library, whose idle threads spin for a while. Short
    calls to both in turn are then up to three times slower than on one thread. `one_pool` leaves
    the threads to SciPy's.
    """
    limits = limit, 1 if one_pool else limit
    with _SHARED.hold(limits), _Limits(by_thread=True).hold(limits):
        yield

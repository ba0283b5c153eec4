"""Run independent pieces of work here, on several processes or on a Dask cluster, with the same results."""

import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from epiderive.core import arguments
from epiderive.core.errors import AnalysisError, InputError
from epiderive.core.progress import tracked

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """`jobs` of −1 means every core. No piece may depend on which worker runs it, or on what ran before."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1:
            object.__setattr__(
                self, "jobs", arguments.whole("--jobs, unless it is -1 for every core,", self.jobs, 1, 256)
            )
        if self.scheduler is not None and self.jobs != 1:
            raise InputError("Give either --jobs or --scheduler, not both.")

    def map(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
        if self.scheduler is not None:
            results = _on_cluster(function, items, self.scheduler)
        elif self.jobs == 1 or len(items) < 2:
            results = (function(item) for item in items)
        else:
            results = _on_processes(
                function, items, min(len(items), self.jobs if self.jobs > 0 else os.cpu_count() or 1)
            )
        with closing(results):
            return list(tracked(results, label, len(items)))


def _on_processes(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Any:
    from joblib import Parallel, delayed

    with _deaf_to_interrupts():
        results = Parallel(jobs, return_as="generator", max_nbytes=None)(map(delayed(function), items))
    # joblib warns of the tasks that an interruption cancels.
    with warnings.catch_warnings(action="ignore", category=UserWarning), closing(results):
        yield from results


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers that start now inherit this, so Ctrl-C reaches only the parent, which stops them quietly."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _on_cluster(function: Callable[[Any], Any], items: Sequence[Any], address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the project\'s folder, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at '{address}': {error}") from None
    with client:
        if not client.nthreads():
            raise InputError(f"The Dask scheduler at '{address}' has no workers. Start one first.")
        try:
            yield from (future.result() for future in client.map(function, items, pure=False))
        except (ImportError, OSError) as error:
            raise AnalysisError(
                f"The Dask cluster failed ({error}). Its workers need this version of epiderive."
            ) from None

"""The connection to a Dask scheduler, and plain words for all that can go wrong with it."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...core.errors import EmisGridError
from ...core.parallel import thread_count
from ...core.progress import Progress
from ...formats.libraries import require
from .tasks import SAME_INSTALL, Needs, dask_setup

_LOOPBACK = "127.0.0.1"
_CONNECT, _DASKS_OWN, _OUR_OWN = "distributed.comm.timeouts.connect", "30s", "10s"
_WAITS_FOR_WORKERS = 6  # times as long as for the scheduler
_POLL = 0.2  # seconds between chances to cancel
_LOOK = 2.0  # seconds between counts of the workers
_CANCELLED = (concurrent.futures.CancelledError, asyncio.CancelledError)


class Link:
    def __init__(self, dask: Any, client: Any, patience: float) -> None:
        self.dask, self.client, self.closed = dask, client, False
        self._address, self._patience = client.scheduler.address, patience
        self._workers: list[str] = []
        self._looked, self._turn = 0.0, 0
        self._fetcher = concurrent.futures.ThreadPoolExecutor(1, thread_name_prefix="emisgrid")

    def _lost(self) -> EmisGridError:
        return EmisGridError(
            f"The connection to the scheduler at {self._address} was lost, so nothing was "
            "written. Check that it still runs, and run the recipe again."
        )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        if self.client.status != "running":
            raise self._lost()
        try:
            yield
        except self.dask.KilledWorker:
            raise EmisGridError(
                "One task ended several workers in turn, most likely for want of memory, so "
                "nothing was written. Give each worker more memory, or start fewer."
            ) from None
        except (OSError, *_CANCELLED):
            raise self._lost() from None
        except Exception:
            if self.client.status != "running":
                raise self._lost() from None
            raise

    def workers(self, progress: Progress) -> list[str]:
        """Their addresses. If there is none, this waits a while for one."""
        start = time.monotonic()
        while not self._workers or time.monotonic() > self._looked + _LOOK:
            with self._talking():
                self._workers, self._looked = sorted(self.client.nthreads()), time.monotonic()
            if self._workers:
                break
            if self._looked > start + self._patience:
                raise EmisGridError(
                    f"The scheduler at {self._address} has had no worker for {self._patience:g} s. "
                    f"Start some with `dask worker {self._address}`."
                )
            progress(0)
            time.sleep(_POLL)
        return self._workers

    def check(self, needs: Needs) -> None:
        """Refuse a cluster that would fail, before the long work."""
        with self._talking():
            try:
                # The scheduler reads each task, so it needs the code, but none of the files.
                fault = self.client.run_on_scheduler(Needs.lacking, Needs(needs.code, {}))
            except (ImportError, AttributeError) as error:
                fault = _unloadable(error)
            if fault:
                raise EmisGridError(f"The scheduler at {self._address} {fault}")
            answers = self.client.run(Needs.lacking, needs, on_error="return")
        faults = [
            (address, answer if isinstance(answer, str) else _unloadable(answer))
            for address, answer in sorted(answers.items())
            if answer and not isinstance(answer, OSError)  # it has just left, which does no harm
        ]
        if faults:
            more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
            raise EmisGridError(f"The worker at {faults[0][0]}{more} {faults[0][1]}")

    def submit(self, call: tuple[Any, ...], progress: Progress, turn: int | None = None) -> Any:
        """Start a function with its arguments, and suggest the workers in turn.

        Unprompted, Dask would send all tasks that share an input to the worker that has it.
        """
        workers = self.workers(progress)
        self._turn += 1
        hint = workers[(self._turn if turn is None else turn) % len(workers)]
        with self._talking():
            return self.client.submit(*call, pure=False, workers=[hint], allow_other_workers=True)

    def result(self, future: Any, progress: Progress) -> Any:
        """It is fetched on a thread, since a time limit would also cut a long transfer short."""
        progress(0)
        fetching = self._fetcher.submit(future.result)
        while not concurrent.futures.wait([fetching], _POLL).done:
            progress(0)
            self.workers(progress)
        with self._talking():
            return fetching.result()

    def close(self) -> None:
        """The scheduler then drops this run's tasks and data."""
        self.closed = True
        self.client.close()
        self._fetcher.shutdown(wait=False)


def _unloadable(error: Exception) -> str:
    return f"cannot load EmisGrid ({error}). {SAME_INSTALL}"


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for failures that it overcomes, or that are worded here."""
    loggers = [logging.getLogger(f"distributed{part}") for part in ("", ".client", ".scheduler")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


def _local(dask: Any, workers: int, folder: str) -> Any:
    try:
        return dask.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            # Without a dashboard it still serves a status page, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
            local_directory=folder,
            preload=[dask_setup.__module__],
            env={"EMISGRID_THREADS": str(max(thread_count() // workers, 1))},
        )
    except (OSError, RuntimeError) as error:
        raise EmisGridError(
            f"The workers did not start ({error}). In a script, call run() under "
            '`if __name__ == "__main__":`, since each worker imports that script.'
        ) from None


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Link]:
    """To the scheduler at an address, or to one on loopback with that many worker processes."""
    if scheduler is not None and workers is not None:
        raise EmisGridError("`scheduler` joins a cluster and `workers` starts one. Keep one.")
    if scheduler is None and not (isinstance(workers, int) and workers > 0):
        raise EmisGridError(f"`workers` is {workers!r}. Give a whole number, 1 or more.")
    if scheduler is not None and not (isinstance(scheduler, str) and _has_port(scheduler)):
        raise EmisGridError(
            f"'{scheduler}' is not a scheduler's address. Write it as tcp://HOST:PORT, as "
            "`dask scheduler` prints it."
        )
    if "qgis.core" in sys.modules:
        raise EmisGridError(
            "Dask does not run inside QGIS. Run the recipe in a terminal, with `emisgrid run`."
        )
    dask, base = (require(name, "run on a cluster") for name in ("distributed", "dask"))
    timeout = base.config.get(_CONNECT)
    seconds = base.utils.parse_timedelta(_OUR_OWN if timeout == _DASKS_OWN else timeout)
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        # Borders are sent once, as a task, and may be large.
        stack.enter_context(
            base.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        options: dict[str, Any] = {"address": scheduler, "timeout": seconds}
        if workers:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="emisgrid-workers-"))
            local = stack.enter_context(_local(dask, workers, folder))
            options = {"address": local, "direct_to_workers": True}
        try:
            client = dask.Client(**options, set_as_default=False)
        except (OSError, ValueError, TypeError, asyncio.TimeoutError) as error:
            raise EmisGridError(
                f"The scheduler at {scheduler} cannot be reached: {str(error).rstrip('.')}. Check "
                "the address, that `dask scheduler` runs there, and that no firewall is between."
            ) from None
        link = Link(dask, client, _WAITS_FOR_WORKERS * seconds)
        stack.callback(link.close)
        yield link


def _has_port(address: str) -> bool:
    host, _, port = address.rpartition("://")[2].rpartition(":")
    return bool(host.strip()) and port.isdecimal() and 0 < int(port) < 65536

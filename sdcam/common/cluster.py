"""Runs jobs on a Dask cluster. Jobs carry their frames, so its machines need no shared disk."""

import logging
import pkgutil
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from sdcam.common.libraries import require
from sdcam.common.workers import Job, Result, Workers, in_order
from sdcam.errors import Error, InputError
from sdcam.version import __version__

log = logging.getLogger(__name__)

_CONNECT_S = 10
_PATIENCE_S = 10
_JOBS_A_THREAD = 2


class _Cluster:
    # Dask already runs one job on each of a worker's threads.
    threads = 1
    remote = True

    def __init__(self, distributed: Any, client: Any, address: str) -> None:
        self._distributed, self._client, self._address = distributed, client, address

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        # Arguments stay with the scheduler, unlike scattered data, so a lost worker's jobs rerun.
        futures = (
            self._client.submit(partial(_run, __version__, work, job), pure=False) for job in jobs
        )
        try:
            yield from in_order((partial(self._wait, future) for future in futures), self._ahead)
        except self._distributed.KilledWorker as error:
            raise Error(
                f"Dask gave up on some frames after {error.allowed_failures + 1} workers died with "
                "them; give the workers more memory or, if they are being shut down, raise the "
                "scheduler's distributed.scheduler.allowed-failures"
            ) from error
        except (CancelledError, self._distributed.comm.CommClosedError) as error:
            raise Error(f"lost the Dask scheduler at {self._address}; run this again") from error

    def check_versions(self) -> None:
        """Names a missing installation, which a job could only report as a failure to unpickle."""
        probe = (pkgutil.resolve_name, "sdcam:__version__")
        try:
            versions = {self._address: self._client.run_on_scheduler(*probe)}
        except ImportError:
            versions = {self._address: None}
        for machine, version in (versions | self._client.run(*probe, on_error="return")).items():
            # A worker that has just gone answers with an OSError, and is no matter.
            if version != __version__ and not isinstance(version, OSError):
                raise _wrong_version(machine)

    def _ahead(self) -> int:
        return _JOBS_A_THREAD * max(self._thread_count(), 1)

    def _thread_count(self) -> int:
        return sum(self._client.nthreads().values())

    def _wait(self, future: Any) -> Any:
        warned = False
        while True:
            try:
                return future.result(timeout=_PATIENCE_S)
            except TimeoutError:
                if not warned and not self._thread_count():
                    log.warning("waiting for a worker; start one: dask worker %s", self._address)
                    warned = True


def _run(version: str, work: Callable[[Job], Result], job: Job) -> Result:
    if version != __version__:
        raise _wrong_version("a worker that joined")
    return work(job)


def _wrong_version(machine: str) -> Error:
    return Error(f"{machine} lacks sdcam {__version__}; install it beside Dask on every machine")


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs tracebacks for what is handled here, and frowns on jobs as large as frames."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    distributed = require(
        "distributed", package="dask[distributed]", extra="cluster", purpose="`scheduler`"
    )
    if not re.search(r".:\d+/?$", address):
        raise InputError(f"the scheduler {address!r} has no port; write it as tcp://host:8786")
    try:
        # Client would take 20 s over an unknown protocol, such as the dashboard's http, and crash.
        distributed.comm.get_address_host(address)
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise Error(
            f"found no Dask scheduler at {address}; give the address that 'dask scheduler' "
            "prints, such as tcp://host:8786"
        ) from error
    with _quiet_client(), client:
        cluster = _Cluster(distributed, client, address)
        cluster.check_versions()
        yield cluster

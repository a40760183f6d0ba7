"""A Dask cluster: starting or reaching one, and what its workers can take."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError
from hsphr.jobs.budget import RUNTIME_BYTES, Workers
from hsphr.jobs.job import Source
from hsphr.jobs.memory import resident_bytes
from hsphr.jobs.reporter import Reporter
from hsphr.jobs.solving import solve_on_worker
from instrument.formats.atomic import scratch_folder
from reconstruct.numerics.threads import usable_cores

CONNECT_TIMEOUT_S = 10
WORKER_PATIENCE_S = 60
LEAST_WORKER_BYTES = 700_000_000
# Dask pauses a worker at 0.8 of its limit, and kills it at 0.95.
USABLE_SHARE = 0.8


class Cluster:
    def __init__(self, client: Any, local_share_bytes: int | None, reporter: Reporter) -> None:
        self._client, self._local_share_bytes, self._reporter = client, local_share_bytes, reporter

    def slots(self) -> int:
        """Tiles that can be in hand at once. With no worker, waits a while for one."""
        deadline = time.monotonic() + WORKER_PATIENCE_S
        waiting = False
        while not (slots := sum(self._ask(self._client.nthreads).values())):
            if time.monotonic() > deadline:
                raise HsphrError(
                    f"The Dask cluster has had no worker for {WORKER_PATIENCE_S} s. Start some, "
                    "then run the same command with --resume."
                )
            if not waiting:
                self._reporter.say("Waiting for a Dask worker.")
            waiting = True
            time.sleep(0.2)
        return int(slots)

    def workers(self) -> Workers:
        slots = self.slots()
        if self._local_share_bytes:
            return Workers(slots, self._local_share_bytes, share_the_cap=True)
        self._check_versions()
        rooms = self._ask(self._client.run, _room_per_thread)
        return Workers(slots, min(rooms.values()), share_the_cap=False)

    def can_read(self, source: Source) -> bool:
        """Whether every worker finds this very file under the same path."""
        if not isinstance(source, Path):
            return False
        # As the readers hold it, which is what workers are sent. A link or a mapped drive in it
        # may exist on this computer only, even if the place that it leads to is shared.
        path = str(source.absolute())
        return set(self._ask(self._client.run, _signature, path).values()) == {_signature(path)}

    def submit(self, *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._ask(self._client.submit, solve_on_worker, *arguments, pure=False)

    def _check_versions(self) -> None:
        found = self._ask(self._client.run, version, "hsphr", on_error="return")
        for address, theirs in found.items():
            if theirs != version("hsphr"):
                has = f"hsphr {theirs}" if isinstance(theirs, str) else "no hsphr"
                raise HsphrError(
                    f"The Dask worker at {address} has {has}. Install hsphr {version('hsphr')} on "
                    "the scheduler and on every worker."
                )

    def _ask(self, method: Any, *arguments: Any, **keywords: Any) -> Any:
        lost = HsphrError(
            "The connection to the Dask scheduler was lost. Check that it is running, then run "
            "the same command with --resume."
        )
        if self._client.status != "running":
            raise lost
        try:
            return method(*arguments, **keywords)
        except OSError as error:
            raise lost from error


@contextmanager
def connect(address: str, cap_bytes: int, reporter: Reporter) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError as error:
        raise HsphrError(
            '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        target, share_bytes = address, None
        if address == "local":
            target, share_bytes = _start_local(stack, cap_bytes)
        try:
            client = Client(target, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HsphrError(
                f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` "
                "printed, such as tcp://127.0.0.1:8786, or `local` to start one here."
            ) from error
        yield Cluster(stack.enter_context(client), share_bytes, reporter)


def _start_local(stack: ExitStack, cap_bytes: int) -> tuple[Any, int]:
    """A process for each core, or fewer if the cap, which covers them all, is tight."""
    from distributed import LocalCluster

    spare_bytes = cap_bytes - resident_bytes() - RUNTIME_BYTES
    count = max(1, min(usable_cores(), spare_bytes // LEAST_WORKER_BYTES))
    stack.enter_context(_script_hidden())
    cluster = LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        memory_limit=0,  # the plan keeps to the cap; Dask would pause workers that are within it
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves health pages even without a dashboard: keep them on loopback.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(stack.enter_context(scratch_folder())),
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(cluster), cap_bytes


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process runs the user's script again, unless that goes by this name: workers need
    nothing from it, and few scripts guard against being run twice."""
    script = sys.modules["__main__"]
    spec = getattr(script, "__spec__", None)
    script.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = spec


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that is reported here in one message."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _room_per_thread(dask_worker: Any) -> int:
    from distributed.system import MEMORY_LIMIT

    limit = dask_worker.memory_manager.memory_limit or MEMORY_LIMIT
    return max(0, int((USABLE_SHARE * limit - 1.5 * RUNTIME_BYTES) / dask_worker.state.nthreads))


def _signature(path: str) -> tuple[int, int] | None:
    try:
        found = Path(path).stat()
    except OSError:
        return None
    return found.st_size, int(found.st_mtime)

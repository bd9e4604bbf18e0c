"""Workers on a Dask cluster, which need beamrig installed and none of the experiment's files."""

import contextlib
import hashlib
import logging
import pickle
import re
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed.comm.addressing import get_address_host_port
from threadpoolctl import ThreadpoolController

from beamrig import __version__
from beamrig.strategies.registry import find_strategy
from beamrig.sweep.job import SweepJob, Task, TaskResult, WorkerLost, run_task
from beamrig.sweep.local import WorkerPool
from beamrig.sweep.plugins import strategy_source
from beamrig_profiles import BeamrigError, DeviceError, InputError
from beamrig_profiles.io.files import read_bytes

_CONNECT_S, _POLL_S = 8, 5
_ONE_AT_A_TIME = threading.Lock()  # trials hold the interpreter, so a worker's threads gain nothing


class _JobPlugin(WorkerPlugin):
    """Takes the job to each worker once, those that join later included."""

    def __init__(self, job: SweepJob) -> None:
        self._message, self._version = pickle.dumps(job), __version__
        self._code = {name: read_bytes(path) for name in job.strategies if (path := strategy_source(name))}
        self._job: SweepJob | None = None

    def setup(self, worker: Any) -> None:
        self._folder = tempfile.TemporaryDirectory(dir=worker.local_directory)
        self._blas = ThreadpoolController()

    def teardown(self, worker: Any) -> None:
        self._folder.cleanup()

    def run(self, task: Task) -> TaskResult:
        with _ONE_AT_A_TIME, self._blas.limit(limits=1):
            self._job = self._job or self._unpack()
            return run_task(self._job, task)

    def _unpack(self) -> SweepJob:
        if self._version != __version__:
            raise InputError(f"it has beamrig {__version__}; install {self._version} on every worker")
        job = _relocated(
            pickle.loads(self._message), self._code, Path(tempfile.mkdtemp(dir=self._folder.name))
        )
        for name in job.strategies:
            find_strategy(name)
            source = strategy_source(name)
            if source and name in self._code and source.read_bytes() != self._code[name]:
                raise InputError(f"its {source} differs from the one here; update it, and restart the worker")
        return job


def _relocated(job: SweepJob, code: dict[str, bytes], folder: Path) -> SweepJob:
    """The job with its strategies' .py files written under `folder`, and named there."""
    names = {}
    for number, (name, content) in enumerate(code.items()):
        if (target := name.rpartition(":")[0]).endswith(".py"):
            path = folder / str(number) / re.split(r"[/\\]", target)[-1]
            path.parent.mkdir()
            path.write_bytes(content)
            names[name] = str(path) + name.removeprefix(target)
    points = []
    for point in job.points:
        plan, name = point.plan, point.plan.training.strategy
        moved = {"strategy": names.get(name, name)}
        given = plan.experiment.training.model_copy(update=moved)
        experiment = plan.experiment.model_copy(update={"training": given})
        plan = replace(plan, experiment=experiment, training=plan.training.model_copy(update=moved))
        points.append(point._replace(plan=plan))
    return replace(job, points=tuple(points))


def _run(plugin_name: str, task: Task) -> TaskResult:
    plugin = get_worker().plugins[plugin_name]
    assert isinstance(plugin, _JobPlugin)
    return plugin.run(task)


@contextlib.contextmanager
def cluster(job: SweepJob, address: str, folder: Path, note: Callable[[str], None]) -> Iterator[WorkerPool]:
    # Named after the folder, so that resuming replaces what a killed sweep left on the workers.
    name = (
        "beamrig-" + hashlib.sha256(f"{socket.gethostname()}:{folder.resolve()!r}".encode()).hexdigest()[:16]
    )
    try:
        if not 0 < get_address_host_port(address)[1] < 1 << 16:
            raise ValueError(address)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"--scheduler {address} is not an address; write, for one, tcp://127.0.0.1:8786"
        ) from None
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)  # their tracebacks say less than the errors below
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_S, set_as_default=False))
        except OSError:
            raise DeviceError(
                f"no Dask scheduler answered at {address} within {_CONNECT_S} s; check that it is running"
            ) from None
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address}: {error}; check Dask's configuration") from None
        with _explained(address):
            client.register_plugin(_JobPlugin(job), name=name)
        stack.callback(_forget, client, name)
        workers = _Workers(client, address, note)

        def submit(task: Task) -> Callable[[], TaskResult]:
            with _explained(address):
                future = client.submit(_run, name, task, pure=False)
            return lambda: workers.wait(future)

        yield WorkerPool(submit, workers.capacity)


def _forget(client: Client, name: str) -> None:
    if client.status == "running":
        with contextlib.suppress(Exception):  # tidying up must not hide what ended the sweep
            client.unregister_worker_plugin(name)


class _Workers:
    """Follows how many workers the cluster has."""

    def __init__(self, client: Client, address: str, note: Callable[[str], None]) -> None:
        self._client, self._address, self._note = client, address, note
        self._count, self._asked = 0, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() > self._asked + _POLL_S:
            with _explained(self._address):
                had, self._count = self._count or self._asked < 0, len(self._client.nthreads())
            self._asked = time.monotonic()
            if had and not self._count:
                self._note(f"the Dask scheduler at {self._address} has no workers; waiting for one")
        return 4 * max(self._count, 2)

    def wait(self, future: Any) -> TaskResult:
        with _explained(self._address):
            while True:
                with contextlib.suppress(TimeoutError):
                    done: TaskResult = future.result(timeout=_POLL_S)
                    return done
                self.capacity()


@contextlib.contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise WorkerLost from None
    except InputError as error:
        raise InputError(f"a Dask worker cannot run this sweep: {error}") from None
    except BeamrigError:
        raise
    except (Exception, CancelledError) as error:
        cause = f"{type(error).__name__}: {error}".split("\n")[0].rstrip(": .")
        raise DeviceError(
            f"the Dask cluster at {address} failed ({cause}); check that the scheduler is up and that it and "
            f"every worker have beamrig {__version__}. The same command then resumes the sweep"
        ) from None

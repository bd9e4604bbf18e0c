"""Workers on this computer: fresh interpreters, each on a private pair of pipes.

multiprocessing would run a calling script again in each worker, and lose the whole pool when one dies.
"""

import contextlib
import io
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from beamrig.strategies.registry import find_strategy
from beamrig.sweep.job import SweepJob, Task, TaskResult, WorkerLost, run_task
from beamrig_profiles import DeviceError, InputError

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from beamrig.sweep.local import serve; serve()"
)
_STARTS = 3


class WorkerPool(NamedTuple):
    """`submit` starts a task, and gives a function that waits for it. `capacity` says how many to have pending."""

    submit: Callable[[Task], Callable[[], TaskResult]]
    capacity: Callable[[], int]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def in_process(job: SweepJob) -> Iterator[WorkerPool]:
    with threadpool_limits(1):
        yield WorkerPool(lambda task: partial(run_task, job, task), lambda: 1)


@contextlib.contextmanager
def processes(job: SweepJob, count: int) -> Iterator[WorkerPool]:
    if any(name.startswith("__main__:") for name in job.strategies):
        raise InputError(
            "training.strategy lies in the running script, which workers cannot import; "
            "give the Strategy itself in place of its name, or use one worker"
        )
    message = pickle.dumps(job)
    workers = [_Worker(message) for _ in range(count)]
    idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> TaskResult:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    def submit(task: Task) -> Callable[[], TaskResult]:
        future = threads.submit(run, task)

        def result() -> TaskResult:
            while not future.done():
                wait([future], 0.25)  # Windows takes Ctrl-C only between waits
            return future.result()

        return result

    threads = ThreadPoolExecutor(count)
    try:
        yield WorkerPool(submit, lambda: 4 * count)
    finally:
        for worker in workers:
            worker.stop()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.clear()


class _Worker:
    """Starts its process when it gets a task, and again after a death."""

    def __init__(self, job: bytes) -> None:
        self._job, self._stopped, self._guard = job, False, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, task: Task) -> TaskResult:
        if self._process is None:
            self._start()
        done: TaskResult = self._ask(pickle.dumps(task))
        return done

    def _start(self) -> None:
        for _ in range(_STARTS):
            with self._guard:
                if self._stopped:
                    raise WorkerLost
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM, json.dumps(list(map(str, sys.path)))],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                    start_new_session=True,  # Ctrl-C is for the parent, which ends its workers
                )
            with contextlib.suppress(WorkerLost):
                self._ask(self._job)
                return
        raise DeviceError(f"a worker process died {_STARTS} times as it started; try --workers 1 to see why")

    def _ask(self, message: bytes) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(message)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.clear()
            raise WorkerLost from None

    def stop(self) -> None:
        with self._guard:
            self._stopped = True
            if self._process:
                self._process.kill()

    def clear(self) -> None:
        with self._guard:
            process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:
                process.kill()
            process.wait()


def serve() -> None:
    """A worker's life: takes the job, then answers tasks until its parent's end of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a strategy prints must not land in the pipe
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)  # even in the middle of a trial

    threading.Thread(target=listen, daemon=True).start()
    job, answer = inbox.get(), None
    with contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(InputError):
        for name in job.strategies:  # quietly, since the parent has said whose code it loads
            find_strategy(name)
    with contextlib.suppress(OSError):
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            answer = run_task(job, inbox.get())
            sys.stdout.flush()
    os._exit(0)

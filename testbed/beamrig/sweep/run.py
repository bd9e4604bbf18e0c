"""Runs a sweep: shares its missing trials out as tasks, and stores their results in order."""

import contextlib
import itertools
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from beamrig.experiment import Experiment
from beamrig.experiment.loading import experiment_from
from beamrig.numerics.notebook import notebook_progress
from beamrig.sweep.grid import grid
from beamrig.sweep.job import SweepJob, Task, TaskResult, TrialOptions, WorkerLost, failure, make_job
from beamrig.sweep.local import WorkerPool, cores, in_process, processes
from beamrig.sweep.manifest import MOST_TRIALS, describe
from beamrig.sweep.reader import Summaries, read_sweep
from beamrig.sweep.store import open_store
from beamrig.sweep.summary import summarise
from beamrig_profiles import InputError

MOST_WORKERS = 1024
_TASK_S, _TASK_TRIALS, _TASK_BYTES = 0.1, 256, 1 << 22
_FIRST_PASS = 100
_DEATHS = 3


def sweep(
    experiment: Experiment | str | Path | None = None,
    *,
    trials: int,
    out: str | Path | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    save_weights: bool = False,
    baselines: bool = False,
    verify: bool = False,
    progress: Callable[[int, int], None] | None = None,
    note: Callable[[str], None] = lambda text: None,
) -> Summaries:
    """Runs, resumes or extends a Monte Carlo sweep on the simulated devices, and gives a summary of each point.

    Parameters
    ----------
    experiment
        A model, a TOML file, or None for the reference link.
    trials
        At each point.
    out
        The sweep's folder. Called again with more trials, or more values to vary, it adds what is missing.
        Without one, the trials are kept in memory.
    vary
        Values by dotted key. A key such as "bs.rf_chains,ms.rf_chains" takes pairs. Where a key takes a file,
        its values may be objects, such as strategies that a notebook defines.
    workers, scheduler
        Processes, by default one a core; 1 runs in this process. Or the address of a Dask cluster.
    save_weights, baselines, verify
        Add weights.npz; the columns `rate_known` and `rate_analog`; and the column `rate_measured`.
    progress, note
        The first is told how many trials are on disk and how many are wanted; the second is given warnings.
        Left out, Jupyter shows a progress bar.

    Examples
    --------
    >>> low, high = sweep(trials=2, vary={"precoding.snr_db": [-10, 0]}, workers=1)
    >>> low.settings, low.means["rate_true"] < high.means["rate_true"]
    ({'precoding.snr_db': -10}, True)
    """
    trials = _count("--trials", trials, MOST_TRIALS)
    if scheduler is not None and (workers is not None or not scheduler.strip()):
        raise InputError("--scheduler needs an address, and brings its own workers; leave --workers out")
    workers = cores() if workers is None else _count("--workers", workers, MOST_WORKERS)
    if save_weights and out is None:
        raise InputError("save_weights writes weights.npz in the sweep's folder; name one with out=")
    experiment, progress = experiment_from(experiment), progress or notebook_progress("trials")
    job = make_job(experiment, grid(vary or {}), TrialOptions(save_weights, baselines, verify))
    warnings = dict.fromkeys(
        text for point in job.points for text in (*point.scenario.warnings, *point.plan.warnings)
    )
    for warning in warnings:
        note(warning)
    for end in "fw":
        if job.layout and f"{end}_rf" in job.layout.names:
            note(f"phase codes alone do not describe this board, so in weights.npz use {end}_rf @ {end}_bb")
    manifest, total = describe(experiment, job, trials), trials * len(job.points)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        store = stack.enter_context(open_store(folder, manifest, job))
        progress(stored := sum(store.done), total)
        if stored < total:
            with _pool(job, workers, scheduler, folder, note) as pool:
                for task, done in _results(job, pool, list(store.done), trials):
                    store.append(task, done)
                    progress(stored := stored + len(task.trials), total)
        store.finish()
        kept = read_sweep(folder) if out is None else folder.absolute()
        return Summaries._of(summarise(folder, manifest), kept, warnings)


def _count(name: str, value: int, most: int) -> int:
    if not isinstance(value, Integral) or not 1 <= value <= most:
        raise InputError(f"{name} {value!r} is refused; give a whole number from 1 to {most:,}")
    return int(value)


def _pool(
    job: SweepJob, workers: int, scheduler: str | None, folder: Path, note: Callable[[str], None]
) -> contextlib.AbstractContextManager[WorkerPool]:
    if scheduler is None:
        return in_process(job) if workers == 1 else processes(job, workers)
    try:
        from beamrig.sweep.cluster import cluster
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in the clone of beamrig, run pip install ".[dask]"'
        ) from None
    return cluster(job, scheduler, folder, note)


def _results(
    job: SweepJob, pool: WorkerPool, stored: list[int], trials: int
) -> Iterator[tuple[Task, TaskResult]]:
    """Each point's trials in rising order, whichever worker finishes first."""
    sizes = [1] * len(stored)
    most = max(1, min(_TASK_TRIALS, _TASK_BYTES // (job.layout.record.itemsize if job.layout else 1)))
    tasks = _tasks(stored, trials, sizes)
    pending: deque[tuple[Task, Callable[[], TaskResult]]] = deque()
    while True:
        pending.extend(
            (task, pool.submit(task))
            for task in itertools.islice(tasks, max(pool.capacity() - len(pending), 0))
        )
        if not pending:
            return
        for task, done in _collect(job, pool, *pending.popleft()):
            sizes[task.point] = max(1, min(most, int(_TASK_S / max(done.seconds, 1e-9))))
            yield task, done


def _tasks(first: list[int], trials: int, sizes: list[int]) -> Iterator[Task]:
    """Passes over the points, to 100 trials, then 1000 and so on.

    An unfinished sweep then has every point, while a worker still stays long with one codebook.
    """
    goal = _FIRST_PASS
    while min(first) < trials:
        for point in range(len(first)):
            while first[point] < min(goal, trials):
                start, first[point] = first[point], min(first[point] + sizes[point], goal, trials)
                yield Task(point, range(start, first[point]))
        goal *= 10


def _collect(
    job: SweepJob, pool: WorkerPool, task: Task, result: Callable[[], TaskResult], deaths: int = 0
) -> Iterator[tuple[Task, TaskResult]]:
    """A dead worker's trials are done again one by one, so that only a trial that kills workers fails."""
    try:
        yield task, result()
    except WorkerLost:
        deaths += len(task.trials) == 1
        if deaths == _DEATHS:
            cause = f"the worker died in this trial {_DEATHS} times; it crashed, or ran out of memory"
            yield task, failure(job, task.point, task.trials[0], cause)
            return
        singles = [Task(task.point, range(trial, trial + 1)) for trial in task.trials]
        for single, again in [(single, pool.submit(single)) for single in singles]:
            yield from _collect(job, pool, single, again, deaths)

"""The progress of a long job that can be resumed."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

from beamrig.cli.common import warn

_LOG_EVERY_S = 10


@contextlib.contextmanager
def progress_bar(unit: str, job: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    console = Console(stderr=True)
    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        unit,
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = bars.Progress(
        *columns,
        console=console,
        disable=not console.is_terminal,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    counts: tuple[int, int] | None = None
    logged = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal counts, logged
        if counts is None:
            if done:
                print(f"{done:,} of {total:,} {unit} are there already", file=sys.stderr)
            bar.add_task("", total=total, completed=done)
            bar.start()
        elif bar.disable and (done == total or time.monotonic() > logged + _LOG_EVERY_S):
            logged = time.monotonic()
            print(f"{done:,} of {total:,} {unit} ({done / total:.0%})", file=sys.stderr, flush=True)
        counts = done, total
        bar.update(bar.task_ids[0], completed=done)

    try:
        with contextlib.ExitStack() as stack:
            if not bar.disable:
                stack.callback(bar.stop)
            yield show
    except KeyboardInterrupt:
        if counts:
            warn(f"{counts[0]:,} of {counts[1]:,} {unit} are saved; the same command resumes the {job}")
        raise

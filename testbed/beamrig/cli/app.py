"""The `beamrig` program: finds the command, and turns every expected failure into a message and a status."""

import contextlib
import importlib
import io
import os
import signal
import sys
from types import FrameType

import typer

from beamrig_profiles.errors import BeamrigError, InputError

COMMANDS = (
    "demo",
    "run",
    "track",
    "serve",
    "replay",
    "sweep",
    "report",
    "export",
    "inspect",
    "firmware",
    "conform",
    "timing",
    "calibrate",
    "pattern",
    "init",
    "profiles",
    "probe",
    "keys",
)
"""Each is a function `command` in the module of that name, imported only when it is needed."""


def _version(asked: bool) -> None:
    if asked:
        print(f"beamrig {importlib.import_module('beamrig').__version__}")
        raise typer.Exit


def build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    @app.callback()
    def beamrig(
        version: bool = typer.Option(False, "--version", callback=_version, help="Prints the version."),
    ) -> None:
        """Trains, estimates and precodes millimetre-wave links, on simulated arrays and on lab boards."""

    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(importlib.import_module(f"beamrig.cli.{name}").command)
    return app


class EndedByUser(Exception):
    """Ctrl-C, where that is the one way to end a command, and so no error."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _fail(message: str, status: int) -> int:
    from beamrig.cli.common import plain

    with contextlib.suppress(OSError):
        print(f"error: {plain(message)}", file=sys.stderr)
    return status


def invoke(arguments: list[str]) -> int:
    """Runs one command line, and gives its exit status."""
    try:
        build(arguments)(args=arguments, prog_name="beamrig")
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 0
        return _fail("interrupted", status) if status == 130 else status
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except EndedByUser:
        return 130
    except BeamrigError as error:
        return _fail(str(error), error.status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(
            f"{place}{error.strerror or error}; check the path and the free space", InputError.status
        )
    except MemoryError:
        return _fail("out of memory; use a smaller array, resolution or file", InputError.status)
    return 0


def main() -> None:
    # The matrices are small: more BLAS threads only cost time. This must come before numpy's import.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # end as Ctrl-C does, with RF off and files closed
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some of our signs
    sys.exit(invoke(sys.argv[1:]))

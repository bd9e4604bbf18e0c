"""Loads a user's own strategy or tracker, and turns what its code raises into a message with the file and line.

A recording only names its strategy. Code is announced before it runs, and none is run from a recording's
folder, so that opening a colleague's recording cannot run what came with it.
"""

import contextlib
import importlib
import importlib.util
import multiprocessing
import sys
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, get_args

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.experiment import EndName
from beamrig.experiment.model import RECORDING_META
from beamrig.numerics.random_streams import derive_key
from beamrig.protocol.strategy import Codebook, Display, Estimate, LinkEvent, Outline, Round, Setup, Strategy
from beamrig.protocol.tracker import Tracker
from beamrig_profiles import BeamrigError, InputError, limits
from beamrig_profiles.io.files import read_bytes
from beamrig_profiles.io.memory import object_named

_KEYS: dict[type, str] = {Strategy: "training.strategy", Tracker: "tracking.tracker"}
_Kind = TypeVar("_Kind", Strategy, Tracker)


def users_strategy(name: str, shipped: Sequence[str]) -> Strategy:
    """From "file.py:NAME", "package.module:NAME" or an object's name. A refusal offers the `shipped` ones."""
    return _guarded_strategy(*_loaded(name, Strategy, shipped))


def users_tracker(name: str, shipped: Sequence[str]) -> Tracker:
    """As `users_strategy`."""
    tracker, home = _loaded(name, Tracker, shipped)
    outline = tracker.outline and _guarded_outline(tracker.outline, home)
    return Tracker(_guarded_frames(tracker.bs, home), _guarded_frames(tracker.ms, home), outline)


def _loaded(name: str, kind: type[_Kind], shipped: Sequence[str]) -> tuple[_Kind, str]:
    """The object, and the file that its code is in."""
    key, title = _KEYS[kind], kind.__name__
    if (given := object_named(name)) is not None:
        if not isinstance(given, kind):
            raise InputError(
                f"{key} cannot take this {type(given).__name__}; give a name, or "
                f"beamrig.strategy.{title}(bs_half, ms_half)"
            )
        return given, getattr(getattr(given.ms, "__code__", None), "co_filename", "")
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(
            f"{key} = {name!r} is unknown; use one of {', '.join(shipped)}, or your own as "
            '"file.py:NAME" or "package.module:NAME"'
        )
    if source.endswith(".py"):
        path = Path(source).absolute()
        if not path.is_file():
            raise InputError(
                f"{key}: {path} does not exist; check the path, or for a replay put the file back there"
            )
        module = _from_file(path, read_bytes(path, limits.SETTINGS_BYTES), key)
    else:
        module = sys.modules.get(source) or _from_module(source, key)
    found, home = vars(module).get(attribute), getattr(module, "__file__", None) or source
    if not isinstance(found, kind):
        others = [other for other, value in vars(module).items() if isinstance(value, kind)]
        remedy = f"use {' or '.join(others)}" if others else f"add {attribute} = {title}(bs_half, ms_half)"
        raise InputError(f"{key}: {home} has no {title} named {attribute}; {remedy}")
    return found, home


def _guarded_strategy(strategy: Strategy, home: str) -> Strategy:
    needs, display = strategy.needs, strategy.display
    return Strategy(
        _guarded(strategy.bs, home),
        _guarded(strategy.ms, home),
        strategy.outline and _guarded_outline(strategy.outline, home),
        needs=needs._replace(without_phase=needs.without_phase and _blaming(home)(needs.without_phase)),
        defaults=strategy.defaults and _blaming(home)(strategy.defaults),
        codebook=strategy.codebook and _guarded_codebook(strategy.codebook, home),
        display=Display(
            display.outputs and _blaming(home)(display.outputs),
            display.search and _blaming(home)(display.search),
        ),
        refit=strategy.refit and _blaming(home)(strategy.refit),
    )


@lru_cache(maxsize=16)
def _from_file(path: Path, code: bytes, key: str) -> ModuleType:
    """Run again only when its text has changed."""
    _refuse_recorded(path, key)
    _announce(path, key)
    module = ModuleType(f"beamrig_strategy_{derive_key(str(path)):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with _blaming(str(path)), _searching(path.parent):
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    return module


def _from_module(name: str, key: str) -> ModuleType:
    """Each package on the way is looked at before it is imported."""
    parts = name.split(".")
    if not all(map(str.isidentifier, parts)) or "__main__" in parts or parts[0] in sys.stdlib_module_names:
        raise InputError(
            f"{key}: {name!r} is not a module of yours; name one that Python's own do not hide, or "
            "a file that ends in .py"
        )
    importlib.invalidate_caches()
    with _searching(Path.cwd()):
        for depth in range(1, len(parts) + 1):
            prefix, spec = ".".join(parts[:depth]), None
            with contextlib.suppress(ImportError, ValueError):
                spec = importlib.util.find_spec(prefix)
            if spec is None:
                raise InputError(
                    f"{key}: there is no module {prefix}; install it, put it in the working folder, "
                    'or name its file as "file.py:NAME"'
                )
            for place in filter(None, (spec.origin, *(spec.submodule_search_locations or ()))):
                _refuse_recorded(Path(place), key)
            if depth == 1:
                _announce(f"the module {name}", key)
            with _blaming(spec.origin or prefix):
                module = importlib.import_module(prefix)
    return module


def _refuse_recorded(path: Path, key: str) -> None:
    for folder in (*path.absolute().parents, path, *path.resolve().parents):
        if (folder / RECORDING_META).is_file():
            raise InputError(
                f"{key}: {path} lies in the recording {folder}, and code is never run from there; "
                "keep strategies outside recordings"
            )


def _announce(source: object, key: str) -> None:
    if multiprocessing.parent_process() is None:  # a sweep's workers would only repeat it
        text = "".join(sign if sign.isprintable() else "?" for sign in str(source))
        print(f"note: running the {key.partition('.')[2]}'s code in {text}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _searching(folder: Path) -> Iterator[None]:
    """Imports look in `folder` too, but last, so that nothing in it hides an installed package."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.reverse()
        sys.path.remove(str(folder))
        sys.path.reverse()


@contextlib.contextmanager
def _blaming(home: str) -> Iterator[None]:
    """The line blamed is the last that ran in the file `home`, or else outside beamrig's own loading."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == home]
        cause = str(error) if isinstance(error, BeamrigError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            place, cause = f"{error.filename or home}, line {error.lineno}", f"SyntaxError: {error.msg}"
        elif blamed := own or [
            frame for frame in frames if frame.filename not in (__file__, contextlib.__file__)
        ]:
            place = f"{blamed[-1].filename}, line {blamed[-1].lineno}"
        else:
            place = home
        raise InputError(f"{place}: {cause}") from error


def _guarded(half: Callable[[Setup], Any], home: str) -> Callable[[Setup], Generator[Any, Any, Estimate]]:
    def run(setup: Setup) -> Generator[Any, Any, Estimate]:
        with _blaming(home):
            steps = half(setup)
            if not isinstance(steps, Generator):
                raise InputError("each half of a Strategy must be a generator; make it yield its requests")
            return _checked((yield from steps))

    return run


def _guarded_frames(half: Callable[..., Any], home: str) -> Callable[..., Generator[Any, Any, None]]:
    def run(setup: Setup, first: Estimate) -> Generator[Any, Any, None]:
        with _blaming(home), contextlib.suppress(StopIteration):
            steps, answer = half(setup, first), None
            if not isinstance(steps, Generator):
                raise InputError("each half of a Tracker must be a generator; make it yield its requests")
            while True:
                request = steps.send(answer)
                answer = yield _checked(request) if isinstance(request, Estimate) else request

    return run


def _checked(estimate: Any) -> Estimate:
    """With its paths as arrays, whatever sequences the user gave."""
    if not isinstance(estimate, Estimate) or not isinstance(estimate.paths, Paths):
        raise InputError("each half of a Strategy must return Estimate(Paths(...))")
    if estimate.event not in (None, *get_args(LinkEvent)):
        raise InputError(f"an Estimate's event must be None or one of {', '.join(get_args(LinkEvent))}")
    paths = estimate.paths
    aod, aoa = (np.array(sines, dtype=np.float64, ndmin=1) for sines in (paths.aod_sin, paths.aoa_sin))
    gain = np.array(paths.gain, dtype=np.complex128, ndmin=1)
    alike = aod.shape == aoa.shape == gain.shape == (gain.size,)
    if not (alike and (np.abs([aod, aoa]) <= 1 + 1e-9).all() and np.isfinite(gain).all()):
        raise InputError(
            "an Estimate's Paths must hold, for each path, two sines from -1 to 1 (not degrees) and a finite gain"
        )
    return replace(estimate, paths=replace(paths, aod_sin=aod, aoa_sin=aoa, gain=gain))


def _guarded_outline(outline: Callable[[Any], Outline], home: str) -> Callable[[Setup], Outline]:
    def run(setup: Setup) -> Outline:
        with _blaming(home):
            given = outline(setup)
            if not isinstance(given, Outline) or not all(isinstance(part, Round) for part in given.rounds):
                raise InputError("an outline must return an Outline of Rounds")
            return given

    return run


def _guarded_codebook(
    codebook: Callable[[Setup, EndName], Codebook], home: str
) -> Callable[[Setup, EndName], Codebook]:
    def run(setup: Setup, end: EndName) -> Codebook:
        with _blaming(home):
            given = codebook(setup, end)
            if not isinstance(given, Codebook):
                raise InputError("a Strategy's codebook must return a Codebook")
            return given._replace(design=_blaming(home)(given.design))

    return run

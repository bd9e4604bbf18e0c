"""A driver of the user's own: an object with two or three methods, from a file or an installed package.

| method | |
|---|---|
| `set_codes(phases, gains)` | loads a beam: two lists of register codes, one for each element |
| `select_beam(beam)` | in its place, on a board with `rf.fixed_beams`: loads that beam, counted from 0 |
| `read_power()` or `read_complex()` | a reading begun after the call: dBm, or a complex amplitude |
| `set_rf(on)`, `open(profile)`, `close()` | each optional |

An object with `capture` is taken for a whole FrontEnd.
"""

import contextlib
import numbers
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from beamrig_drivers.boards.steered import Beamformer
from beamrig_drivers.receivers.metered import Meter
from beamrig_profiles.arrays import Codes
from beamrig_profiles.errors import BeamrigError, DeviceError, InputError
from beamrig_profiles.schema import Direction, Profile


@contextlib.contextmanager
def _reporting(label: str, action: str, kind: type[BeamrigError]) -> Iterator[None]:
    """Turns what the user's code raises into a message with its file and line."""
    try:
        yield
    except BeamrigError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename not in (__file__, contextlib.__file__)]
        own = [frame for frame in own if Path(frame.filename).is_file() and "runpy" not in frame.filename]
        place = (
            f" at {own[0].filename}, line {own[0].lineno}"
            if own and not isinstance(error, SyntaxError)
            else ""
        )
        raise kind(
            f"{label}: {action} raised {type(error).__name__}: {error}{place}; check the device and the driver"
        ) from error


def load_driver(place: str, label: str) -> Any:
    """The driver that FILE.py:NAME names."""
    file, _, name = place.rpartition(":")
    path = Path(file).expanduser()
    if path.suffix != ".py" or not name.isidentifier():
        raise InputError(f"python:{place} does not name a driver; write python:FILE.py:NAME")
    if not path.is_file():
        raise InputError(f"python:{place}: there is no file {path}; check the path")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for its imports; last, so that nothing there hides an installed package
    with _reporting(label, "its file", InputError):
        names = runpy.run_path(str(path))
    if name not in names:
        raise InputError(
            f"python:{place}: {path} defines no {name}; name a class, a function or an object in it"
        )
    return names[name]


def make_driver(source: Callable[[], Any], label: str, arguments: list[str], options: dict[str, str]) -> Any:
    """What `source` gives; if that is a class or a function, what it makes of the URI's place and options."""
    with _reporting(label, "making it", InputError):
        found = source()
        return found(*arguments, **options) if callable(found) else found


class _Calls:
    """Calls the user's methods. It opens and closes the driver once, though it may both steer and read."""

    def __init__(self, driver: Any, label: str) -> None:
        self.driver, self.label, self._open = driver, label, False

    def has(self, method: str) -> bool:
        return callable(getattr(self.driver, method, None))

    def call(self, method: str, *arguments: object) -> Any:
        with _reporting(self.label, method, DeviceError):
            return getattr(self.driver, method)(*arguments) if self.has(method) else None

    def open(self, profile: Profile) -> str:
        if not self._open:
            self.call("open", profile)
            self._open = True
        return type(self.driver).__name__

    def close(self) -> None:
        if self._open:
            self._open = False
            for method, *arguments in (("set_rf", False), ("close",)):
                with contextlib.suppress(BeamrigError):
                    self.call(str(method), *arguments)


class _UserBeamformer(Beamformer):
    def __init__(self, calls: _Calls) -> None:
        self._calls, self.label = calls, calls.label
        self.lacks = Beamformer.lacks if calls.has("set_rf") else Beamformer.lacks | {"silence"}

    def open(self, profile: Profile, direction: Direction) -> str:
        if profile.rf.chains > 1:
            raise InputError(
                f"{self.label} sets one code an element, and {profile.name} has {profile.rf.chains} RF chains; "
                "give it a profile with rf.chains = 1, or write a whole FrontEnd"
            )
        self._selects = bool(profile.rf.fixed_beams)
        if not self._calls.has(method := "select_beam" if self._selects else "set_codes"):
            raise InputError(
                f"{self.label} has no {method}, which {profile.name} needs; see its rf.fixed_beams"
            )
        name = self._calls.open(profile)
        self.set_rf(False)
        return name

    def close(self) -> None:
        self._calls.close()

    def set_rf(self, on: bool) -> None:
        self._calls.call("set_rf", on)

    def write(self, phase: Codes, gain: Codes) -> None:
        if self._selects:
            self._calls.call("select_beam", int(gain.argmax()))
        else:
            self._calls.call("set_codes", phase[:, 0].tolist(), gain[:, 0].tolist())


class _UserMeter(Meter):
    def __init__(self, calls: _Calls) -> None:
        self._calls, self.label, self.coherent = calls, calls.label, calls.has("read_complex")

    def open(self, profile: Profile) -> str:
        return self._calls.open(profile)

    def close(self) -> None:
        self._calls.close()

    def read(self) -> float | complex:
        method = "read_complex" if self.coherent else "read_power"
        reading = self._calls.call(method)
        if self.coherent and isinstance(reading, numbers.Complex):
            return complex(reading)
        if isinstance(reading, numbers.Real):
            return float(reading)
        wanted = "a complex number" if self.coherent else "a float, in dBm"
        raise DeviceError(f"{self.label}: {method} returned {reading!r:.80}; make it return {wanted}")


def adapt(driver: Any, label: str) -> tuple[Any, Meter | None]:
    """What steers in the driver, as a Beamformer or a FrontEnd, and what takes readings; either may be None."""
    calls = _Calls(driver, label)
    if isinstance(driver, Meter):
        return None, driver
    if isinstance(driver, Beamformer) or calls.has("capture"):
        return driver, None
    steers = calls.has("set_codes") or calls.has("select_beam")
    reads = calls.has("read_power") or calls.has("read_complex")
    if not (steers or reads):
        raise InputError(
            f"{label} is no driver; give it set_codes(phases, gains) to steer, and read_power() or "
            "read_complex() to take readings"
        )
    return _UserBeamformer(calls) if steers else None, _UserMeter(calls) if reads else None

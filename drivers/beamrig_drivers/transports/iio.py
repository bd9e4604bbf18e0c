"""Reaches IIO devices through Analog Devices' pyadi-iio, and gives its failures a cause and a remedy."""

import contextlib
import errno
import socket
from collections.abc import Iterator
from typing import Any

from beamrig_profiles.errors import BeamrigError, DeviceError, InputError
from beamrig_profiles.io.files import reason

TIMEOUT_S = 2
USUAL_PORT = 30431


def library() -> Any:
    """pyadi-iio. Its classes search the network when they are given no URI: always give one."""
    try:
        import adi
    except ModuleNotFoundError:
        raise InputError(
            'the CN0566 needs pyadi-iio; in the clone of beamrig, run pip install ".[iio]"'
        ) from None
    except (AttributeError, OSError, TypeError) as error:  # as ctypes meets a missing or another libiio
        raise InputError(
            f"pyadi-iio cannot load libiio ({error}); install libiio 0.24 or 0.25, as by apt-get install "
            'libiio0, and the bindings that suit it, by pip install ".[iio]" in the clone of beamrig'
        ) from None
    return adi


def context(label: str, host: str, port: int, advice: str) -> Any:
    """libiio's context. It calls every failure the same, so the server is first asked for its version."""
    library()
    import iio

    try:
        with socket.create_connection((host.strip("[]"), port), TIMEOUT_S) as line:
            line.sendall(b"VERSION\r\n")
            if not line.recv(64)[:1].isdigit():
                raise OSError("what answers is not an IIO server")
    except (OSError, UnicodeError) as error:
        raise DeviceError(f"{label}: no board answers at {host}:{port} ({reason(error)}); {advice}") from None
    with failing(label, "connect"):
        found = iio.Context(f"ip:{host}:{port}")
        found.set_timeout(1000 * TIMEOUT_S)
    return found


def require_devices(label: str, found: Any, wanted: tuple[str, ...], remedy: str) -> None:
    names = {name for device in found.devices for name in (device.name, device.label) if name}
    names |= {device.attrs["label"].value for device in found.devices if "label" in device.attrs}
    if missing := [name for name in wanted if name not in names]:
        raise DeviceError(
            f"{label} is another board: it lacks {', '.join(missing)}, and has "
            f"{', '.join(sorted(names))[:200] or 'no devices'}; {remedy}"
        )


@contextlib.contextmanager
def failing(label: str, action: str) -> Iterator[None]:
    try:
        yield
    except BeamrigError:
        raise
    except Exception as error:  # pyadi-iio raises the bare class
        if isinstance(error.__context__, KeyboardInterrupt):  # which its constructors swallow
            raise KeyboardInterrupt from None
        if isinstance(error, OSError) and error.errno == errno.EBUSY:
            raise DeviceError(f"{label} is in use by another program; close that one first") from None
        cause = f"it has no attribute {error}" if isinstance(error, KeyError) else error
        if isinstance(error, OSError) and error.errno in (errno.EPIPE, errno.ETIMEDOUT):  # libiio's for both
            cause = f"it hung up, or was silent for {TIMEOUT_S} s"
        raise DeviceError(
            f'{label} failed to "{action}": {cause}; check its power, its network and its software image'
        ) from None

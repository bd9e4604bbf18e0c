"""The text protocol of IIOD, the server that libiio 0.x talks to, over a set of emulated devices."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from io import BufferedReader
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

NO_ENTRY, BAD_FILE, DENIED, BUSY, NO_DEVICE, INVALID = 2, 9, 13, 16, 19, 22  # Linux's, on every host
TIMED_OUT = 110
_MOST_LINE, _MOST_VALUE, _MOST_SAMPLES, _MOST_BUFFERS = 1024, 1 << 16, 1 << 20, 64

_ELEMENTS = {  # what each element holds, and its attributes
    "context": ("(device)*", "name description"),
    "device": ("(channel | attribute | debug-attribute)*", "id name label"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


class Refused(Exception):
    """Carries the error number to reply with."""


class Attribute(NamedTuple):
    """Either half may be missing. `write` raises ValueError for a value that the driver would refuse."""

    read: Callable[[], object] | None
    write: Callable[[str], None] | None = None


Attributes = dict[str, Attribute]


class Channel(NamedTuple):
    """`scan` is its place among the 12-bit words of a buffer, if it has one."""

    id: str
    output: bool
    attributes: Attributes
    scan: int | None = None


@dataclass
class Device:
    """`capture(samples, mask)` fills one buffer, now, with the words of the channels in the mask."""

    name: str
    channels: list[Channel]
    attributes: Attributes = field(default_factory=dict)
    debug: Attributes = field(default_factory=dict)
    label: str | None = None
    capture: Callable[[int, int], bytes] | None = None
    kernel_buffers: int = 4
    streaming: bool = False


class _Buffer:
    """The kernel fills each of its buffers as soon as it is free, so a read gets what was taken long ago."""

    def __init__(self, capture: Callable[[int, int], bytes], count: int, samples: int, mask: int) -> None:
        self._fill, self.mask = partial(capture, samples, mask), mask
        self._filled = deque(self._fill() for _ in range(count))

    def read(self) -> bytes:
        self._filled.append(self._fill())
        return self._filled.popleft()


def _element(tag: str, inner: str = "", **attributes: object) -> str:
    given = "".join(
        f" {key}={quoteattr(str(value))}" for key, value in attributes.items() if value is not None
    )
    return f"<{tag}{given}>{inner}</{tag}>" if inner else f"<{tag}{given}/>"


def _listed(tag: str, attributes: Attributes) -> str:
    return "".join(_element(tag, name=name) for name in attributes)


def _channel_xml(channel: Channel) -> str:
    scan = "" if channel.scan is None else _element("scan-element", index=channel.scan, format="le:S12/16>>0")
    kind = "output" if channel.output else "input"
    return _element("channel", scan + _listed("attribute", channel.attributes), id=channel.id, type=kind)


def _xml(devices: dict[str, Device]) -> bytes:
    rules = "".join(
        f"<!ELEMENT {tag} {holds}><!ATTLIST {tag} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for tag, (holds, names) in _ELEMENTS.items()
    )
    body = "".join(
        _element(
            "device",
            "".join(map(_channel_xml, device.channels))
            + _listed("attribute", device.attributes)
            + _listed("debug-attribute", device.debug),
            id=key,
            name=device.name,
            label=device.label,
        )
        for key, device in devices.items()
    )
    context = _element("context", body, name="network", description="an emulator served by beamrig")
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>{context}'.encode()


def _sized(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)


class Iiod:
    """`handle` serves one connection. Devices are touched only under `lock`, and `changed` follows each write."""

    def __init__(self, devices: list[Device], lock: "threading.Lock", changed: Callable[[], None]) -> None:
        self._devices = {f"iio:device{number}": device for number, device in enumerate(devices)}
        self._lock, self._changed = lock, changed

    def handle(self, reader: BufferedReader, send: Callable[[bytes], None]) -> None:
        buffers: dict[str, _Buffer] = {}
        try:
            while (line := reader.readline(_MOST_LINE)).endswith(b"\n"):
                words, value = line.decode(errors="replace").split(), b""
                if words == ["EXIT"]:
                    return
                if words[:1] == ["WRITE"]:
                    if not words[-1].isdecimal() or int(words[-1]) > _MOST_VALUE:
                        return  # there is no telling where the next request starts
                    if len(value := reader.read(int(words[-1]))) < int(words[-1]):
                        return
                if words:
                    send(self._reply(words, value, buffers))
        finally:
            for key in buffers:
                self._devices[key].streaming = False

    def _reply(self, words: list[str], value: bytes, buffers: dict[str, _Buffer]) -> bytes:
        try:
            with self._lock:
                return self._answer(words, value, buffers)
        except Refused as refused:
            return b"-%d\n" % refused.args[0]
        except (ValueError, OverflowError):
            return b"-%d\n" % INVALID

    def _key(self, name: str) -> str:
        for key, device in self._devices.items():
            if name in (key, device.name, device.label):
                return key
        raise Refused(NO_DEVICE)

    def _attribute(self, name: str, place: list[str]) -> Attribute:
        device = self._devices[self._key(name)]
        match place:
            case [attribute]:
                known = device.attributes
            case ["DEBUG", attribute]:
                known = device.debug
            case ["INPUT" | "OUTPUT" as way, channel, attribute]:
                there = (each for each in device.channels if each[:2] == (channel, way == "OUTPUT"))
                known = next((each.attributes for each in there), {})
            case _:
                raise Refused(INVALID)
        if attribute not in known:
            raise Refused(NO_ENTRY)
        return known[attribute]

    def _answer(self, words: list[str], value: bytes, buffers: dict[str, _Buffer]) -> bytes:
        match words:
            case ["PRINT"]:
                return _sized(_xml(self._devices))
            case ["VERSION"]:
                return b"0.24.beamrig\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", name, *place]:
                if (read := self._attribute(name, place).read) is None:
                    raise Refused(DENIED)
                return _sized(f"{read()}\0".encode())
            case ["WRITE", name, *place, _]:
                if (write := self._attribute(name, place).write) is None:
                    raise Refused(DENIED)
                write(value.rstrip(b"\0").decode().strip())
                self._changed()
                return b"%d\n" % len(value)
            case ["SET", name, "BUFFERS_COUNT", count] if 1 <= int(count) <= _MOST_BUFFERS:
                self._idle(name).kernel_buffers = int(count)
            case ["OPEN", name, samples, mask]:
                buffers[self._key(name)] = self._open(self._idle(name), int(samples), int(mask, 16))
            case ["CLOSE" | "READBUF", name, *_] if self._key(name) not in buffers:
                raise Refused(BAD_FILE)
            case ["CLOSE", name]:
                del buffers[self._key(name)]
                self._devices[self._key(name)].streaming = False
            case ["READBUF", name, count]:
                buffer = buffers[self._key(name)]
                if len(data := buffer.read()) != int(count):  # its size is fixed when it is opened
                    raise Refused(INVALID)
                return b"%d\n%08x\n%b" % (len(data), buffer.mask, data)
            case _:
                raise Refused(INVALID)
        return b"0\n"

    def _idle(self, name: str) -> Device:
        device = self._devices[self._key(name)]
        if device.streaming:
            raise Refused(BUSY)
        return device

    def _open(self, device: Device, samples: int, mask: int) -> _Buffer:
        fits = 0 < samples * device.kernel_buffers <= 4 * _MOST_SAMPLES and samples <= _MOST_SAMPLES
        if device.capture is None or not fits or not 0 < mask < 1 << len(device.channels):
            raise Refused(INVALID)
        buffer = _Buffer(device.capture, device.kernel_buffers, samples, mask)
        device.streaming = True
        return buffer

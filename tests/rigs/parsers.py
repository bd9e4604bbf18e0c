"""Every parser that we wrote, as a function of bytes that returns unless the parser is at fault, with seeds.

The quick property test and tools/fuzz.py share these.
"""

import contextlib
import json
import shutil
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from beamrig import InputError, load_experiment, replay
from beamrig.channels.qd import read_trace
from beamrig.experiment.channel import Channel
from beamrig.timing.rules import load_rules
from beamrig_drivers.boards import messages as gnuradio
from beamrig_drivers.boards import pmt
from beamrig_drivers.sim import Scene, simulated_link
from beamrig_drivers.wire import frames, messages
from beamrig_drivers.wire.responder import Responder
from beamrig_profiles import load_profile
from beamrig_profiles.exports import FORMATS, read_book
from beamrig_profiles.tables import read_table

SAMPLES = Path(__file__).parent.parent / "samples"
BOARD = load_profile(SAMPLES / "profile-1.toml")


class Target(NamedTuple):
    parse: Callable[[bytes, Path], None]
    seeds: list[bytes]


def _frames(data, folder):
    whole, parser = frames.Parser().feed(data), frames.Parser()
    assert [frame for at in range(0, len(data), 7) for frame in parser.feed(data[at : at + 7])] == whole
    assert all(frames.Parser().feed(frames.encode(*frame)) == [frame] for frame in whole)


def _messages(data, folder):
    """The first byte picks the end; then each request is its kind, its length and its body."""
    with contextlib.suppress(messages.Malformed):
        messages.Hello.unpack(data)
    end = len(data) and data[0] & 1
    direction = ("tx", "rx")[end]
    responder = Responder(
        simulated_link(BOARD, BOARD, Scene(np.ones((8, 8), complex)))[end], BOARD, direction
    )
    responder.boot()
    sequence = iter(range(1, 1 << 30))

    def ask(kind, body):
        (reply,) = frames.Parser().feed(responder.answer(frames.Frame(kind, 0, 7, next(sequence), body)))
        assert reply.status != messages.Refusal.HARDWARE, reply.body
        return reply.body

    hello = messages.Hello.unpack(ask(messages.Op.HELLO, b""))
    fields = messages.VERSION, hello.boot_id, hello.ticket, messages.DIRECTIONS[direction], hello.digest
    ask(messages.Op.OPEN, messages.FIELDS[messages.Op.OPEN].pack(*fields))
    rest = data[1:]
    while len(rest) >= 2:
        kind, body, rest = rest[0] & 15, rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
        if kind in (messages.Op.STORE, messages.Op.LOAD, messages.Op.ARM):  # with a sound CRC, to get past it
            body = body[:4] + struct.pack("<I", crc32(body[messages.FIELDS[kind].size :])) + body[8:]
        ask(kind, body)


def _tags(data, folder):
    for tagged in (False, True):
        with contextlib.suppress(pmt.Malformed):
            assert gnuradio.decode(data, tagged).samples.nbytes <= len(data)


def _file(name, read, data, folder):
    (folder / name).write_bytes(data)
    with contextlib.suppress(InputError):
        read(folder / name)


def _trace(path):
    lists, _ = read_trace(path, Channel(carrier_hz=60e9))
    assert len(lists.starts) > 1


def _recording(name, data, folder):
    shutil.copytree(SAMPLES / "recording-1", folder / "run", dirs_exist_ok=True)
    _file(name, lambda path: json.dumps(replay(path.parent).to_json(), allow_nan=False), data, folder / "run")


def _codebook(name, path):
    own = {"adar1000": "adar1000-16", "eder": "eder", "tmytek": "adar1000-16"}
    read_book(path, load_profile(own[name]) if name in own else None, name=name)


def _sample(name):
    return [(SAMPLES / name).read_bytes()]


_WIRE = [bytes.fromhex(line.split()[1]) for line in (SAMPLES / "wire-1.txt").read_text().splitlines()]
_RECORD = struct.pack("<IIH", 0, 0, 0) + bytes(range(16)) + struct.pack("<4h", 100, 0, 0, 9)
_SESSION = [(5, b"\1"), (7, _RECORD), (8, struct.pack("<Hh", 0, 9)), (11, struct.pack("<IIH", 5, 9000, 200))]
_SESSION += [
    (12, struct.pack("<IH", 0, 4)),
    (10, struct.pack("<IIHHBHh", 0, 0, 1, 0, 0, 0, 3)),
    (13, bytes(4)),
]
_REQUESTS = b"".join(bytes([kind, len(body)]) + body for kind, body in _SESSION)
_TAG = struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 2) + bytes.fromhex("0200026162 0c00000002 0300000005 070600 01")
_RAYS = {"Delay": 4e-8, "Gain": -90, "Phase": 3, "AODEL": 93, "AODAZ": 67, "AOAEL": 86, "AOAAZ": 247}
_LINK = {"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0} | {key: [[v, v], [], [v]] for key, v in _RAYS.items()}
_BLOCKS = "2\n" + "".join(f"{value},{value}\n" for value in _RAYS.values()) + "0\n"

TARGETS = {
    "frames": Target(_frames, [b"".join(_WIRE)]),
    "messages": Target(
        _messages, [b"\0" + _REQUESTS, b"\1" + _REQUESTS, frames.Parser().feed(_WIRE[1])[0].body]
    ),
    "tags": Target(_tags, [_TAG + bytes(16)]),
    "qd-json": Target(partial(_file, "qdOutput.json", _trace), [json.dumps(_LINK).encode()]),
    "qd-text": Target(partial(_file, "Tx0Rx1.txt", _trace), [_BLOCKS.encode()]),
    "table": Target(
        partial(_file, "paths.csv", lambda path: read_table(path, ["aod_deg", "gain_db"])),
        _sample("channels/paths.csv"),
    ),
    "experiment": Target(partial(_file, "lab.toml", load_experiment), _sample("experiment-1.toml")),
    "profile": Target(partial(_file, "board.toml", load_profile), _sample("profile-1.toml")),
    "rules": Target(
        partial(_file, "rules.toml", lambda path: load_rules(str(path))), _sample("rules-1.toml")
    ),
    "journal": Target(partial(_recording, "events.jsonl"), _sample("recording-1/events.jsonl")),
    "metadata": Target(partial(_recording, "run.sigmf-meta"), _sample("recording-1/run.sigmf-meta")),
    **{
        f"codebook-{name}": Target(
            partial(_file, "book", partial(_codebook, name)), _sample(f"codebook-1.{name}")
        )
        for name in FORMATS
    },
}

"""Every parser that we wrote, as a function of bytes that returns unless the parser is at fault, with seeds.

The quick property test and tools/fuzz.py share these.
"""

import contextlib
import io
import json
import shutil
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import scipy.io

from beamrig import InputError, load_experiment, read_track, replay
from beamrig.antenna.calibration_file import load_calibration
from beamrig.calibration.pattern_file import read_pattern
from beamrig.calibration.scan_files import Journal
from beamrig.channels.readers.deepmimo import read_deepmimo
from beamrig.channels.readers.matrices import read_matrices
from beamrig.channels.readers.path_lists import read_path_lists
from beamrig.channels.readers.qd import read_trace
from beamrig.cli.init import STARTERS
from beamrig.experiment.channel import Channel
from beamrig.link.timing_rules import load_rules
from beamrig.sweep.reader import read_sweep
from beamrig_drivers.receivers import gnuradio_messages as gnuradio
from beamrig_drivers.receivers import instruments, pmt
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.transports import frames
from beamrig_drivers.transports.curve import public_key
from beamrig_drivers.wire import messages
from beamrig_drivers.wire.responder import Responder
from beamrig_profiles import load_profile
from beamrig_profiles.exports import FORMATS, read_codebook
from beamrig_profiles.patterns.beam_tables import read_beam_table
from beamrig_profiles.patterns.files import read_element_model, read_element_patterns
from rigs import pattern_files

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
    with contextlib.suppress(messages.ProtocolError):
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
    fields = hello.version, hello.boot_id, hello.ticket, messages.DIRECTIONS[direction], hello.digest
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


def _paths(lists):
    assert lists.starts[-1] == len(lists.paths) and len(lists)
    assert np.isfinite([lists.paths.aod_sin, lists.paths.aoa_sin, lists.paths.gain]).all()


def _trace(path):
    _paths(read_trace(path, Channel(carrier_hz=60e9)))


def _matrices(path):
    matrices = read_matrices(path, 2, 3)
    assert matrices.shape[1:] == (2, 3) and np.isfinite(matrices).all()


def _deepmimo(data, folder):
    (folder / "params.json").write_text('{"rt_params": {"raytracer_name": "Sionna", "frequency": 28e9}}')
    for name in ("phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el"):
        np.save(folder / f"{name}_t0_tx0_r1.npy", np.zeros((1, 2)))
    _file("power_t0_tx0_r1.npz", lambda path: _paths(read_deepmimo(folder, Channel())), data, folder)


def _replay(folder):
    json.dumps(replay(folder).to_json(), allow_nan=False)


def _within(sample, name, read):
    """One file of a sample folder."""

    def parse(data, folder):
        if not (folder / sample).exists():
            shutil.copytree(SAMPLES / sample, folder / sample)
        _file(name, lambda path: read(path.parent), data, folder / sample)

    return Target(parse, _sample(f"{sample}/{name}"))


def _codebook(name):
    """Few changes get past a checksum, so the second seed has none, as a vendor's file has none."""
    (sealed,), profile = _sample(f"codebook-1.{name}"), read_codebook(SAMPLES / f"codebook-1.{name}").profile
    bare = b"".join(line for line in sealed.splitlines(True) if not line.startswith((b"#", b"//")))
    bare = _saved(np.savez, phase_codes=np.ones((1, *profile.connected.shape))) if name == "npz" else bare
    seeds = [sealed] if name in ("c", "hex") else [sealed, bare.replace(b"beamrig-about", b"")]
    return Target(partial(_file, "book", lambda path: read_codebook(path, profile)), seeds)


def _sample(name):
    return [(SAMPLES / name).read_bytes()]


def _saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


_OCTAVE = b"# name: H\n# type: complex matrix\n# rows: 2\n# columns: 3\n" + b" (1,2) (3,4) (5,6)\n" * 2
_H = np.arange(6).reshape(2, 3) * 1j
_MATRICES = [_saved(np.save, _H), _saved(np.savez, H=_H), _saved(np.savez_compressed, H=_H)]
_MATLAB = [
    _saved(scipy.io.savemat, {"H": _H, "note": "a"}, do_compression=packed) for packed in (False, True)
]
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

_PATTERNS = {
    "a.ffd": pattern_files.ffd(range(0, 181, 90), range(0, 181, 180)),
    "a.ffs": pattern_files.ffs(step=180),
    "a.msi": "FREQUENCY 28000\nGAIN 3 dBi\nHORIZONTAL 2\n0 0\n9 1\nVERTICAL 2\n0 0\n9 1",
    "report.csv": pattern_files.hfss_report(step=180),
    "cuts.csv": pattern_files.two_cuts("planes")[:99],
}

TARGETS = {
    **{
        f"pattern-{name}": Target(
            partial(_file, name, lambda path: read_element_model(path, 28e9)), [text.encode()]
        )
        for name, text in _PATTERNS.items()
    },
    "element-patterns": Target(
        partial(_file, "elements.csv", read_element_patterns),
        [pattern_files.measured([[0, 0, 0], [0, 1, 0]], [(0, 0), (9, 2), (4, 9), (7, 7)]).encode()],
    ),
    "beam-table": Target(
        partial(_file, "beams.csv", lambda path: read_beam_table(path, 2, "the board")),
        [b"azimuth_deg,beam_0,beam_1\n-10,-61.5,\n10,-66,-60\n"],
    ),
    "frames": Target(_frames, [b"".join(_WIRE)]),
    "messages": Target(
        _messages, [b"\0" + _REQUESTS, b"\1" + _REQUESTS, frames.Parser().feed(_WIRE[1])[0].body]
    ),
    "tags": Target(_tags, [_TAG + bytes(16)]),
    "qd-json": Target(partial(_file, "qdOutput.json", _trace), [json.dumps(_LINK).encode()]),
    "qd-text": Target(partial(_file, "Tx0Rx1.txt", _trace), [_BLOCKS.encode()]),
    "table": Target(
        partial(_file, "paths.csv", lambda path: _paths(read_path_lists(path))), _sample("channels/paths.csv")
    ),
    "numpy": Target(partial(_file, "h.npz", _matrices), _MATRICES),
    "matlab": Target(partial(_file, "h.mat", _matrices), _MATLAB),
    "octave": Target(partial(_file, "h.mat", _matrices), [_OCTAVE]),
    "deepmimo": Target(_deepmimo, [_saved(np.savez, power=np.array([[-80.0, np.nan]]))]),
    "experiment": Target(partial(_file, "lab.toml", load_experiment), _sample("experiment-1.toml")),
    "profile": Target(partial(_file, "board.toml", load_profile), _sample("profile-1.toml")),
    "rules": Target(
        partial(_file, "rules.toml", lambda path: load_rules(str(path))), _sample("rules-1.toml")
    ),
    "calibration": Target(
        partial(_file, "cal.json", lambda path: load_calibration(path, "ms", load_profile("cn0566"))),
        _sample("calibration-1.json"),
    ),
    "key": Target(partial(_file, "curve.key", public_key), _sample("curve.key")),
    "journal": _within("recording-1", "events.jsonl", _replay),
    "metadata": _within("recording-1", "run.sigmf-meta", _replay),
    "truth": _within("recording-1", "truth.npz", _replay),
    "band-journal": _within("recording-2-band", "events.jsonl", _replay),
    "band-metadata": _within("recording-2-band", "run.sigmf-meta", _replay),
    "power-journal": _within("recording-2-power", "events.jsonl", _replay),
    "selection-truth": _within("selection-2", "truth.npz", _replay),
    "track-journal": _within("track-1", "frames.jsonl", _replay),
    "track-metadata": _within("track-1", "track.sigmf-meta", _replay),
    "track-table": _within("track-1", "frames.csv", lambda folder: read_track(folder).to_json()),
    "track-result": _within("track-1", "result.json", lambda folder: read_track(folder).to_json()),
    "scan": _within("scan-1", "scan.jsonl", Journal),
    "measured-pattern": _within("pattern-2", "pattern.json", read_pattern),
    "instrument": Target(
        partial(_file, "mine.toml", lambda path: instruments.load_model(str(path))),
        [(instruments.FOLDER / f"{name}.toml").read_bytes() for name in ("rs-fsw", "keysight-pna")],
    ),
    "text-board": Target(
        partial(_file, "board.toml", load_profile), [(STARTERS / "bench.board.toml").read_bytes()]
    ),
    "manifest": _within("sweep-1", "sweep.json", read_sweep),
    "trials": _within("sweep-1", "trials.csv", read_sweep),
    **{f"codebook-{name}": _codebook(name) for name in FORMATS},
}

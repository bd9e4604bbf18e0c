"""The C core under ASan and UBSan: damaged frames, wild fields held against the Python device, failing chips."""

import contextlib
import os
import random
import shutil
import subprocess
from collections import Counter
from struct import pack
from zlib import crc32

import pytest
from cobs import cobs

from beamrig_drivers.transports.frames import Frame, Parser, encode
from beamrig_drivers.wire.messages import (
    CAPTURE_REPLY,
    FIELDS,
    STATUS_REPLY,
    DeviceLimits,
    Hello,
    Op,
    Refusal,
)
from beamrig_drivers.wire.responder import Responder
from beamrig_profiles import load_profile
from rigs.firmware import SANITIZED, make, small, started
from rigs.links import simulated
from support import ROOT

BEAM = bytes(12 + 8)


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    folder = small(tmp_path_factory.mktemp("piped"), "--lease-ms", 10_000)
    shutil.copy(ROOT / "tests" / "rigs" / "piped_board.c", folder / "ports" / "host" / "board.c")
    return make(folder, "host", SANITIZED)


class Piped:
    def __init__(self, process):
        self.process, self.parser, self.sequence = process, Parser(), 0

    def feed(self, data):
        """The replies to `data`. The hello that follows it must be answered too, with no second try."""
        self.process.stdin.write(data + encode(Op.HELLO, 0, 0xFEED, 0xBEEF))
        self.process.stdin.flush()
        frames = []
        while not frames or frames[-1][2:4] != (0xFEED, 0xBEEF):
            chunk = os.read(self.process.stdout.fileno(), 1 << 16)
            assert chunk, "the firmware stopped"
            frames += self.parser.feed(chunk)
        self.hello = Hello.unpack(frames.pop().body)
        return frames

    def ask(self, op, body=b""):
        self.sequence += 1
        (reply,) = self.feed(encode(op, 0, 5, self.sequence, body))
        return reply

    def open(self, direction):
        self.feed(b"")
        assert self.ask(Op.OPEN, opening(self.hello, direction)).status == 0


def opening(hello, direction):
    return FIELDS[Op.OPEN].pack(1, hello.boot_id, hello.ticket, direction, hello.digest)


@contextlib.contextmanager
def piped(binary, *arguments):
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}  # it has no heap, and that needs ptrace
    with started([binary, *arguments], stdin=subprocess.PIPE, env=environment) as process:
        yield Piped(process)


def committed(op, data, *fields):
    return FIELDS[op].pack(0, crc32(data), *fields) + data


def armed(*levels):
    return committed(Op.ARM, BEAM + b"".join(pack("<Hh", 0, level) for level in levels), len(levels), 1, 0)


def damaged(draw):
    data = bytearray(encode(Op.HELLO, 0, 1, 2, draw.randbytes(draw.choice([0, 5, 200, 241, 242, 243, 600]))))
    for _ in range(draw.randint(1, 3)):
        at, size = draw.randrange(len(data) + 1), draw.choice([1, 1, 2, 9, 300])
        fill = draw.choice([b"", draw.randbytes(size), bytes(size), b"\xff" * size, b"\1" * size])
        data[at : at + draw.choice([0, 1, size])] = fill
    return bytes(data)


def sound_frames(data):
    """By the cobs package and zlib."""
    count = 0
    for piece in data.split(b"\0"):
        with contextlib.suppress(cobs.DecodeError):
            raw = cobs.decode(piece)
            count += 14 <= len(raw) <= 256 and pack("<I", crc32(raw[:-4])) == raw[-4:]
    return count


@pytest.mark.parametrize("rounds", [3000, pytest.param(30_000, marks=pytest.mark.slow)])
def test_after_any_damage_it_answers_the_next_good_frame(binary, rounds):
    draw, survivors = random.Random(rounds), 0
    with piped(binary) as board:
        for _ in range(rounds):
            data = damaged(draw)
            survivors += (sound := sound_frames(data))
            assert len(board.feed(data)) == sound, data.hex()
    assert 0 < survivors < rounds / 5


def wild_request(draw):
    """Mostly sound, so that it gets past the first checks, with a few fields at their edges or anywhere."""

    def number(usual, bits):
        edges = [0, 1, usual + 1, usual - 1, -1, 1 << bits - 1, (1 << bits - 1) - 1, draw.getrandbits(bits)]
        return ((draw.choice(edges) if draw.random() < 0.04 else usual) % (1 << bits)).to_bytes(
            bits // 8, "little"
        )

    def weights():
        return number(draw.choice([2047, -2048, 5]), 16) + bytes(4) + number(2047, 16)

    def beam():
        return bytes(draw.randrange(128) for _ in range(11)) + number(127, 8) + weights()

    def commit(data, fields=b""):
        data = data[: draw.randrange(len(data) + 1)] if draw.random() < 0.05 else data
        return number(0, 32) + number(crc32(data), 32) + fields + data

    if draw.random() < 0.005:
        return Op.CLOSE, b""
    op = draw.choice([*range(4, 14), Op.STORE, Op.LOAD, Op.ARM, Op.CAPTURE])
    if op == Op.STORE:
        body = commit(b"".join(number(draw.randrange(12), 16) + beam() for _ in range(draw.randint(1, 2))))
    elif op in (Op.LOAD, Op.ARM):
        slots = 1 if op == Op.LOAD else draw.choice([1, 2, 5, 20, 21])
        beams, drive = draw.randrange(3), draw.random() < 0.3
        data = b"".join(beam() for _ in range(beams))
        for _ in range(slots):
            data += number(draw.randrange(beams or 12), 16) + number(31, 16) + weights() * drive
        body = commit(data, number(slots, 16) + number(beams, 16) + number(drive, 8))
    else:
        body = {
            Op.SET_RF: number(1, 8),
            Op.STAGE: number(draw.choice([0, 200, 400, 600]), 32) + bytes(draw.choice([0, 200, 200, 201])),
            Op.RECALL: number(draw.randrange(12), 16) + number(31, 16),
            Op.CAPTURE: number(-1, 32) + number(-1, 32) + number(draw.choice([0, 17, 999]), 16),
            Op.READ: number(draw.randrange(500), 32) + number(draw.choice([1, 242]), 16),
            Op.TURN: number(3, 32),
        }.get(op, b"")
    if draw.random() < 0.03:
        op, body = draw.choice([0, 2, 3, 14, 127, 128, 255, op, op]), draw.randbytes(draw.randrange(40))
    return op, body


@pytest.mark.parametrize("direction", ["tx", "rx"])
@pytest.mark.parametrize("rounds", [2000, pytest.param(15_000, marks=pytest.mark.slow)])
def test_it_takes_and_refuses_wild_requests_as_the_python_device_does(binary, direction, rounds):
    profile, code = load_profile(binary.parent.parent / "small.toml"), 1 + (direction == "rx")
    model = Responder(
        simulated(profile, profile)[code - 1], profile, direction, DeviceLimits(256, 10_000, 600, 20)
    )
    model.boot()

    def modelled(op, body, sequence):
        return Parser().feed(model.answer(Frame(op, 0, 5, sequence, body)))

    draw, statuses = random.Random(rounds + code), Counter()
    with piped(binary) as board:
        board.feed(b"")
        for _ in range(rounds):
            if not board.hello.leased:
                board.open(code)
                hello = Hello.unpack(modelled(Op.HELLO, b"", 0)[0].body)
                assert modelled(Op.OPEN, opening(hello, code), board.sequence)[0].status == 0
            op, body = wild_request(draw)
            board.sequence += 1
            replies = board.feed(encode(op, 0, 5, board.sequence, body))
            statuses.update((op, reply.status) for reply in replies)
            if direction == "tx" or op not in (Op.CAPTURE, Op.READ):  # L6, C4 and C6 leave these some freedom
                expected = modelled(op, body, board.sequence)
                assert [not r.status for r in replies] == [not r.status for r in expected], (op, body.hex())
    assert {op for op, status in statuses if not status} >= set(range(4, 11 if direction == "tx" else 14))
    assert {status for _, status in statuses} >= {1, 2, 7, 8, 9, 10, 12}


def test_rf_that_will_not_go_off_is_reported_and_tried_again(binary):
    with piped(binary, "faulty") as board:
        board.open(1)
        board.ask(Op.SET_RF, b"\1")
        assert board.ask(Op.CLOSE).status == Refusal.HARDWARE
        assert (board.hello.leased, board.hello.rf_on) == (False, True)
        board.feed(b"")
        board.feed(b"")
        assert not board.hello.rf_on


def test_a_failed_beam_is_neither_counted_nor_recalled(binary):
    with piped(binary, "faulty") as board:
        board.open(1)
        assert board.ask(Op.STORE, committed(Op.STORE, pack("<H", 7) + BEAM)).status == Refusal.HARDWARE
        assert board.ask(Op.RECALL, pack("<Hh", 7, 0)).status == Refusal.EMPTY
        assert board.ask(Op.LOAD, armed(13)).status == Refusal.HARDWARE
        assert board.ask(Op.ARM, armed(1, 2, 13, 4)).status == 0
        assert [STATUS_REPLY.unpack(board.ask(Op.STATUS).body)[0] for _ in range(5)] == [1, 2, 2, 2, 2]


@pytest.mark.parametrize("ending", [Op.CLOSE, Op.STAGE])
def test_pulses_do_nothing_once_a_schedule_is_dropped(binary, ending):
    with piped(binary) as board:
        board.open(1)
        board.ask(Op.ARM, armed(1, 2, 3, 4))
        board.ask(ending, b"" if ending == Op.CLOSE else bytes(4) + b"\xff" * 40)
        if ending == Op.CLOSE:
            board.open(1)
        assert STATUS_REPLY.unpack(board.ask(Op.STATUS).body)[0] == (ending == Op.STAGE)


@pytest.mark.parametrize("level", [13, 14, 15], ids=["beam", "not sign-extended", "transmitter never ready"])
def test_a_capture_that_fails_gives_no_samples(binary, level):
    capture = FIELDS[Op.CAPTURE].pack(0xFFFFFFFF, 0xFFFFFFFF, 200)
    with piped(binary, "faulty") as board:
        board.open(2)
        board.ask(Op.SET_RF, b"\1")
        board.ask(Op.ARM, armed(3, 31))
        result = board.ask(Op.CAPTURE, capture).body[CAPTURE_REPLY.size :]
        assert (result[:32], result[48:]) == (pack("<2h", -3, 0) * 4 + pack("<2h", -31, 0) * 4, b"\0\1")
        board.ask(Op.ARM, armed(3, level, 3))
        assert board.ask(Op.CAPTURE, capture).status == Refusal.HARDWARE
        assert board.ask(Op.READ, pack("<IH", 0, 1)).status == Refusal.NOT_READY
        assert board.ask(Op.CAPTURE, capture).status == Refusal.NOT_READY


def test_a_guard_that_is_too_short_is_flagged(binary):
    with piped(binary, "faulty") as board:
        board.open(2)
        board.ask(Op.SET_RF, b"\1")
        board.ask(Op.ARM, armed(3, 15))
        assert board.ask(Op.CAPTURE, FIELDS[Op.CAPTURE].pack(6000, 0xFFFFFFFF, 200)).body[-2:] == b"\0\2"

"""Frames, the hello and the payloads: against the stored sample, and on any input."""

import contextlib
import struct
import tracemalloc
from dataclasses import replace
from zlib import crc32

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from beamrig_drivers.transports.frames import Frame, Parser, encode, encoded_bytes
from beamrig_drivers.wire.messages import (
    BAND_REPLY,
    HELLO_REQUEST,
    DeviceLimits,
    Geometry,
    Hello,
    ProtocolError,
    RequestRefused,
    unpack_request,
)
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_profiles.band import Band
from beamrig_profiles.codes import beams_fault
from rigs.links import board
from support import ROOT, SAMPLES

PROFILE = board("sample", 2, {"weight_bits": 12}, gain_bits=4)
LAYOUT = PayloadLayout(PROFILE)
BYTE, WORD = st.integers(0, 255), st.integers(0, 2**32 - 1)
BODIES = st.binary(max_size=40) | st.builds(lambda byte, n: bytes([byte]) * n, BYTE, st.integers(230, 520))
FRAMES = st.builds(Frame, BYTE, BYTE, WORD, WORD, BODIES)


def sample(name, version=1):
    data = bytes.fromhex(
        dict(map(str.split, (SAMPLES / f"wire-{version}.txt").read_text().splitlines()))[name]
    )
    (frame,) = Parser().feed(data)
    assert encode(*frame) == data
    return frame


def test_the_manuals_example_is_the_samples():
    assert sample("hello") == (1, 0, 0x11223344, 1, b"")
    assert encode(*sample("hello")).hex(" ") in (ROOT / "docs/reference/wire.md").read_text(encoding="utf-8")


def test_the_sample_hello_opens():
    body, limits = sample("hello-reply").body, DeviceLimits(256, 3000, 1024, 64)
    hello = Hello(
        True, False, ("rx",), 0xB007B007, 6, limits, Geometry.of(PROFILE), bytes(range(1, 9)), b"", "sample"
    )
    assert Hello.unpack(body) == hello
    assert hello.pack() == body


def test_the_sample_table_and_schedule_open():
    *_, data = unpack_request(7, sample("store").body)
    entries, beams = LAYOUT.unpack_records(data)
    assert entries.tolist() == [3]
    assert (beams.phase.tolist(), beams.gain.tolist()) == ([[[1, 3], [5, 31]]], [[[2, 4], [6, 15]]])
    assert beams.baseband.tolist() == [[100 - 200j, 2047 - 2048j]]
    assert LAYOUT.pack_records(entries, beams) == data

    _, _, *counts, data = unpack_request(10, sample("arm").body)
    schedule = LAYOUT.unpack_schedule(data, *counts)
    assert (schedule.entries.tolist(), schedule.levels.tolist()) == ([3, 0], [-150, 2500])
    assert schedule.drive.tolist() == [[1 + 2j, 3 - 4j], [5 + 6j, 7 + 8j]]
    assert LAYOUT.pack_schedule(schedule) == data


def test_the_sample_capture_opens():
    body = sample("capture-reply").body
    capture = LAYOUT.unpack_capture(body[:23], body[23:])
    assert capture.words.tolist() == [[[[1, -2], [3, -4]]], [[[8191, -8192], [0, 7]]]]
    assert (capture.first, capture.ticks.tolist(), capture.flags.tolist()) == (212, [5000, 6100], [0, 5])


def test_the_samples_of_version_2_open():
    assert sample("hello", 2).body == HELLO_REQUEST
    body = sample("hello-reply", 2).body
    hello = replace(Hello.unpack(sample("hello-reply").body), band=Band(32, 2e9))
    assert (Hello.unpack(body), hello.pack()) == (hello, body)
    band = sample("band", 2)
    assert unpack_request(band.kind, band.body) == (32, 2_000_000_000)
    assert cobs.decode(encode(*band)[1:-1]).hex(" ") in (ROOT / "docs/reference/wire.md").read_text(
        encoding="utf-8"
    )
    assert BAND_REPLY.unpack(sample("band-reply", 2).body) == (16, bytes(8))

    layout, (_, _, *counts, data) = PayloadLayout(PROFILE, Band(3)), unpack_request(9, sample("load", 2).body)
    schedule = layout.unpack_schedule(data, *counts)
    assert schedule.drive.tolist() == [[[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j], [9 + 10j, 11 + 12j]]]
    assert layout.pack_schedule(schedule) == data
    body = sample("capture-reply", 2).body
    capture = layout.unpack_capture(body[:23], body[23:])
    assert (capture.words[0, :, 1].tolist(), capture.flags.tolist()) == ([[-4, -3], [0, 1], [4, 5]], [1])


def test_a_newer_version_is_refused_whatever_its_layout():
    with pytest.raises(ProtocolError, match=r"version 3 .* upgrade beamrig"):
        Hello.unpack(b"\3\0anything")


def test_a_name_cannot_steer_the_terminal():
    body = sample("hello-reply").body[:52] + b"a\x1b[2J\n\xff".ljust(64, b"\0")
    assert Hello.unpack(body).name == "a?[2J?\ufffd"


@given(st.lists(st.tuples(st.binary(max_size=30), FRAMES), max_size=4), st.binary(max_size=30), st.data())
def test_frames_come_through_noise_however_the_bytes_arrive(parts, trailing, data):
    stream = b"".join(noise + encode(*frame) for noise, frame in parts) + trailing
    frames = [frame for _, frame in parts]
    assert Parser().feed(stream) == frames
    parser = Parser()
    assert [frame for byte in stream for frame in parser.feed(bytes([byte]))] == frames
    cut = data.draw(st.integers(0, len(stream)))
    assert parser.feed(stream[:cut]) + parser.feed(stream[cut:]) == frames


@given(FRAMES, st.data())
def test_a_damaged_or_cut_frame_is_dropped_and_the_next_is_taken(frame, data):
    sound = encode(*frame)
    assert len(sound) <= encoded_bytes(14 + len(frame.body))
    place, damaged = data.draw(st.integers(1, len(sound) - 3)), bytearray(sound)
    damaged[place] ^= data.draw(st.integers(1, 255))
    assert Parser().feed(bytes(damaged) + sound[:place] + sound) == [frame]


@pytest.mark.parametrize("size", range(10))
def test_a_short_frame_with_a_right_crc_is_dropped(size):
    raw = b"\1" * size
    assert Parser().feed(cobs.encode(raw + struct.pack("<I", crc32(raw))) + b"\0") == []


def test_the_size_cap_is_exact_and_bounds_memory():
    parser = Parser(256)
    assert [len(parser.feed(encode(1, 0, 0, 0, bytes(size)))) for size in (242, 243)] == [1, 0]
    tracemalloc.start()
    try:
        assert not any(parser.feed(b"x" * 10_000) for _ in range(300))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
    assert len(parser.feed(encode(1, 0, 0, 0))) == 1


@given(st.integers(0, 115), BYTE, st.binary(max_size=2))
def test_any_hello_is_read_or_blamed_on_the_device(place, byte, trailing):
    body = bytearray(sample("hello-reply").body)
    body[place] = byte
    with contextlib.suppress(ProtocolError):
        hello = Hello.unpack(bytes(body) + trailing)
        assert not trailing
        assert Hello.unpack(hello.pack()).limits == hello.limits
    with pytest.raises(ProtocolError):
        Hello.unpack(bytes(body[:place]))


@given(st.lists(st.integers(-40, 560), min_size=9, max_size=9), st.binary(max_size=1))
def test_a_table_record_is_refused_or_fits_the_board(numbers, trailing):
    data = np.array(numbers, "<i2").tobytes() + trailing
    if trailing or not all(0 <= state < 512 for state in numbers[1:5]):
        with pytest.raises(RequestRefused):
            LAYOUT.unpack_records(data)
    else:
        entries, beams = LAYOUT.unpack_records(data)
        assert beams_fault(PROFILE, beams) is None
        assert LAYOUT.pack_records(entries, beams) == data


@given(st.binary(min_size=23, max_size=23), st.binary(max_size=40))
def test_any_capture_is_read_or_blamed_on_the_device(fields, result):
    with contextlib.suppress(ProtocolError):
        assert len(LAYOUT.unpack_capture(fields, result).words) * (9 + 8 * fields[22]) == len(result)

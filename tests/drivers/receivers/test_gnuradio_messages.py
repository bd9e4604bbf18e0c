import csv
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamrig_drivers.receivers import pmt
from beamrig_drivers.receivers.gnuradio_messages import Tag, decode
from beamrig_drivers.receivers.pmt import Malformed, Reader
from support import shared

CAPTURED = {
    "pmt_true": True,
    "pmt_false": False,
    "pmt_symbol_ab": "ab",
    "pmt_int32_5": 5,
    "pmt_double_0.25": 0.25,
    "pmt_complex_1-1j": 1 - 1j,
    "pmt_nil": None,
    "pmt_pair_true_false": (True, False),
    "pmt_vector_1_true": (True,),
    "pmt_dict_a_1": (("a", 1),),
    "pmt_u8vector_1_2": b"\x01\x02",
    "pmt_c32vector_1-1j": struct.pack(">ff", 1, -1),
    "pmt_uint64_7": 7,
    "pmt_int64_2pow40": 2**40,
}


def test_the_vectors_captured_from_gnu_radio_decode():
    with shared("data/tables/gnuradio_zmq_wire_vectors.csv").open() as file:
        vectors = {row["case"]: bytes.fromhex(row["hex"]) for row in csv.DictReader(file)}
    plain, tagged = vectors.pop("plain_first_3_samples"), vectors.pop("tagged_8_samples_2_tags")
    assert decode(plain, False).samples[:, 0].tolist() == [k - 1j * k for k in range(3)]
    message = decode(tagged, True)
    assert message.samples[:, 0].tolist() == [k - 1j * k for k in range(8)]
    assert (message.first, message.tags) == (
        0,
        (Tag(0, "rx_time", (7, 0.25), False), Tag(2, "beam", 5, False)),
    )
    assert vectors.keys() == CAPTURED.keys()
    for case, data in vectors.items():
        reader = Reader(data + b"\x07 and more")
        assert (reader.value(), reader.place) == (CAPTURED[case], len(data))


def written(value):
    if value is None or isinstance(value, bool):
        return {None: b"\x06", True: b"\x00", False: b"\x01"}[value]
    if isinstance(value, tuple):
        return struct.pack(">BI", 0x0C, len(value)) + b"".join(map(written, value))
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value.encode())) + value.encode()
    if isinstance(value, bytes):
        return struct.pack(">BBIBB", 0x0A, 0, len(value), 1, 0) + value
    return struct.pack(">Bq", 0x0D, value) if isinstance(value, int) else struct.pack(">Bd", 4, value)


def framed(tags, samples, first=9, version=1):
    body = b"".join(struct.pack("<Q", 3) + written("key") + written(value) + b"\x01" for value in tags)
    return struct.pack("<HBQQ", 0x5FF0, version, first, len(tags)) + body + np.array(samples, "<c8").tobytes()


leaves = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False)
values = st.recursive(
    leaves | st.text("a\0é€", max_size=8) | st.binary(max_size=8),
    lambda inner: st.lists(inner, max_size=4).map(tuple),
    max_leaves=10,
)


@given(st.lists(values, max_size=3))
def test_samples_are_found_behind_any_tags(tags):
    message = decode(framed(tags, [1, 2j]), True)
    assert [tag.value for tag in message.tags] == tags
    assert (message.first, message.samples.tolist()) == (9, [[1], [2j]])


@given(values)
def test_a_cut_value_is_refused(value):
    data = written(value)
    for length in range(len(data)):
        with pytest.raises(Malformed):
            Reader(data[:length]).value()


@given(
    st.lists(st.sampled_from([0, 1, 2, 6, 7, 8, 9, 10, 12, 255]), max_size=60).map(bytes) | st.binary(),
    st.booleans(),
)
def test_noise_gives_whole_items_or_a_refusal(noise, tagged):
    data = struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0) + noise
    try:
        message = decode(data, tagged)
    except Malformed:
        return
    assert data.endswith(message.samples.tobytes())


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"\x07" + b"\x0c\0\0\0\1" * 5000, "nested"),
        (b"\x08\xff\xff\xff\xff" + bytes(pmt.MOST_VALUES + 1), "limit"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\x00", "ends"),
        (b"\x0a\x20\0\0\0\0\0", "unknown type"),
        (b"\x55", "unknown type"),
    ],
    ids=range(5),
)
def test_depth_and_size_are_bounded(data, why):
    with pytest.raises(Malformed, match=why):
        Reader(data).value()


def test_a_long_dictionary_is_not_deep():
    assert Reader((b"\x09\x07" + written("k") + written(1)) * 500 + b"\x06").value() == (("k", 1),) * 500


def test_tags_at_one_end_only_are_told_as_such():
    with pytest.raises(Malformed, match="add tags=1"):
        decode(framed([5], [1]), False)
    with pytest.raises(Malformed, match="turn Pass Tags on"):
        decode(np.ones(4, "<c8").tobytes(), True)


def test_samples_that_begin_with_the_magic_are_still_samples():
    assert decode(b"\xf0\x5f\x01\x3f" + np.ones(63, "<f4").tobytes(), False).samples.shape == (32, 1)


def test_a_newer_header_and_another_vector_length_are_refused():
    with pytest.raises(Malformed, match="version 2"):
        decode(framed([], [1], version=2), True)
    with pytest.raises(Malformed, match="vector length of 2"):
        decode(bytes(24), False, chains=2)

"""The messages of GNU Radio's ZMQ sinks: complex64 items, after a header if Pass Tags is on."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.receivers.pmt import Malformed, Reader, Value

MAGIC, VERSION = 0x5FF0, 1
_WIDEST_EXPONENT = 60  # no radio's samples lie outside 2^±60
_ABSURD_FRACTION = (
    0.05  # of a message's numbers; integers give 0.5 or more, unless they are a full-scale tone
)
HEADER = struct.Struct("<HBQQ")
"""The magic, the version, the first item's index and the number of tags."""


class Tag(NamedTuple):
    offset: int
    key: Value
    value: Value
    source: Value


class Message(NamedTuple):
    """samples: [item, chain]. first: the first item's index, which only a header gives."""

    samples: NDArray[np.complex64]
    first: int | None = None
    tags: tuple[Tag, ...] = ()


def wanted_type(chains: int) -> str:
    """The remedy for a stream of another sample type."""
    return (
        f"the sink's sample type must be complex (complex64, two float32), with a vector length of {chains}, "
        "one for each RF chain"
    )


def check_floats(samples: NDArray[np.complex64]) -> None:
    """Raises Malformed if the bytes [item, chain] are integers, or if several chains are all real.

    Read as float32, an int16's high byte is the exponent, so most come out absurdly small or large.
    """
    bits = samples.view("<u4")
    exponents = (bits >> 23 & 0xFF).astype(np.int64) - 127
    ordinary = np.isin(
        bits & 0x7FFFFFFF, (0, 0x7F800000, 0x7FC00000)
    )  # zero, and arithmetic's own inf and NaN
    chains = samples.shape[1]
    if np.count_nonzero((abs(exponents) > _WIDEST_EXPONENT) & ~ordinary) > _ABSURD_FRACTION * bits.size:
        raise Malformed(
            f"its samples are not floats, but look like integers such as int16 (short); {wanted_type(chains)}. "
            "Convert them, as with IShort To Complex"
        )
    if chains > 1 and bits[:, ::2].any() and not bits[:, 1::2].any():
        raise Malformed(
            "its samples are real, with no Q, so the chains' phases have no sign; give it I and Q"
        )


def _header(data: bytes) -> tuple[int, tuple[Tag, ...], int]:
    """The first index, the tags, and where the samples start."""
    reader = Reader(data)
    _, version, first, count = reader.integers(HEADER.format)
    if version != VERSION:
        raise Malformed(f"it has version {version}, and only {VERSION} is known")
    tags = tuple(
        Tag(reader.integers("<Q")[0], reader.value(), reader.value(), reader.value()) for _ in range(count)
    )
    return first, tags, reader.place


def _has_header(data: bytes) -> bool:
    """Samples may start with the magic by chance, but hardly with a whole header."""
    try:
        _header(data)
    except Malformed:
        return False
    return True


def decode(data: bytes, tagged: bool, chains: int = 1) -> Message:
    """Raises Malformed, with the remedy."""
    marked = data[:2] == MAGIC.to_bytes(2, "little")
    first, tags, start = None, tuple[Tag, ...](), 0
    if tagged and not marked:
        raise Malformed("its messages have no tag header; turn Pass Tags on in the sink, or leave out tags=1")
    if tagged:
        try:
            first, tags, start = _header(data)
        except Malformed as error:
            raise Malformed(
                f"a tag header cannot be read, as {error}; strip the tags with a Tag Gate"
            ) from None
    elif marked and _has_header(data):
        raise Malformed(
            "its messages have a tag header; add tags=1 to the URI, or turn Pass Tags off in the sink"
        )
    if (len(data) - start) % (8 * chains):
        raise Malformed(
            f"a message has {len(data) - start} bytes, which are not whole items, as with real or int16 samples; "
            f"{wanted_type(chains)}"
        )
    return Message(np.frombuffer(data, "<c8", offset=start).reshape(-1, chains), first, tags)

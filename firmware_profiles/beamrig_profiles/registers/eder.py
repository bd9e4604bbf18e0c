"""The Sivers TRX BF/01 (Eder), a 60 GHz transceiver with 16 vector modulators: its SPI frames and weights.

A beam is a row of 16 words, each with an upper and a lower field of six bits in offset binary. A beambook
file lists the same fields in the same order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig_profiles.arrays import Codes, Complex, Ints
from beamrig_profiles.codes import STATE_ONE, iq_codes, iq_weights, rf_weights, state_table
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Direction, Profile, Rf

ELEMENTS = 16
BEAMS = 64
FIELD_BITS = 6
ROW_BYTES = 2 * ELEMENTS

WRITE, CLEAR, SET, TOGGLE, READ = range(5)
CHIP_ID = 0x0000
REVISIONS = {0x02711702: "A", 0x02731803: "B", 0x02741812: "B"}
"""By the four bytes at CHIP_ID. The last is the B MMF, which has B's tables."""
TABLE: dict[Direction, int] = {"tx": 0x0800, "rx": 0x1000}
POINTER: dict[Direction, int] = {"tx": 0x0142, "rx": 0x01A2}


class Transfer(NamedTuple):
    """What goes out under one chip select. In a read, `data` only clocks the answer."""

    address: int
    data: bytes
    operation: int = WRITE


def encode_transfer(transfer: Transfer) -> bytes:
    """A 16-bit header, the data, and after all but a read one byte of zeros."""
    header = (transfer.address << 3 | transfer.operation).to_bytes(2, "big")
    return header + transfer.data + bytes(transfer.operation != READ)


def decode_transfer(raw: bytes) -> Transfer:
    address, operation = divmod(int.from_bytes(raw[:2], "big"), 8)
    return Transfer(address, raw[2:] if operation == READ else raw[2:-1], operation)


def check_profile(profile: Profile) -> None:
    """Refuses a profile whose beams an Eder could not hold."""
    elements, chains = profile.array.elements, profile.rf.chains
    if (elements, chains) != (ELEMENTS, 1):
        raise InputError(
            f"the Eder has {ELEMENTS} elements on one chain, but {profile.name} has {elements} on {chains}"
            f"{' (a hybrid array)' * (chains > 1)}; use the profile eder, or the format npz, c, hex or mem"
        )
    if profile.rf.iq_bits not in (None, FIELD_BITS):
        raise InputError(
            f"the Eder's I and Q have {FIELD_BITS} bits, but {profile.name} has rf.iq_bits = "
            f"{profile.rf.iq_bits}; start from the profile eder"
        )


def encode_fields(profile: Profile, phase: Codes, gain: Codes) -> Ints:
    """Codes [..., element, chain] as fields [..., word, (upper, lower)]."""
    check_profile(profile)
    weights = rf_weights(profile, phase, gain)[..., 0]
    return _arranged(profile, np.stack(iq_codes(weights, FIELD_BITS), axis=-1))


def field_weights(profile: Profile, fields: Ints) -> Complex:
    """[..., element]: what the fields [..., word, 2] multiply each element by; a corner has size √2."""
    check_profile(profile)
    parts = _arranged(profile, fields)
    return iq_weights(parts[..., 0], parts[..., 1], FIELD_BITS)


def decode_fields(profile: Profile, fields: Ints) -> tuple[Codes, Codes]:
    """The inverse of `encode_fields`: phase and gain codes of the same states, or else of the nearest.

    The profile's states lie within the unit circle, so a beam that leaves it is scaled down as a whole.
    """
    weights = field_weights(profile, fields)
    peak = abs(weights).max(axis=-1, keepdims=True)
    reach = abs(state_table(profile.rf)).max() / STATE_ONE + 2 ** (0.5 - FIELD_BITS) * (
        not profile.rf.iq_bits
    )
    i, q = iq_codes(np.where(peak > reach + 1e-3, weights / peak, weights), FIELD_BITS)
    gain, phase = np.divmod(_nearest_states(profile.rf)[i, q], 2**profile.rf.phase_bits)
    return phase[..., None].astype(np.uint16), gain[..., None].astype(np.uint16)


@lru_cache(maxsize=4)
def _nearest_states(rf: Rf) -> Ints:
    """[I, Q]: the place in the flat state table of the nearest state; among equals, the last."""
    states, last = np.unique(state_table(rf).ravel()[::-1], return_index=True)
    codes = np.arange(2**FIELD_BITS)
    rows = (np.round(iq_weights(np.full_like(codes, i), codes, FIELD_BITS) * STATE_ONE) for i in codes)
    apart = (row[:, None] - states for row in rows)
    nearest = [(part.real**2 + part.imag**2).argmin(axis=1) for part in apart]
    return np.asarray(state_table(rf).size - 1 - last[np.array(nearest)], dtype=np.int64)


def _arranged(profile: Profile, pairs: Ints) -> Ints:
    """[..., element, (I, Q)] as [..., word, (upper, lower)], and the other way too."""
    board = profile.board
    return pairs[
        ..., :: 1 if board.element_order == "rising" else -1, :: 1 if board.upper_field == "i" else -1
    ]


def pack_row(profile: Profile, fields: Ints) -> bytes:
    """One beam's fields [word, 2] as its bytes in the weight table."""
    if profile.board.revision != "B":
        raise InputError(
            f"{profile.name}: only revision B's packing of a weight is known; for revision A, export a "
            "beambook and load it with the vendor's software"
        )
    return (fields[:, 0] << FIELD_BITS | fields[:, 1]).astype(">u2").tobytes()


def row_address(direction: Direction, beam: int) -> int:
    if not 0 <= beam < BEAMS:
        raise InputError(f"the Eder has no beam {beam}; use 0 to {BEAMS - 1}")
    return TABLE[direction] + ROW_BYTES * beam


def row_writes(profile: Profile, direction: Direction, beam: int, fields: Ints) -> list[Transfer]:
    """Stores one beam's fields [word, 2], a word to a transfer."""
    start, row = row_address(direction, beam), pack_row(profile, fields)
    return [Transfer(start + place, row[place : place + 2]) for place in range(0, ROW_BYTES, 2)]


def select_write(direction: Direction, beam: int) -> Transfer:
    """Makes a stored beam act."""
    row_address(direction, beam)
    return Transfer(POINTER[direction], bytes([0x80 | beam]))

"""The Analog Devices ADAR1000, a four-channel beamformer for 8 to 16 GHz: its SPI frames and registers.

A transfer is what goes out under one chip select: a 16-bit header, most significant bit first, then data.
A channel's setting is three bytes, gain, I and Q, in the working registers and in the beam RAM alike.
"""

from typing import NamedTuple

import numpy as np

from beamrig_profiles.arrays import Codes, Complex, Ints
from beamrig_profiles.errors import InputError
from beamrig_profiles.registers.wiring import by_chain, by_element, require_one_shifter, wiring
from beamrig_profiles.schema import Direction, Profile

CHANNELS = 4
CHIPS_PER_SELECT = 4
POSITIONS = 121
PHASE_BITS = 7
ATTENUATOR_DB = 15.5  # about half of the 31 dB of gain range

CONFIG, SDO_ON, ASCEND = 0x000, 0x18, 0x24
SCRATCH = 0x00A
LOAD = 0x028
MEMORY_CONTROL, BYPASS_BEAM_RAM, BYPASS_BIAS_RAM = 0x038, 0x40, 0x20
RAM = 0x1000
ALL_CHIPS = 0x800
"""Added to a register's address, with chip 0, to write it on every chip of the select line. Not for RAM."""
FETCH_CLOCKS = b"\xff"
"""Sent between choosing a position and loading it, since the fetch takes six clock cycles."""


class Side(NamedTuple):
    """One direction's addresses. `load` is the value for LOAD; `fetch` takes 0x80 + a position."""

    gain: int
    iq: int
    enables: int
    fetch: int
    ram: int
    load: int


SIDES: dict[Direction, Side] = {
    "rx": Side(gain=0x010, iq=0x014, enables=0x02E, fetch=0x039, ram=0x1000, load=0x01),
    "tx": Side(gain=0x01C, iq=0x020, enables=0x02F, fetch=0x03A, ram=0x1800, load=0x02),
}

_PHASE_TABLE = bytes.fromhex(  # the datasheet's I and Q bytes for each step of 2.8125°; no formula gives them
    "3F20 3F21 3F23 3F24 3F26 3E27 3E28 3D2A 3D2B 3C2D 3C2E 3B2F 3A30 3931 3833 3734 "
    "3635 3536 3437 3338 3238 3039 2F3A 2E3A 2C3B 2B3C 2A3C 283C 273D 253D 243D 223D "
    "213D 013D 033D 043D 063D 073C 083C 0A3C 0B3B 0D3A 0E3A 0F39 1138 1238 1337 1436 "
    "1635 1734 1833 1931 1930 1A2F 1B2E 1C2D 1C2B 1D2A 1E28 1E27 1E26 1F24 1F23 1F21 "
    "1F20 1F01 1F03 1F04 1F06 1E07 1E08 1D0A 1D0B 1C0D 1C0E 1B0F 1A10 1911 1813 1714 "
    "1615 1516 1417 1318 1218 1019 0F1A 0E1A 0C1B 0B1C 0A1C 081C 071D 051D 041D 021D "
    "011D 211D 231D 241D 261D 271C 281C 2A1C 2B1B 2D1A 2E1A 2F19 3118 3218 3317 3416 "
    "3615 3714 3813 3911 3910 3A0F 3B0E 3C0D 3C0B 3D0A 3E08 3E07 3E06 3F04 3F03 3F01 "
)
PHASE_IQ: Ints = np.frombuffer(_PHASE_TABLE, np.uint8).reshape(-1, 2).astype(np.int64)
"""[phase code, (I, Q)]. Bit 5 is set for a positive part, and bits 4 to 0 are its size."""


class Transfer(NamedTuple):
    """`address` has 13 bits, with RAM and ALL_CHIPS among them. In a read, `data` only clocks the answer."""

    chip: int
    address: int
    data: bytes
    read: bool = False


def encode_transfer(transfer: Transfer) -> bytes:
    """Chips count on through the select lines: chip 5 is address 1 on select line 1."""
    header = transfer.read << 15 | transfer.chip % CHIPS_PER_SELECT << 13 | transfer.address
    return header.to_bytes(2, "big") + transfer.data


def decode_transfer(raw: bytes, select: int = 0) -> Transfer:
    header = int.from_bytes(raw[:2], "big")
    return Transfer(
        select * CHIPS_PER_SELECT + (header >> 13 & 3), header & 0x1FFF, raw[2:], header >= 0x8000
    )


def bus_places(profile: Profile) -> list[tuple[int, int]]:
    """(4 × select line + address, channel) of each element.

    >>> from beamrig_profiles import load_profile
    >>> bus_places(load_profile("cn0566"))[::4]
    [(4, 2), (0, 2)]
    """
    shared = profile.board.chips_per_select
    return [
        (chip // shared * CHIPS_PER_SELECT + chip % shared, channel)
        for chip, channel in wiring(profile, CHANNELS)
    ]


def chip_name(number: int) -> str:
    """For messages.

    >>> chip_name(2), chip_name(4)
    ('chip 2', 'chip 0 of select line 1')
    """
    line, address = divmod(number, CHIPS_PER_SELECT)
    return f"chip {address}" + f" of select line {line}" * (line > 0)


def ram_address(direction: Direction, position: int, channel: int) -> int:
    """Where a channel's three bytes start."""
    if not 0 <= position < POSITIONS:
        raise InputError(f"the ADAR1000 has no beam position {position}; use 0 to {POSITIONS - 1}")
    return SIDES[direction].ram + 16 * position + 4 * channel


def ram_place(address: int) -> tuple[Direction, int, int, int] | None:
    """Direction, position, channel and byte (0 gain, 1 I, 2 Q); None for any other address."""
    position, channel, byte = (address & 0x7FF) >> 4, address >> 2 & 3, address & 3
    if not RAM <= address < 2 * RAM or position >= POSITIONS or byte == 3:
        return None
    return "tx" if address >= SIDES["tx"].ram else "rx", position, channel, byte


def register_addresses(direction: Direction, channel: int) -> tuple[int, int, int]:
    """A channel's working registers: gain, I and Q."""
    side = SIDES[direction]
    return side.gain + channel, side.iq + 2 * channel, side.iq + 2 * channel + 1


def check_profile(profile: Profile) -> None:
    """Refuses a profile whose codes ADAR1000s could not hold."""
    require_one_shifter(profile, "a board of ADAR1000s")
    rf = profile.rf
    if rf.phase_bits > PHASE_BITS or rf.iq_bits is not None or rf.gain_bits not in (0, 7, 8):
        raise InputError(
            f"{profile.name} has {rf.phase_bits} phase bits and {rf.gain_bits} gain bits"
            f"{' on a vector modulator' * (rf.iq_bits is not None)}, but the ADAR1000 has up to {PHASE_BITS} "
            "phase bits, and 0, 7 or 8 gain bits; start from the profile adar1000-16"
        )
    wiring(profile, CHANNELS)


def encode_settings(profile: Profile, phase: Codes, gain: Codes) -> Ints:
    """Codes [..., element, chain] as bytes [..., element, (gain, I, Q)].

    With 7 gain bits the attenuator stays out; with 8 it is the top bit; with none the gain is full.
    """
    check_profile(profile)
    rf = profile.rf
    level = (by_element(profile, gain) | (0xFF << rf.gain_bits & 0xFF)) ^ _attenuator_flip(profile)
    iq = PHASE_IQ[by_element(profile, phase) << (PHASE_BITS - rf.phase_bits)]
    return np.concatenate([level[..., None], iq], axis=-1)


def decode_settings(profile: Profile, settings: Ints) -> tuple[Codes, Codes]:
    """The inverse of `encode_settings`: phase and gain codes. Other bytes give the nearest codes.

    With 7 gain bits, a channel whose attenuator is in is taken to be ATTENUATOR_DB weaker.
    """
    check_profile(profile)
    rf = profile.rf
    level = settings[..., 0] ^ _attenuator_flip(profile)
    if rf.gain_bits == 7:
        code = level & 0x7F
        if rf.gain_step_db is None:
            weaker = np.rint(code * 10 ** (-ATTENUATOR_DB / 20))
        else:
            weaker = np.maximum(code - round(ATTENUATOR_DB / rf.gain_step_db), 0)
        level = np.where(level & 0x80, code, weaker).astype(np.int64)
    step = 1 << (PHASE_BITS - rf.phase_bits)
    phase = (phase_of(settings[..., 1], settings[..., 2]) + step // 2) // step % 2**rf.phase_bits
    return by_chain(profile, phase), by_chain(profile, level & (2**rf.gain_bits - 1))


def phase_of(i: Ints, q: Ints) -> Ints:
    """The 7-bit code of the table's entry that points most nearly the way of these I and Q bytes."""
    table = _vector(PHASE_IQ[:, 0], PHASE_IQ[:, 1])
    pairs, places = np.unique(_vector(i, q), return_inverse=True)
    closeness = (pairs[:, None] * table.conj() / abs(table)).real.round(9)
    return np.asarray(closeness.argmax(axis=1)[places].reshape(np.shape(i)), dtype=np.int64)


def _vector(i: Ints, q: Ints) -> Complex:
    real, imaginary = (np.where(part & 0x20, 1, -1) * (part & 0x1F) for part in (i, q))
    return np.asarray(real + 1j * imaginary)


def _attenuator_flip(profile: Profile) -> int:
    return 0 if profile.board.attenuator_out else 0x80


def ram_writes(profile: Profile, direction: Direction, position: int, settings: Ints) -> list[Transfer]:
    """Stores one beam's `settings` [element, 3], a channel to a transfer. CONFIG must have ASCEND set."""
    return [
        Transfer(chip, ram_address(direction, position, channel), bytes(setting))
        for (chip, channel), setting in zip(bus_places(profile), settings.tolist(), strict=True)
    ]


def register_writes(profile: Profile, direction: Direction, settings: Ints) -> list[Transfer]:
    """Stages one beam's `settings` [element, 3] in the working registers; it acts only after `load_writes`."""
    return [
        Transfer(chip, address, bytes([value]))
        for (chip, channel), setting in zip(bus_places(profile), settings.tolist(), strict=True)
        for address, value in zip(register_addresses(direction, channel), setting, strict=True)
    ]


def broadcast(profile: Profile, register: int, value: int) -> list[Transfer]:
    """Writes a register of every chip, with one transfer on each select line."""
    lines = sorted({chip // CHIPS_PER_SELECT for chip, _ in bus_places(profile)})
    return [Transfer(line * CHIPS_PER_SELECT, ALL_CHIPS | register, bytes([value])) for line in lines]


def fetch_writes(profile: Profile, direction: Direction, position: int) -> list[Transfer]:
    """Chooses a stored beam; FETCH_CLOCKS and `load_writes` must follow."""
    ram_address(direction, position, 0)
    return broadcast(profile, SIDES[direction].fetch, 0x80 | position)


def load_writes(profile: Profile, direction: Direction) -> list[Transfer]:
    """The strobe that makes the staged or fetched beam act."""
    return broadcast(profile, LOAD, SIDES[direction].load)

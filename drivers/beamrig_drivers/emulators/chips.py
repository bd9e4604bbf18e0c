"""The ADAR1000 and the Eder, register by register. What a chip would ignore, they ignore."""

from typing import Protocol

import numpy as np

from beamrig_profiles.arrays import Complex
from beamrig_profiles.registers.wiring import wiring
from beamrig_profiles.schema import Direction, Profile


class SpiBoard(Protocol):
    def transfer(self, line: int, data: bytes) -> bytes:
        """What comes in on MISO while `data` goes out under one chip select."""

    def weights(self, direction: Direction) -> Complex:
        """[element]: what acts now; all 0 with RF off."""


class Adar1000:
    """`memory` holds the registers and, from 0x1000, the beam RAM. Settings act only from a strobe on."""

    def __init__(self, profile: Profile) -> None:
        self._step_db, self._out = profile.rf.gain_step_db, profile.board.attenuator_out
        self.reset()

    def reset(self) -> None:
        self.memory = bytearray(0x2000)
        self._latched = [[bytes(3)] * 4, [bytes(3)] * 4]  # [transmit][channel]: gain, I and Q
        self._fetched = [[0] * 4, [0] * 4]
        self._fetching: dict[tuple[int, int], int] = {}

    def clock(self) -> None:
        """The cycles that a fetch from the RAM needs; those of the strobe's own frame come too late."""
        for (transmit, channel), position in self._fetching.items():
            self._fetched[transmit][channel] = position
        self._fetching = {}

    def write(self, address: int, data: bytes) -> None:
        """What came under one chip select."""
        step = 1 if self.memory[0] & 0x24 == 0x24 else -1
        values = {address + step * place & 0x1FFF: value for place, value in enumerate(data)}
        if address < 0x1000:
            for register, value in values.items():
                self._set(register, value)
            return
        for start in {place & ~3 for place in values}:
            if (start & 0x7FF) >> 4 <= 120 and all(start + byte in values for byte in range(3)):
                self.memory[start : start + 3] = bytes(values[start + byte] for byte in range(3))

    def read(self, address: int, count: int) -> bytes:
        step = 1 if self.memory[0] & 0x24 == 0x24 else -1
        return bytes(self.memory[address + step * place & 0x1FFF] for place in range(count))

    def _set(self, register: int, value: int) -> None:
        if register == 0 and value & 0x81 == 0x81:
            self.reset()
        elif register == 0x28:
            for transmit in (0, 1):
                if value >> transmit & 1:
                    self._latched[transmit] = [self._staged(transmit, channel) for channel in range(4)]
        else:
            self.memory[register] = value
        if value & 0x80 and register in (0x39, 0x3A):
            self._fetching |= {(register - 0x39, channel): value & 0x7F for channel in range(4)}
        elif value & 0x80 and 0x3D <= register <= 0x44:
            self._fetching[divmod(register - 0x3D, 4)] = value & 0x7F

    def _staged(self, transmit: int, channel: int) -> bytes:
        if self.memory[0x38] & 0x40:
            gain, iq = 0x10 + 12 * transmit + channel, 0x14 + 12 * transmit + 2 * channel
            return bytes([self.memory[gain], *self.memory[iq : iq + 2]])
        start = 0x1000 + 0x800 * transmit + 16 * self._fetched[transmit][channel] + 4 * channel
        return bytes(self.memory[start : start + 3])

    def weight(self, direction: Direction, channel: int) -> complex:
        transmit, memory = int(direction == "tx"), self.memory
        needed = 0x07 | 0x40 >> channel
        switched = memory[0x31] & (0x20 << transmit | 0x06) == (0x42 if transmit else 0x20)
        biased = all(memory[0x34 + 2 * transmit : 0x36 + 2 * transmit])
        if not (switched and biased and memory[0x2E + transmit] & needed == needed):
            return 0
        gain, *parts = self._latched[transmit][channel]
        i, q = ((part & 0x1F) * (1 if part & 0x20 else -1) for part in parts)
        code, attenuated = gain & 0x7F, gain >> 7 != self._out
        if self._step_db is None:
            size = max(code, 4) / 127 * 10 ** (-15.5 / 20 * attenuated)  # code 0 is not off
        else:
            size = 10 ** ((code - 127 - 128 * attenuated) * self._step_db / 20)
        return complex(i, q) / 31 * size


class Adar1000Board:
    """The chips that a profile names, on its select lines. A line that nothing drives reads 0xFF."""

    def __init__(self, profile: Profile) -> None:
        self._places, self._shared = wiring(profile, 4), profile.board.chips_per_select
        self.chips = {number: Adar1000(profile) for number in sorted({n for n, _ in self._places})}

    def bias_transmitters(self) -> None:
        """What the board's own start-up would have done."""
        for chip in self.chips.values():
            chip.memory[0x36:0x38] = b"\x2d\x06"

    def transfer(self, line: int, data: bytes) -> bytes:
        chips = {n % self._shared: chip for n, chip in self.chips.items() if n // self._shared == line}
        header, idle = int.from_bytes(data[:2], "big"), b"\xff" * len(data)
        read, number, address = header >> 15, header >> 13 & 3, header & 0x1FFF
        if len(data) < 3 or read or address & 0x17FF != 0x28:
            for chip in chips.values():
                chip.clock()
        if len(data) < 3:
            return idle
        if read:
            driving_sdo = [other for other, chip in chips.items() if chip.memory[0] & 0x18 == 0x18]
            if driving_sdo == [number]:
                return bytes(2) + chips[number].read(address, len(data) - 2)
            return bytes(len(data)) if driving_sdo else idle
        to_all = number == 0 and (address >> 11 == 1 or address == 0)
        for other, chip in chips.items():
            if to_all or other == number:
                chip.write(address & 0x7FF if to_all else address, data[2:])
        return idle

    def weights(self, direction: Direction) -> Complex:
        found = [
            self.chips[n].weight(direction, channel) if n in self.chips else 0 for n, channel in self._places
        ]
        return np.array(found, np.complex128)


class EderBoard:
    """A write lands only with its closing byte, and a beam acts only once the pointer has been written."""

    def __init__(self, profile: Profile) -> None:
        self._board = profile.board
        self.memory = bytearray(0x2000)
        self.memory[:4] = bytes.fromhex("02731803" if profile.board.revision == "B" else "02711702")
        self._latched = {"tx": bytes(32), "rx": bytes(32)}

    def transfer(self, line: int, data: bytes) -> bytes:
        address, operation = divmod(int.from_bytes(data[:2], "big"), 8)
        if line or len(data) < 3:
            return b"\xff" * len(data)
        if operation == 4:
            return (bytes(2) + self.memory[address : address + len(data) - 2]).ljust(len(data), b"\0")
        for place, value in enumerate(data[2:-1] if operation < 4 else b"", address):
            if 4 <= place < len(self.memory):
                old = self.memory[place]
                new = self.memory[place] = (value, old & ~value, old | value, old ^ value)[operation]
                for direction, pointer, table in (("tx", 0x142, 0x800), ("rx", 0x1A2, 0x1000)):
                    if place == pointer and new & 0x80:
                        self._latched[direction] = bytes(self.memory[table + 32 * (new & 0x3F) :][:32])
        return bytes(len(data))

    def weights(self, direction: Direction) -> Complex:
        words = np.frombuffer(self._latched[direction], ">u2").astype(np.int64)
        upper, lower = ((field & 0x3F) / 31.5 - 1 for field in (words >> 6, words))
        weights = upper + 1j * lower if self._board.upper_field == "i" else lower + 1j * upper
        on = bool(self.memory[0x1C0] & (2 if direction == "tx" else 1))
        return np.asarray(on * weights[:: 1 if self._board.element_order == "rising" else -1])

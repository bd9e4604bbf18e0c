"""ADAR1000s over SPI, up to four to a select line, with beams in their RAM.

A transmitter's amplifier biases belong to its board: they are never written here, nor are its chips reset.
docs/boards/adar1000.md says which facts are unconfirmed.
"""

import numpy as np

from beamrig_drivers.boards.steered import END_OF, Beamformer, require_chip
from beamrig_drivers.transports.spi import Bus
from beamrig_profiles.arrays import Codes
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.registers import adar1000 as chip
from beamrig_profiles.registers.adar1000 import CHIPS_PER_SELECT, Transfer
from beamrig_profiles.schema import Direction, Profile

_SWITCH, _FROM_PIN, _TRANSMIT = 0x031, 0x04, 0x02
_ON: dict[Direction, int] = {"tx": 0x40, "rx": 0x20}
_ANY_ON = sum(_ON.values())
_STAGES = 0x07  # amplifier, modulator and VGA, in an enable register; channel 0 is its bit 6
_TX_BIASES = (0x036, 0x037)
_RX_START_UP = ((0x401, 0x02), (0x400, 0x55), (0x034, 0x08), (0x035, 0x16))  # regulator, bias currents
_SCRATCH_PATTERN = 0xA5  # left in the scratch byte, where a reset would wipe it


class Adar1000s(Beamformer):
    def __init__(self, bus: Bus, label: str, read_ram: bool = True) -> None:
        self._bus, self.label, self._read_ram = bus, label, read_ram
        self._switches: dict[int, int] = {}  # for each chip that has answered, its register with RF off
        self._driving_sdo: int | None = None
        self._from_ram: bool | None = None

    def _send(self, *transfers: Transfer) -> bytes:
        reply = b""
        for transfer in transfers:
            reply = self._bus.transfer(transfer.chip // CHIPS_PER_SELECT, chip.encode_transfer(transfer))
        return reply[2:]

    def _set(self, number: int, address: int, value: int) -> None:
        self._send(Transfer(number, address, bytes([value])))

    def _read(self, number: int, address: int, count: int = 1) -> bytes:
        """Only one chip of a line may drive SDO, and writing chip 0's CONFIG writes them all."""
        if self._driving_sdo != number:
            first = number - number % CHIPS_PER_SELECT
            self._set(first, chip.CONFIG, chip.ASCEND | chip.SDO_ON * (number == first))
            for other in range(first + 1, first + CHIPS_PER_SELECT) if number == first else [number]:
                self._set(other, chip.CONFIG, chip.ASCEND | chip.SDO_ON * (other == number))
            self._driving_sdo = number
        return self._send(Transfer(number, address, bytes(count), read=True))

    def _is_present(self, number: int) -> bool:
        """The chip has no id. Two patterns tell its scratch byte from a line that is stuck or floats."""
        for pattern in (_SCRATCH_PATTERN ^ 0xFF, _SCRATCH_PATTERN):
            self._set(number, chip.SCRATCH, pattern)
            if self._read(number, chip.SCRATCH)[0] != pattern:
                return False
        return True

    def open(self, profile: Profile, direction: Direction) -> str:
        require_chip(profile, direction, "adar1000", "adar1000-16")
        chip.check_profile(profile)
        self._profile, self._direction, self._places = profile, direction, chip.bus_places(profile)
        numbers = sorted({number for number, _ in self._places})
        self._lines = sorted({number // CHIPS_PER_SELECT for number in numbers})
        if profile.rf.table_depth > chip.POSITIONS:
            raise InputError(
                f"the ADAR1000 holds {chip.POSITIONS} beams; lower {END_OF[direction]}.table_depth"
            )
        if self._lines[-1] >= self._bus.lines:
            raise InputError(
                f"{self.label}: {profile.name} needs {self._lines[-1] + 1} select lines; list them all"
            )
        self._bus.open()
        self._driving_sdo, self._from_ram, self._on = None, None, False
        for number in filter(self._is_present, numbers):
            self._switches[number] = self._read(number, _SWITCH)[0] & ~(_ANY_ON | _FROM_PIN | _TRANSMIT)
        self._turn_off()
        if absent := [chip.chip_name(number) for number in numbers if number not in self._switches]:
            raise DeviceError(
                f"{self.label}: no ADAR1000 answers as {', '.join(absent)}, whose scratch byte does not "
                "read back; check the power, the 1.8 V SPI lines and the address pins"
            )
        if direction == "rx":
            self._start_receiver()
        elif unbiased := [n for n in numbers if not all(self._read(n, place)[0] for place in _TX_BIASES)]:
            raise DeviceError(
                f"{self.label}: {chip.chip_name(unbiased[0])} has no transmit bias, which depends on the board's "
                "amplifiers and is not guessed; run the board's own start-up first"
            )
        self._enables = dict.fromkeys(numbers, 0)
        return f"{len(numbers)} × ADAR1000"

    def _start_receiver(self) -> None:
        """Without a reset, which would wipe the biases of a board that can also transmit."""
        for number in self._switches:
            for address, value in _RX_START_UP:
                self._set(number, address, value)

    def _turn_off(self) -> None:
        for number, switch in self._switches.items():
            self._set(number, _SWITCH, switch)
            for side in chip.SIDES.values():
                self._set(number, side.enables, 0)

    def close(self) -> None:
        try:
            self._turn_off()
        finally:
            self._switches = {}
            self._bus.close()

    def _switch(self, number: int) -> int:
        on = _ON[self._direction] | _TRANSMIT * (self._direction == "tx")
        return self._switches[number] | on * self._on

    def set_rf(self, on: bool) -> None:
        self._on = on
        for number in self._switches:
            self._set(number, _SWITCH, self._switch(number))

    def _verify(self, writes: list[Transfer], what: str, remedy: str = "") -> None:
        for number, address, data, _ in sorted(writes):
            if (found := self._read(number, address, len(data))) != data:
                raise DeviceError(
                    f"{self.label}: {what} of {chip.chip_name(number)} reads back {found.hex()} at "
                    f"{address:#05x}, not {data.hex()}; check the SPI wiring, or slow the clock, as by "
                    f"?hz=1e5{remedy}"
                )

    def store(self, entry: int, phase: Codes, gain: Codes) -> None:
        settings = chip.encode_settings(self._profile, phase, gain)
        writes = chip.ram_writes(self._profile, self._direction, entry, settings)
        self._send(*writes)
        if self._read_ram:
            self._verify(writes, "the beam RAM", ". If its RAM cannot be read at all, add ?readback=0")

    def write(self, phase: Codes, gain: Codes) -> None:
        settings = chip.encode_settings(self._profile, phase, gain)
        writes = chip.register_writes(self._profile, self._direction, settings)
        self._use_ram(False)
        self._send(*writes)
        self._verify(writes, "a register")
        self._strobe(phase, gain)

    def recall(self, entry: int, phase: Codes, gain: Codes) -> None:
        self._use_ram(True)
        self._send(*chip.fetch_writes(self._profile, self._direction, entry))
        for line in self._lines:
            self._bus.transfer(line, chip.FETCH_CLOCKS)
        self._strobe(phase, gain)

    def _use_ram(self, wanted: bool) -> None:
        if self._from_ram != wanted:
            control = chip.BYPASS_BIAS_RAM | chip.BYPASS_BEAM_RAM * (not wanted)
            self._send(*chip.broadcast(self._profile, chip.MEMORY_CONTROL, control))
            self._from_ram = wanted

    def _strobe(self, phase: Codes, gain: Codes) -> None:
        """Gain code 0 is not off, so an element of weight 0 has its channel disabled."""
        self._send(*chip.load_writes(self._profile, self._direction))
        enables = dict.fromkeys(self._enables, _STAGES)
        for element in np.flatnonzero(rf_weights(self._profile, phase, gain).any(axis=1)):
            number, channel = self._places[element]
            enables[number] |= 0x40 >> channel
        for number, value in enables.items():
            if value != self._enables[number]:
                self._set(number, chip.SIDES[self._direction].enables, value)
        self._enables = enables

    def check(self) -> None:
        for number in self._switches:
            found = self._read(number, chip.SCRATCH)[0], self._read(number, _SWITCH)[0]
            if found != (_SCRATCH_PATTERN, self._switch(number)):
                raise DeviceError(
                    f"{self.label}: {chip.chip_name(number)} has lost its settings or stopped answering; "
                    "check its power and its cable, and run again"
                )

    def describe(self) -> dict[str, str]:
        """Writes only the scratch bytes and the SPI settings."""
        try:
            self._bus.open()
            self._driving_sdo, lines = None, self._bus.lines
            found = {
                n: self._read(n, _SWITCH)[0] for n in range(lines * CHIPS_PER_SELECT) if self._is_present(n)
            }
        finally:
            self._bus.close()
        if not found:
            raise DeviceError(f"{self.label}: no ADAR1000 answers; check the power and the 1.8 V SPI lines")
        on = any(switch & _ANY_ON for switch in found.values())
        return {
            "device": f"{len(found)} × ADAR1000, as chips {', '.join(map(str, found))}",
            "profile": "adar1000-16" if list(found) == [0, 1, 2, 3] else "your own, from adar1000-16",
            "state": f"RF {'on' if on else 'off'}",
        }

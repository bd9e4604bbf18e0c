"""The Sivers TRX BF/01 (Eder) over SPI, with beams in its weight table.

The synthesiser, the biases and the gains are left as the vendor's software set them up.
docs/boards/eder.md says which facts are unconfirmed.
"""

from beamrig_drivers.boards.steered import END_OF, Beamformer, require_chip
from beamrig_drivers.transports.spi import Bus
from beamrig_profiles.arrays import Codes
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.registers import eder as chip
from beamrig_profiles.registers.eder import Transfer
from beamrig_profiles.schema import Direction, Profile

_FAMILY = 0x02  # the first byte of every known chip id
_CONTROL = 0x01C0
_ON: dict[Direction, int] = {"rx": 0x01, "tx": 0x02}
_ANY_ON = 0x0B  # with the bit that lets a pin switch it on
_SPARE_ROW = chip.BEAMS - 1  # the chip has no working registers, so a direct beam borrows this row


class Eder(Beamformer):
    def __init__(self, bus: Bus, label: str) -> None:
        self._bus, self.label = bus, label
        self._found = False

    def _send(self, *transfers: Transfer) -> None:
        for transfer in transfers:
            self._bus.transfer(0, chip.encode_transfer(transfer))

    def _read(self, address: int, count: int = 1) -> bytes:
        return self._bus.transfer(0, chip.encode_transfer(Transfer(address, bytes(count), chip.READ)))[2:]

    def _revision(self) -> str:
        found = int.from_bytes(self._read(chip.CHIP_ID, 4), "big")
        if found in (0, 0xFFFFFFFF):
            raise DeviceError(
                f"{self.label}: no chip answers; check its power, its reset pin and the SPI lines"
            )
        if found not in chip.REVISIONS:
            known = " or ".join(f"{each:#010x}" for each in chip.REVISIONS)
            if found >> 24 == _FAMILY:
                raise DeviceError(
                    f"{self.label}: the chip id is {found:#010x}, a Sivers chip that this driver does not know "
                    f"(an Eder has {known}); export a beambook for the vendor's software"
                )
            raise DeviceError(
                f"{self.label}: the chip id is {found:#010x}, where an Eder has {known}; check the select "
                "line, or slow the clock, as by ?hz=1e5"
            )
        return chip.REVISIONS[found]

    def open(self, profile: Profile, direction: Direction) -> str:
        require_chip(profile, direction, "eder", "eder")
        chip.check_profile(profile)
        if profile.rf.table_depth > chip.BEAMS:
            raise InputError(f"the Eder holds {chip.BEAMS} beams; lower {END_OF[direction]}.table_depth")
        self._profile, self._direction, self._spare_overwritten = profile, direction, False
        self._bus.open()
        revision, self._found = self._revision(), True
        self.set_rf(False)
        if revision != "B" or profile.board.revision != "B":
            raise DeviceError(
                f"{self.label}: the chip is revision {revision} and the profile {profile.board.revision}, and "
                "only revision B's weights are known; for A, export a beambook for the vendor's software"
            )
        return "Eder, revision B"

    def close(self) -> None:
        try:
            if self._found:
                self.set_rf(False)
        finally:
            self._found = False
            self._bus.close()

    def set_rf(self, on: bool) -> None:
        self._state = _ON[self._direction] * on
        self._send(Transfer(_CONTROL, bytes([self._state or _ANY_ON]), chip.SET if on else chip.CLEAR))

    def store(self, entry: int, phase: Codes, gain: Codes) -> None:
        fields = chip.encode_fields(self._profile, phase, gain)
        self._send(*chip.row_writes(self._profile, self._direction, entry, fields))
        start = chip.row_address(self._direction, entry)
        row = b"".join(self._read(start + place, 2) for place in range(0, chip.ROW_BYTES, 2))
        if row != chip.pack_row(self._profile, fields):
            raise DeviceError(
                f"{self.label}: beam {entry} of the weight table does not read back as it was written; check "
                "the SPI wiring, or slow the clock, as by ?hz=1e5"
            )
        self._spare_overwritten &= entry != _SPARE_ROW

    def write(self, phase: Codes, gain: Codes) -> None:
        self.store(_SPARE_ROW, phase, gain)
        self._spare_overwritten = True
        self._send(chip.select_write(self._direction, _SPARE_ROW))

    def recall(self, entry: int, phase: Codes, gain: Codes) -> None:
        if entry == _SPARE_ROW and self._spare_overwritten:
            self.store(entry, phase, gain)
        self._send(chip.select_write(self._direction, entry))

    def check(self) -> None:
        self._revision()
        if self._read(_CONTROL)[0] & _ANY_ON != self._state:
            raise DeviceError(f"{self.label} has lost its settings; check its power, set it up and run again")

    def describe(self) -> dict[str, str]:
        try:
            self._bus.open()
            revision, on = self._revision(), self._read(_CONTROL)[0] & _ANY_ON
        finally:
            self._bus.close()
        return {
            "device": f"Eder, revision {revision}",
            "profile": "eder",
            "state": f"RF {'on' if on else 'off'}",
        }

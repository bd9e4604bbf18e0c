"""Analog Devices' CN0566 Phaser: two ADAR1000s and a PLL behind one IIO server, and a Pluto behind another.

The PLL is the local oscillator, above the carrier by the Pluto's own frequency. Beams go to the working
registers, so the table is the host's. docs/boards/cn0566.md says which facts are unconfirmed.
"""

import time
from typing import Any

from beamrig_drivers.boards.steered import Beamformer, require_chip
from beamrig_drivers.receivers.pluto import IF_HZ, TONE_HZ, Pluto
from beamrig_drivers.transports.iio import TIMEOUT_S, USUAL_PORT, context, failing, library, require_devices
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Codes
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.registers import adar1000
from beamrig_profiles.registers.wiring import wiring
from beamrig_profiles.schema import Direction, Profile

CHIPS = ("BEAM0", "BEAM1")
_PLUTO_PORT = 50901  # on the Raspberry Pi, which passes it on
_PLL_S = 0.002  # to settle


class Phaser(Beamformer):
    """The beamformers and the PLL. `pluto` is its radio, unless the samples come from elsewhere."""

    def __init__(self, address: Uri, label: str, own_radio: bool = True) -> None:
        self.label = label
        self._host, self._port = address.endpoint(address.place, "ip:", usual=USUAL_PORT)
        port_given = address.place.endswith(f":{self._port}")
        beside = self._host, self._port if port_given else _PLUTO_PORT
        self.pluto = Pluto(address, label, self.set_lo, beside) if own_radio else None
        self._board: Any = None

    def _connect(self) -> Any:
        found = context(self.label, self._host, self._port, "check the address, the power and the cable")
        with failing(self.label, "list its devices"):
            require_devices(self.label, found, (*CHIPS, "adf4159"), "give the address of a CN0566")
        return found

    def open(self, profile: Profile, direction: Direction) -> str:
        require_chip(profile, direction, "adar1000", "cn0566")
        adar1000.check_profile(profile)
        self._places = wiring(profile, adar1000.CHANNELS)
        if (profile.array.elements, profile.rf.chains, max(self._places)[0]) != (8, 2, 1):
            raise InputError(
                f"ms.profile is {profile.name}, but the CN0566 has 8 elements on 2 chips and 2 chains; set "
                'ms.profile = "cn0566", and leave ms.rf_chains out'
            )
        self._profile = profile
        self._connect()
        if self.pluto is not None:
            self.pluto.claim()  # before anything is changed, as only the Pluto refuses a second controller
        with failing(self.label, "start up"):
            self._board = library().cn0566.CN0566(uri=f"ip:{self._host}:{self._port}")
            self._board.ctx.set_timeout(1000 * TIMEOUT_S)
            self._chips = [
                chip for name in CHIPS for chip in self._board.devices.values() if chip.chip_id == name
            ]
            self._board.configure("rx")
        self._known: dict[tuple[int, str], object] = {}
        self.set_rf(False)
        if self.pluto is None:
            self.set_lo(profile.carrier_hz + TONE_HZ + IF_HZ)
        return "CN0566"

    def close(self) -> None:
        try:
            if self._board is not None:
                with failing(self.label, "turn RF off"):
                    for chip in self._board.devices.values():
                        chip.mode = "disabled"
        finally:
            self._board = None
            if self.pluto is not None:
                self.pluto.close()

    def set_lo(self, lo_hz: float) -> None:
        with failing(self.label, "tune"):
            self._board.lo = lo_hz
        time.sleep(_PLL_S)

    def set_rf(self, on: bool) -> None:
        with failing(self.label, f"turn RF {'on' if on else 'off'}"):
            for chip in self._chips:
                chip.mode = "rx" if on else "disabled"
        self._on = on

    def write(self, phase: Codes, gain: Codes) -> None:
        settings = adar1000.encode_settings(self._profile, phase, gain)
        # The kernel's lookup is right only for its table's own angles, from 0 to under 360.
        degrees = adar1000.phase_of(settings[:, 1], settings[:, 2]) * 360 / 2**adar1000.PHASE_BITS
        used = rf_weights(self._profile, phase, gain).sum(axis=1) != 0  # gain code 0 is not off
        with failing(self.label, "load a beam"):
            for element, (chip, port) in enumerate(self._places):
                level = int(settings[element, 0])
                wanted = {
                    "rx_phase": f"{degrees[element]:.6f}",
                    "rx_gain": level & 0x7F,
                    "rx_attenuator": not level & 0x80,
                    "rx_enable": bool(used[element]),
                }
                for name, value in wanted.items():
                    if self._known.get((element, name)) != value:
                        setattr(self._chips[chip].channels[port], name, value)
                        self._known[element, name] = value
            self._board.latch_rx_settings()

    def check(self) -> None:
        with failing(self.label, "read its state"):
            modes = [chip.mode for chip in self._chips]
        if self._on and modes != ["rx", "rx"]:
            raise DeviceError(
                f"{self.label} is no longer receiving: a chip was reset, or another program is using the "
                "board; check its power, close that program, and run again"
            )

    def describe(self) -> dict[str, str]:
        found = self._connect()
        with failing(self.label, "read its state"):
            chips = [device for device in found.devices if "rx_en" in device.attrs]
            on = any(int(chip.attrs["rx_en"].value) for chip in chips)
            pll = found.find_device("adf4159").find_channel("altvoltage0", True).attrs["frequency"].value
            facts = {
                "device": "CN0566, which receives (--ms)",
                "profile": "cn0566",
                "state": f"RF {'on' if on else 'off'}, LO at {4 * int(pll) / 1e9:.4f} GHz",
            }
        return facts | (self.pluto.describe() if self.pluto else {})

"""Analog Devices' CN0566 Phaser: two ADAR1000s and a PLL behind one IIO server, and a Pluto behind another.

The PLL is the local oscillator, above the carrier by the Pluto's own frequency. Beams go to the working
registers, so the table is the host's. docs/boards/cn0566.md says which facts are unconfirmed.
"""

import contextlib
import math
import time
from typing import Any

import numpy as np

from beamrig_drivers.boards import tone
from beamrig_drivers.boards.address import BoardAddress
from beamrig_drivers.boards.iio_client import (
    TIMEOUT_S,
    USUAL_PORT,
    context,
    failing,
    library,
    require_devices,
)
from beamrig_drivers.boards.sampled import Look
from beamrig_drivers.boards.steered import require_chip
from beamrig_profiles.arrays import Codes, Complex
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.registers import adar1000
from beamrig_profiles.registers.wiring import wiring
from beamrig_profiles.schema import Direction, Profile

IF_HZ = 2_200_000_000
RATE_HZ = 30_000_000
CHIPS = ("BEAM0", "BEAM1")
_PLUTO_PORT = 50901  # on the Raspberry Pi, which passes it on
_FULL_SCALE = 2048
_SEEN_HZ = 9e6  # on each side of the Pluto's centre, within its filter
_TONE_HZ = 4e6  # where the tone is put, clear of the centre
_NUDGE_HZ = 1e6
_TOLERANCE = 0.005  # of the carrier: it moves an angle of 45° by 0.3°
_WIDE_HZ = 550e6  # HB100s are found this far from their nominal frequency
_GAINS_DB = (-3, 60)
_FIRST_GAIN_DB = 30
_PLL_S, _GAIN_S = 0.002, 1.0  # to settle
_STALE_BUFFERS = 2  # the kernel's one, and one that the server may have read ahead


class Phaser:
    """The beamformers and the PLL. `pluto` is its radio, unless the samples come from elsewhere."""

    def __init__(self, address: BoardAddress, label: str, own_radio: bool = True) -> None:
        self.label = label
        self._host, self._port = address.endpoint(address.place, "ip:", usual=USUAL_PORT)
        port_given = address.place.count(":") == 2
        beside = self._host, self._port if port_given else _PLUTO_PORT
        self.pluto = Pluto(address, self, beside) if own_radio else None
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
        self.tune(_TONE_HZ)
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

    def tune(self, offset_hz: float) -> None:
        """Makes the carrier plus `offset_hz` fall on the Pluto's centre."""
        with failing(self.label, "tune"):
            self._board.lo = self._profile.carrier_hz + offset_hz + IF_HZ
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

    def store(self, entry: int, phase: Codes, gain: Codes) -> None:
        """Through IIO, recalling a beam takes as many requests as writing its phases."""

    def recall(self, entry: int, phase: Codes, gain: Codes) -> None:
        self.write(phase, gain)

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
                "state": f"RF {'on' if on else 'off'}, tuned to {(4 * int(pll) - IF_HZ) / 1e9:.4f} GHz",
            }
        return facts | (self.pluto.describe() if self.pluto else {})


class Pluto:
    """The Phaser's radio. It finds the source by moving the PLL, which also shows if the spectrum is mirrored."""

    def __init__(self, address: BoardAddress, phaser: Phaser, beside: tuple[str, int]) -> None:
        given = address.text("pluto")
        self._host, self._port = address.endpoint(given, "ip:", usual=USUAL_PORT) if given else beside
        self._phaser, self.label = phaser, f"the Pluto of {phaser.label}"
        self._fixed_db = address.optional("gain", *_GAINS_DB)
        self.length, self.dropped = address.length(), False
        self.on_clipping = "move the source away, or attenuate it" + (
            ""
            if self._fixed_db == _GAINS_DB[0]
            else f", or lower the Pluto's gain, as by ?gain={_GAINS_DB[0]}"
        )
        self._sdr: Any = None

    def _connect(self) -> Any:
        remedy = "check its USB cable, or give its address, as by ?pluto=ip:192.168.2.1"
        found = context(self.label, self._host, self._port, remedy)
        with failing(self.label, "list its devices"):
            require_devices(self.label, found, ("ad9361-phy", "cf-ad9361-lpc"), remedy)
            if found.find_device("cf-ad9361-lpc").find_channel("voltage3") is None:
                raise DeviceError(f"{self.label} has one receiver enabled; put it in its 2r2t mode")
        return found

    def claim(self) -> None:
        """Takes the Pluto's buffer and sets it up, with its transmitters at their weakest."""
        found, self._mirrored = self._connect(), False
        with failing(self.label, "start up"):
            sdr = library().ad9361(found)
            sdr.rx_enabled_channels = [0, 1]
            sdr.rx()
            self._sdr = sdr
            sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = -88
            sdr.rx_destroy_buffer()  # or the next two settings would be ignored
            sdr.rx_buffer_size = self.length
            found.find_device("cf-ad9361-lpc").set_kernel_buffers_count(1)
            sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.rx_lo = RATE_HZ, 20_000_000, IF_HZ
            sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"  # or a gain would be ignored
            self._set_gain(_FIRST_GAIN_DB if self._fixed_db is None else round(self._fixed_db))
            sdr.rx()

    def _set_gain(self, gain_db: int) -> None:
        with failing(self.label, "set its gain"):
            self._sdr.rx_hardwaregain_chan0 = self._sdr.rx_hardwaregain_chan1 = gain_db
        self._gain_db = gain_db

    def open(self, profile: Profile) -> None:
        self._profile = profile

    def close(self) -> None:
        sdr, self._sdr = self._sdr, None
        if sdr is not None:
            with contextlib.suppress(Exception):
                sdr.rx_destroy_buffer()

    def fresh(self) -> Complex:
        with failing(self.label, "capture"):
            for _ in range(_STALE_BUFFERS):
                self._sdr.rx()
            samples = np.stack(self._sdr.rx(), axis=1) / _FULL_SCALE
        if len(samples) != self.length:
            raise DeviceError(f"{self.label} gave {len(samples)} samples, not {self.length}; restart it")
        return np.asarray(samples.conj() if self._mirrored else samples, np.complex128)

    def _sweep(self, look: Look, reach_hz: float, step_hz: float) -> float | None:
        """How far the strongest tone within reach lies from the carrier. Learns the mirroring on the way."""
        self._mirrored, steps = False, math.ceil(reach_hz / step_hz)
        offsets = (np.arange(-steps, steps + 1) * step_hz).tolist()

        def heights(offset_hz: float) -> Any:
            self._phaser.tune(offset_hz)
            return tone.prominence(look())

        seen = np.array([heights(offset) for offset in offsets])
        seen /= np.maximum(np.median(seen, axis=0), 1)  # the Pluto's own spurs do not move with the PLL
        usable = tone.near(self.length, 0, _SEEN_HZ / RATE_HZ) & tone.off_centre(self.length)
        step = int((seen * usable).max(axis=1).argmax())
        cycles, height = tone.peak(seen[step], usable)
        if height < tone.FOUND:
            return None
        nudge_hz = _NUDGE_HZ * (1 if abs(cycles) * RATE_HZ > 2 * _NUDGE_HZ else 4)  # never onto the centre
        nudged, moved = heights(offsets[step] + nudge_hz), nudge_hz / RATE_HZ
        rose, fell = (
            tone.peak(nudged, tone.near(self.length, cycles + shift, _NUDGE_HZ / RATE_HZ / 4))[1]
            for shift in (moved, -moved)
        )
        if max(rose, fell) < tone.FOUND / 2:
            return None
        self._mirrored = rose > fell
        return float(offsets[step] + (-1 if self._mirrored else 1) * cycles * RATE_HZ)

    def find(self, look: Look) -> tuple[float, list[Complex]] | None:
        offset_hz = self._sweep(look, _TOLERANCE * self._profile.carrier_hz - _SEEN_HZ, _SEEN_HZ - 0.5e6)
        if offset_hz is None:
            return None
        self._phaser.tune(offset_hz + _TONE_HZ)
        looks = look()
        while self._fixed_db is None and self._gain_db > _GAINS_DB[0] and (excess := _excess_db(looks)) > 0:
            self._set_gain(max(self._gain_db - math.ceil(excess) - 3, _GAINS_DB[0]))
            time.sleep(_GAIN_S)
            looks = look()
        there = tone.near(self.length, -_TONE_HZ / RATE_HZ, _NUDGE_HZ / RATE_HZ)
        cycles, height = tone.peak(tone.prominence(looks), there)
        return (cycles, looks) if height > tone.FOUND / 2 else None

    def silence(self, look: Look) -> Exception:
        profile, offset_hz = self._profile, self._sweep(look, _WIDE_HZ, 2 * _SEEN_HZ - 1e6)
        carrier_hz = profile.carrier_hz
        if offset_hz is None or abs(offset_hz) < _TOLERANCE * carrier_hz - _SEEN_HZ:
            return DeviceError(
                f"{self._phaser.label} hears no signal: there is no steady tone within {_WIDE_HZ / 1e6:.0f} MHz "
                f"of {carrier_hz / 1e9:g} GHz; switch the source on, and point it at the array"
            )
        true_hz = round(carrier_hz + offset_hz, -6)
        spacing = profile.array.spacing_wavelengths * true_hz / carrier_hz
        return InputError(
            f"the source is at {true_hz / 1e9:g} GHz, too far from the {carrier_hz / 1e9:g} GHz of ms.profile "
            "for angles to be right. Copy the profile (beamrig profiles cn0566 > phaser.toml), set "
            f"carrier_hz = {true_hz / 1e9:g}e9 and array.spacing_wavelengths = {spacing:.4f} in it, and give "
            "it as ms.profile"
        )

    def describe(self) -> dict[str, str]:
        self._connect()
        return {"samples": f"a Pluto with two receivers at {self._host}:{self._port}"}


def _excess_db(looks: list[Complex]) -> float:
    """How far the best possible beam could pass half of full scale, by the power in orthogonal ones."""
    peaks = np.array([abs(samples).max(axis=0) for samples in looks])
    return 20 * math.log10(2 * float(np.linalg.norm(peaks, axis=0).max()) + 1e-9)

"""The CN0566's radio. It finds the source by moving the PLL, which also shows if the spectrum is mirrored."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from beamrig_drivers.receivers import tone
from beamrig_drivers.receivers.sampled import Scan, length_in
from beamrig_drivers.transports.iio import USUAL_PORT, context, failing, library, require_devices
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Complex
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Profile

IF_HZ = 2_200_000_000
LO_LIMIT_HZ = 12_700_000_000
"""The highest that ADI's own search for the source tunes the PLL. A search lowers the IF to keep below it."""
_BAND_TOP_HZ = 10.7e9  # ADI's examples use IF_HZ for any source up to here
_LOWEST_IF_HZ = 325e6  # the bottom of a Pluto's specified range
RATE_HZ = 30_000_000
TONE_HZ = 4e6  # where the tone is put, clear of the centre
_FULL_SCALE = 2048
_PASSBAND_HZ = 9e6  # on each side of the centre, within the filter
_TEST_SHIFT_HZ = 1e6
_TOLERANCE = 0.005  # of the carrier: it moves an angle of 45° by 0.3°
_WIDE_SEARCH_HZ = 550e6  # HB100s are found this far from their nominal frequency
_GAINS_DB = (-3, 60)
_FIRST_GAIN_DB = 30
_GAIN_S = 1.0  # to settle
_STALE_BUFFERS = 2  # the kernel's one, and one that the server may have read ahead


class Pluto:
    """`set_lo` tunes the PLL, in Hz. It is at `beside`, unless the URI says where."""

    def __init__(
        self, address: Uri, board_label: str, set_lo: Callable[[float], None], beside: tuple[str, int]
    ) -> None:
        given = address.text("pluto")
        self._host, self._port = address.endpoint(given, "ip:", usual=USUAL_PORT) if given else beside
        self._set_lo, self._board_label, self.label = set_lo, board_label, f"the Pluto of {board_label}"
        self._fixed_db = address.optional("gain", *_GAINS_DB)
        self.length, self.dropped = length_in(address), False
        self.on_clipping = "move the source away, or attenuate it"
        if self._fixed_db != _GAINS_DB[0]:
            self.on_clipping += f", or lower the Pluto's gain, as by ?gain={_GAINS_DB[0]}"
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
            found.find_device("cf-ad9361-lpc").set_kernel_buffers_count(1)  # refused while another streams
            _leave_tdd(found)
            sdr = self._sdr = library().ad9361(found)
            sdr.rx_enabled_channels = [0, 1]
            sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = -88
            sdr.rx_buffer_size = self.length
            sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.rx_lo = RATE_HZ, 20_000_000, IF_HZ
            self._if_hz = IF_HZ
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

    def _tune(self, offset_hz: float, if_hz: int) -> None:
        """Makes the carrier plus `offset_hz` fall on the Pluto's centre."""
        if if_hz != self._if_hz:
            with failing(self.label, "tune"):
                self._sdr.rx_lo = self._if_hz = if_hz
        self._set_lo(self._profile.carrier_hz + offset_hz + if_hz)

    def _highest_if(self, offset_hz: float) -> int:
        """The IF at which the PLL can tune that far above the carrier."""
        if_hz = min(IF_HZ, math.floor(LO_LIMIT_HZ - self._profile.carrier_hz - offset_hz))
        if if_hz < _LOWEST_IF_HZ:
            raise InputError(
                f"ms.profile has carrier_hz = {self._profile.carrier_hz / 1e9:g}e9, above what the CN0566's "
                "oscillator can reach; use a source from 10 to 10.7 GHz"
            )
        return if_hz

    def _sweep(self, scan: Scan, reach_hz: float, step_hz: float) -> float | None:
        """How far the strongest tone within reach lies from the carrier. Learns the mirroring on the way."""
        self._mirrored, steps = False, math.ceil(reach_hz / step_hz)
        offsets = (np.arange(-steps, steps + 1) * step_hz).tolist()
        if_hz = self._highest_if(offsets[-1] + 4 * _TEST_SHIFT_HZ)

        def heights(offset_hz: float) -> Any:
            self._tune(offset_hz, if_hz)
            return tone.prominence(scan())

        seen = np.array([heights(offset) for offset in offsets])
        seen /= np.maximum(np.median(seen, axis=0), 1)  # the Pluto's own spurs do not move with the PLL
        usable = tone.near(self.length, 0, _PASSBAND_HZ / RATE_HZ) & tone.off_centre(self.length)
        step = int((seen * usable).max(axis=1).argmax())
        cycles, height = tone.peak(seen[step], usable)
        if height < tone.DETECTION_THRESHOLD:
            return None
        shift_hz = _TEST_SHIFT_HZ * (
            1 if abs(cycles) * RATE_HZ > 2 * _TEST_SHIFT_HZ else 4
        )  # never onto the centre
        shifted, moved = heights(offsets[step] + shift_hz), shift_hz / RATE_HZ
        rose, fell = (
            tone.peak(shifted, tone.near(self.length, cycles + shift, _TEST_SHIFT_HZ / RATE_HZ / 4))[1]
            for shift in (moved, -moved)
        )
        if max(rose, fell) < tone.DETECTION_THRESHOLD / 2:
            return None
        self._mirrored = rose > fell
        return float(offsets[step] + (-1 if self._mirrored else 1) * cycles * RATE_HZ)

    def find(self, scan: Scan) -> tuple[float, list[Complex]] | None:
        offset_hz = self._sweep(
            scan, _TOLERANCE * self._profile.carrier_hz - _PASSBAND_HZ, _PASSBAND_HZ - 0.5e6
        )
        if offset_hz is None:
            return None
        in_band = self._profile.carrier_hz + offset_hz <= _BAND_TOP_HZ
        self._tune(offset_hz + TONE_HZ, IF_HZ if in_band else self._highest_if(offset_hz + TONE_HZ))
        captures = scan()
        while (
            self._fixed_db is None and self._gain_db > _GAINS_DB[0] and (excess := _excess_db(captures)) > 0
        ):
            self._set_gain(max(self._gain_db - math.ceil(excess) - 3, _GAINS_DB[0]))
            time.sleep(_GAIN_S)
            captures = scan()
        there = tone.near(self.length, -TONE_HZ / RATE_HZ, _TEST_SHIFT_HZ / RATE_HZ)
        cycles, height = tone.peak(tone.prominence(captures), there)
        return (cycles, captures) if height > tone.DETECTION_THRESHOLD / 2 else None

    def no_signal(self, scan: Scan) -> Exception:
        profile, offset_hz = self._profile, self._sweep(scan, _WIDE_SEARCH_HZ, 2 * _PASSBAND_HZ - 1e6)
        carrier_hz = profile.carrier_hz
        if offset_hz is None or abs(offset_hz) < _TOLERANCE * carrier_hz - _PASSBAND_HZ:
            return DeviceError(
                f"{self._board_label} hears no signal: there is no steady tone within {_WIDE_SEARCH_HZ / 1e6:.0f} MHz "
                f"of {carrier_hz / 1e9:g} GHz; switch the source on, and point it at the array"
            )
        true_hz = round(carrier_hz + offset_hz, -6)
        spacing = np.ravel(profile.array.spacing_wavelengths)[0] * true_hz / carrier_hz
        return InputError(
            f"the source is at {true_hz / 1e9:g} GHz, too far from the {carrier_hz / 1e9:g} GHz of ms.profile "
            "for angles to be right. Copy the profile (beamrig profiles cn0566 > my-cn0566.toml), set "
            f"carrier_hz = {true_hz / 1e9:g}e9 and array.spacing_wavelengths = {spacing:.4f} in it, and give "
            "it as ms.profile"
        )

    def describe(self) -> dict[str, str]:
        self._connect()
        return {"samples": f"a Pluto with two receivers at {self._host}:{self._port}"}


def _leave_tdd(context: Any) -> None:
    """Makes the Pluto stream freely, by the steps of ADI's Phaser examples.

    A radar script leaves its buffers waiting for a trigger from the TDD engine, which older firmware lacks.
    """
    if (engine := context.find_device("iio-axi-tdd-0")) is not None:
        engine.attrs["enable"].value = "0"
        for pin in (channel for device in context.devices for channel in device.channels):
            if "label" in pin.attrs and pin.attrs["label"].value.lower() == "phaser_enable":
                pin.attrs["raw"].value = "0"
        engine.channels[1].attrs["polarity"].value = "1"  # holds the receive buffer's gate open
        engine.channels[2].attrs["polarity"].value = "0"
        for enable in "10":  # the polarities act only once it has run
            engine.attrs["enable"].value = enable
    debug = context.find_device("ad9361-phy").debug_attrs
    debug["adi,frequency-division-duplex-mode-enable"].value = "1"
    debug["adi,ensm-enable-txnrx-control-enable"].value = "0"
    debug["initialize"].value = "1"  # which resets all other settings, so it comes first


def _excess_db(captures: list[Complex]) -> float:
    """How far the best possible beam could pass half of full scale, by the power in orthogonal ones."""
    peaks = np.array([abs(samples).max(axis=0) for samples in captures])
    return 20 * math.log10(2 * float(np.linalg.norm(peaks, axis=0).max()) + 1e-9)

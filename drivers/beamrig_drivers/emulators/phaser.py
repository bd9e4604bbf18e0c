"""The CN0566 and its Pluto as IIO devices. Its wiring is the board's own, whatever the profile says."""

import numpy as np

from beamrig_drivers.emulators.adar1000_iio import adar1000_device, stored_number
from beamrig_drivers.emulators.antennas import ReceiveAntennas
from beamrig_drivers.emulators.chips import Adar1000
from beamrig_drivers.emulators.iiod import TIMED_OUT, Attribute, Attributes, Channel, Device, Refused
from beamrig_profiles.arrays import Complex
from beamrig_profiles.schema import Profile

_PLACES = ((1, 2), (1, 3), (1, 0), (1, 1), (0, 2), (0, 3), (0, 0), (0, 1))  # each element's chip and channel
_NOISE_LSB = 4.0  # one antenna's rms at a gain of 30 dB
_OFFSET_LSB, _SPUR_LSB, _SPUR_CYCLES = 9 - 5j, 3.0, 0.21  # the Pluto's own
_WANDER_HZ = 300.0  # of the source, from one buffer to the next
_PLL_DEBUG = (
    "delay-start-word delay-clk-sel-pfd-x-clk1-enable delay-start-enable ramp-delay-enable "
    "txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable"
)
_FDD, _PIN_CONTROL = "adi,frequency-division-duplex-mode-enable", "adi,ensm-enable-txnrx-control-enable"
_PINS = "VCTRL_1 VCTRL_2 DIV_MR DIV_S0 DIV_S1 DIV_S2 RX_LOAD TR TX_SW BURST MUXOUT PHASER_ENABLE"


def _text(first: str, *others: str) -> Attribute:
    """One of those words; with no others, any text."""
    values = [first]

    def write(text: str) -> None:
        if others and text not in (first, *others):
            raise ValueError(text)
        values[0] = text

    return Attribute(lambda: values[0], write)


def _value(attributes: Attributes, name: str) -> str:
    read = attributes[name].read
    assert read is not None
    return str(read()).split()[0]


def _set(attributes: Attributes, name: str, text: str) -> None:
    write = attributes[name].write
    assert write is not None
    write(text)


def _number(attributes: Attributes, name: str) -> float:
    return float(_value(attributes, name))


class PhaserBoard:
    """The source lies at `source_hz`. `mirrored`: the spectrum is turned over, as by a high-side oscillator."""

    def __init__(self, profile: Profile, antennas: ReceiveAntennas, source_hz: float, mirrored: bool) -> None:
        self._antennas, self._source_hz, self._mirrored = antennas, source_hz, mirrored
        self._streams = profile.connected[[4, 0]].argmax(axis=1)  # the simulator's chain for each
        self.chips = [Adar1000(profile), Adar1000(profile)]
        ramps = "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
        self._pll = {
            "frequency": stored_number(3_000_000_000, 5e8, 13e9),
            "powerdown": stored_number(1, 0, 1),
            "ramp_mode": _text(*ramps.split()),
            "ramp_mode_available": Attribute(lambda: ramps),
            **{
                f"frequency_deviation_{name}": stored_number(0, 0, 1e10) for name in ("range", "step", "time")
            },
        }
        self._pins = {name: {"label": _text(name), "raw": stored_number(0, 0, 1)} for name in _PINS.split()}
        self._band = {
            "sampling_frequency": stored_number(30_720_000, 521e3, 61.44e6),
            "rf_bandwidth": stored_number(18_000_000, 2e5, 56e6),
        }
        self._tuning = {"frequency": stored_number(2_400_000_000, 70e6, 6e9)}
        self._receivers = [
            {
                "gain_control_mode": _text("slow_attack", "manual", "fast_attack", "hybrid"),
                "hardwaregain": stored_number(71, -3, 71, " dB"),
                "quadrature_tracking_en": stored_number(1, 0, 1),
                **self._band,
            }
            for _ in range(2)
        ]
        self._mode = {_FDD: _text("1", "0"), _PIN_CONTROL: _text("0", "1")}
        self._mode["initialize"] = Attribute(lambda: 0, self._initialize)
        self._gates = [{"polarity": stored_number(int(n == 1), 0, 1)} for n in range(3)]
        self._fdd, self._gate_open, self._tdd_running = True, True, False

    def leave_in_tdd(self) -> None:
        """As a radar script would: buffers wait for a trigger that never comes."""
        self._mode |= {_FDD: _text("0", "1"), _PIN_CONTROL: _text("1", "0")}
        _set(self._gates[1], "polarity", "0")
        _set(self._pins["PHASER_ENABLE"], "raw", "1")
        self._fdd, self._gate_open, self._tdd_running = False, False, True

    def _initialize(self, text: str) -> None:
        """Applies the mode, and resets the receivers."""
        self._fdd = (_value(self._mode, _FDD), _value(self._mode, _PIN_CONTROL)) == ("1", "0")
        _set(self._tuning, "frequency", "2400000000")
        for receiver in self._receivers:
            _set(receiver, "gain_control_mode", "slow_attack")

    def _enable_tdd(self, text: str) -> None:
        self._tdd_running = bool(int(text))
        if self._tdd_running:
            self._gate_open = bool(_number(self._gates[1], "polarity"))

    def weights(self) -> Complex:
        return np.array([self.chips[chip].weight("rx", channel) for chip, channel in _PLACES], np.complex128)

    def devices(self) -> list[Device]:
        volts = {"raw": Attribute(lambda: 1500), "scale": Attribute(lambda: 0.61)}
        monitor = [Channel(f"voltage{number}", False, volts) for number in range(8)]
        heat = {
            "raw": Attribute(lambda: 140),
            "mean_raw": Attribute(lambda: 140),
            "scale": Attribute(lambda: 250),
        }
        pins = [
            Channel(f"voltage{n}", name != "MUXOUT", pin) for n, (name, pin) in enumerate(self._pins.items())
        ]
        phy = [
            *(Channel(f"voltage{n}", False, receiver) for n, receiver in enumerate(self._receivers)),
            *(
                Channel(
                    f"voltage{n}", True, {"hardwaregain": stored_number(-10, -89.75, 0, " dB"), **self._band}
                )
                for n in (0, 1)
            ),
            Channel("altvoltage0", True, self._tuning),
            Channel("altvoltage1", True, {"frequency": stored_number(2_450_000_000, 47e6, 6e9)}),
            Channel("out", False, {"voltage_filter_fir_en": stored_number(0, 0, 1)}),
        ]
        rates = "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:1920000"
        filters = {"filter_fir_config": _text(""), "tx_path_rates": Attribute(lambda: rates)}
        words = [[Channel(f"voltage{n}", output, {}, n) for n in range(4)] for output in (False, True)]
        pll_debug = {f"adi,{name}": _text("0") for name in _PLL_DEBUG.split()}
        return [
            *(adar1000_device(chip, number) for number, chip in enumerate(self.chips)),
            Device("adf4159", [Channel("altvoltage0", True, self._pll)], debug=pll_debug),
            Device("one-bit-adc-dac", pins),
            Device("ad7291", [*monitor, Channel("temp0", False, heat)]),
            Device("ad9361-phy", phy, filters, self._mode),
            Device(
                "iio-axi-tdd-0",
                [Channel(f"channel{n}", True, gate) for n, gate in enumerate(self._gates)],
                {"enable": Attribute(lambda: int(self._tdd_running), self._enable_tdd)},
            ),
            Device("cf-ad9361-lpc", words[0], capture=self._capture),
            Device("cf-ad9361-dds-core-lpc", words[1]),
        ]

    def _cycles(self) -> float | None:
        """Where the source falls in the Pluto's band before any mirroring; None if it does not."""
        locked = not _number(self._pll, "powerdown") and _value(self._pll, "ramp_mode") == "disabled"
        if not (locked and _number(self._pins["VCTRL_1"], "raw")):
            return None
        hz = self._source_hz - 4 * _number(self._pll, "frequency") + _number(self._tuning, "frequency")
        rate = _number(self._band, "sampling_frequency")
        return hz / rate if 2 * abs(hz) < min(rate, _number(self._band, "rf_bandwidth")) else None

    def _capture(self, count: int, mask: int) -> bytes:
        triggered = self._tdd_running or _number(self._pins["PHASER_ENABLE"], "raw")
        if triggered or not (self._fdd and self._gate_open):
            raise Refused(TIMED_OUT)
        random = self._antennas.random
        self._source_hz += random.normal(0, _WANDER_HZ)
        heard = self._antennas.samples(count, self._cycles(), random.random())[:, self._streams]
        heard = heard.conj() if self._mirrored else heard
        for stream, receiver in zip(heard.T, self._receivers, strict=True):
            if _value(receiver, "gain_control_mode") == "manual":
                stream *= _NOISE_LSB * 10 ** ((_number(receiver, "hardwaregain") - 30) / 20)
            else:
                stream *= 400 / np.sqrt(np.mean(abs(stream) ** 2))
        spur = _SPUR_LSB * np.exp(2j * np.pi * (_SPUR_CYCLES * np.arange(count) + random.random()))
        parts = np.ascontiguousarray(heard + (_OFFSET_LSB + spur)[:, None]).view(np.float64)
        words = np.rint(parts + random.normal(0, 0.4, parts.shape)).clip(-2048, 2047).astype("<i2")
        return words[:, [place for place in range(4) if mask >> place & 1]].tobytes()

"""Spectrum analysers, power sensors and network analysers, with the traps of the real ones.

Each starts as someone might have left it: sweeping continuously, tuned elsewhere, and averaging or holding maxima.
A continuous or unawaited sweep shows what was there before. Their commands are written here from the vendors'
manuals and clients, and not read from the instrument files.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from beamrig_drivers.emulators.scpi import ScpiError, ScpiInstrument, choice, number, switch
from beamrig_profiles.arrays import Complex, Real

_HZ = number(0, 110e9)
_OVERLOAD_DBM = 10
_FLOOR_MW = 1e-12  # what shows while it is tuned away from the tone


class Signal(NamedTuple):
    """What is at an instrument's input. `sample()` is its complex amplitude now, in √mW, with noise.

    On a wideband link, `sweep(offsets_hz)` is that at each offset from the carrier.
    """

    sample: Callable[[], complex]
    frequency_hz: float
    noise_mw: float
    sweep: Callable[[Real], Complex] | None = None


class _Sweeper(ScpiInstrument):
    """`trace` is what the last finished sweep found."""

    def __init__(self, identity: str, signal: Signal, lock: "threading.Lock") -> None:
        super().__init__(identity, lock)
        self._signal, self.trace = signal, complex(math.sqrt(_FLOOR_MW))
        self.setting("INITiate:CONTinuous", "continuous", "ON", switch)
        self.command("INITiate[:IMMediate]", lambda _: self.begin(self.sweep))

    def _measure(self) -> complex:
        return self._signal.sample()

    def sweep(self) -> None:
        self.trace = self._measure()

    def _free_running(self) -> bool:
        return self.state["continuous"] == "1"

    def _shown(self) -> complex:
        """A free-running instrument is always one sweep behind."""
        trace = self.trace
        if self._free_running():
            self.sweep()
        return trace

    def _tuned(self, low_hz: float, high_hz: float) -> complex:
        inside = low_hz - 1 <= self._signal.frequency_hz <= high_hz + 1
        return self._signal.sample() if inside else math.sqrt(_FLOOR_MW)


class SpectrumAnalyser(_Sweeper):
    def __init__(self, identity: str, signal: Signal, lock: "threading.Lock") -> None:
        super().__init__(identity, signal, lock)
        state, keysight = self.state, identity.startswith("Keysight")
        self.setting("[SENSe:]FREQuency:CENTer", "centre", "1 GHz", _HZ)
        self.setting("[SENSe:]FREQuency:SPAN", "span", "100 MHz", _HZ)
        self.setting("[SENSe:]BANDwidth[:RESolution]:AUTO", "auto", "ON", switch)
        self.setting(
            "[SENSe:]BANDwidth[:RESolution]", "rbw", "1e6", number(1, 8e7), lambda: state.update(auto="0")
        )
        self.setting("[SENSe:]SWEep:TIME", "time", "0.001", number(1e-6, 16e3))
        self.setting("UNIT:POWer", "unit", "DBUV", choice("DBM", "DBUV"))
        self.setting("CALCulate:MARKer[:STATe]", "marker", "OFF", switch)
        modes = choice("WRITe", "MAXHold")
        self.setting("TRACe:TYPE" if keysight else "DISPlay[:WINDow]:TRACe:MODE", "mode", "MAXH", modes)
        self.command("CALCulate:MARKer:MAXimum[:PEAK]", lambda _: state.update(marker="1"))
        self.command("CALCulate:MARKer:Y?", self._marker)
        register, bit = ("INTegrity", 16) if keysight else ("POWer", 4)
        self.command(
            f"STATus:QUEStionable:{register}:CONDition?",
            lambda _: str(bit * (_dbm(self.trace) > _OVERLOAD_DBM)),
        )
        if keysight:
            self.setting("INSTrument[:SELect]", "application", "SA", choice("SA", "BASIC", "PNOISE"))

    def _measure(self) -> complex:
        centre, half = float(self.state["centre"]), float(self.state["span"]) / 2
        found = self._tuned(centre - half, centre + half)
        return max(found, self.trace, key=abs) if self.state["mode"] == "MAXH" else found

    def _marker(self, text: str) -> str:
        if self.state["marker"] == "0":
            raise ScpiError(-221, "Settings conflict;marker is off")
        level_dbm = min(_dbm(self._shown()), _OVERLOAD_DBM)
        return f"{level_dbm + 106.99 * (self.state['unit'] == 'DBUV'):.6E}"


class PowerSensor(_Sweeper):
    """It has been zeroed, so without a signal it reads negative watts more often than not."""

    def __init__(self, identity: str, signal: Signal, lock: "threading.Lock") -> None:
        super().__init__(identity, signal, lock)
        self._keysight = identity.startswith("Keysight")
        self.setting("[SENSe:]FREQuency", "frequency", "50 MHz", _HZ)
        self.setting("[SENSe:]AVERage:COUNt:AUTO", "auto", "ON", switch)
        self.setting("UNIT:POWer", "unit", "W", choice("W", "DBM"))
        self.setting("FORMat", "format", "ASCII", choice("ASCii[,0]"))
        self.command("FETCh?", self._fetch)
        if self._keysight:
            self.setting("TRIGger:DELay:AUTO", "settled", "OFF", switch)
        else:
            self.setting("[SENSe:]FUNCtion", "function", '"POW:AVG"', choice('"POWer:AVG"'))
            self.setting("[SENSe:]AVERage:TCONtrol", "settled", "MOV", choice("MOVing", "REPeat"))

    def _measure(self) -> complex:
        found = abs(self._signal.sample())
        moving = self.state["settled"] in ("0", "MOV")
        return math.hypot(found, abs(self.trace)) / math.sqrt(2) if moving else found

    def _fetch(self, text: str) -> str:
        self._finish()
        power_mw = abs(self._shown()) ** 2 - self._signal.noise_mw
        if power_mw > 10 ** (_OVERLOAD_DBM / 10):
            self.report(-231, "Data questionable;Input Overload")
        if self.state["unit"] == "W":
            return f"{power_mw / 1000:.6E}" + ",0.0,0.0" * (not self._keysight)
        if power_mw <= 0:
            self.report(-231, "Data questionable;Upper window log error")
            return "+9.91E37"
        return f"{10 * math.log10(power_mw):+.6E}"


class NetworkAnalyser(_Sweeper):
    """S21 is the signal over a source of 0 dBm. A PNA, a ZNA or a Copper Mountain, by its identity."""

    def __init__(self, identity: str, signal: Signal, lock: "threading.Lock") -> None:
        super().__init__(identity, signal, lock)
        state, self._maker = self.state, identity[:3]
        self.traces = {"Trc1": "S11"}
        self._points: Complex = np.array([self.trace])  # of the last finished sweep
        self.setting("SENSe:FREQuency:STARt", "start", "1e9", _HZ, partial(self._order, "stop"))
        self.setting("SENSe:FREQuency:STOP", "stop", "2e9", _HZ, partial(self._order, "start"))
        self.setting(
            "SENSe:SWEep:POINts", "points", "201", number(1 + (self._maker == "CMT"), 20001, whole=True)
        )
        self.setting("SENSe:SWEep:TIME", "time", "0.01", number(0, 1e5))
        self.setting("SENSe:SWEep:TYPE", "type", "LIN", choice("LINear"))
        self.setting("SENSe:AVERage[:STATe]", "averaging", "ON", switch)
        self.setting("SOURce:POWer", "power", "0", number(-60, 10))
        self.setting("FORMat:BORDer", "order", "NORM", choice("NORMal", "SWAPped"))
        if self._maker == "CMT":
            self.setting("FORMat:DATA", "format", "ASC", choice("ASCii"))
            self.setting("TRIGger[:SEQuence]:SOURce", "source", "INT", choice("INTernal", "BUS"))
            self.setting("CALCulate:PARameter:DEFine", "parameter", "S11", choice("S11", "S21"))
            self.command("TRIGger[:SEQuence]:SINGle", self._bus_trigger)
            self.command("CALCulate[:SELected]:DATA:SDATa?", lambda _: self._data("SDAT"))
            self.command("SENSe:FREQuency:DATA?", lambda _: ",".join(map(str, self._frequencies())))
            for header in ("CALCulate:PARameter:SELect", "DISPlay:SPLit", "DISPlay:WINDow:ACTivate"):
                self.command(header, lambda _: None)
            for header in ("CHANnel:COUNt?", "CHANnel:ACTive?", "CHANnel:TRACe:ACTive?"):
                self.command(f"SERVice:{header}", lambda _: "1")
            return
        quote = '"' if self._maker == "Key" else "'"
        state["selected"] = "Trc1"
        self.setting("FORMat[:DATA]", "format", "REAL,32", choice("ASCii[,0]", "REAL,32", "REAL,64"))
        self.command("CALCulate:PARameter:SELect", self._select)
        self.command("CALCulate:PARameter:SELect?", lambda _: quote + state["selected"] + quote)
        self.command("CALCulate:PARameter:DELete", self._delete)
        self.command(
            "CALCulate:PARameter:CATalog[:EXTended]?",
            lambda _: quote + ",".join(map(",".join, self.traces.items())) + quote,
        )
        self.command("CALCulate:DATA?", self._data)
        if self._maker == "Key":
            self.setting("TRIGger[:SEQuence]:SOURce", "source", "IMM", choice("IMMediate", "MANual"))
            self.setting(
                "SENSe:SWEep:MODE", "mode", "CONT", choice("HOLD", "CONTinuous", "SINGle"), self._single
            )
            self.setting("SENSe:AVERage:MODE", "averaged", "SWE", choice("SWEep", "POINt"))
            self.command("CALCulate:PARameter[:DEFine]:EXTended", self._define)
            self.command("SYSTem:ACTive:CHANnel?", lambda _: "+1")
            self.command("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: "+2")
        else:
            self.command("CALCulate:PARameter:SDEFine", self._define)
            self.command("INSTrument:NSELect?", lambda _: "1")

    def _order(self, pushed: str) -> None:
        if float(self.state["start"]) > float(self.state["stop"]):
            self.state[pushed] = self.state["start" if pushed == "stop" else "stop"]

    def _define(self, text: str) -> None:
        name, parameter = (part.strip(" '\"") for part in text.split(","))
        if name in self.traces:
            raise ScpiError(110, "Duplicate measurement name")
        self.traces[name] = parameter.upper()

    def _named(self, text: str) -> str:
        if (name := text.split(",")[0].strip(" '\"")) not in self.traces:
            raise ValueError(text)
        return name

    def _select(self, text: str) -> None:
        self.state["selected"] = self._named(text)

    def _delete(self, text: str) -> None:
        del self.traces[self._named(text)]

    def _single(self) -> None:
        if self.state["mode"] == "SING":
            self.state["mode"] = "HOLD"
            if self.state["source"] == "IMM":
                self.begin(self.sweep)

    def _bus_trigger(self, text: str) -> None:
        if (self.state["source"], self.state["continuous"]) != ("BUS", "1"):
            raise ScpiError(-211, "Trigger ignored")
        self.begin(self.sweep)

    def _free_running(self) -> bool:
        if self._maker == "Key":
            return self.state["mode"] == "CONT"
        return super()._free_running() and self.state.get("source") != "BUS"

    def _frequencies(self) -> list[float]:
        start, stop, points = (float(self.state[name]) for name in ("start", "stop", "points"))
        return list(map(float, np.linspace(start, stop, int(points))))

    def sweep(self) -> None:
        frequencies = np.array(self._frequencies())
        if self._signal.sweep is None:
            found = np.array([self._tuned(float(self.state["start"]), float(self.state["stop"]))])
        else:
            found = self._signal.sweep(frequencies - self._signal.frequency_hz)
        averaged = self.state["averaging"] == "1"
        self._points = (found + np.resize(self._points, len(found))) / 2 if averaged else found

    def _data(self, kind: str) -> str | bytes:
        choice("SDATa")(kind)
        parameter = self.state.get("parameter") or self.traces.get(self.state["selected"])
        if parameter is None:
            raise ScpiError(103, "CALC measurement selection set to none")
        points = self._points if parameter == "S21" else np.array([0.1])
        if parameter == "S21" and self._free_running():  # it is always one sweep behind
            self.sweep()
        parts = np.resize(points, len(self._frequencies())).astype(np.complex128).view(np.float64)
        if self.state["format"].startswith("ASC"):
            return ",".join(f"{part:+.9E}" for part in parts)
        order = ">" if self.state["order"] == "NORM" else "<"
        block = parts.astype(f"{order}f{int(self.state['format'][5:]) // 8}").tobytes()
        return b"#%d%d%b" % (len(str(len(block))), len(block), block)


def _dbm(amplitude: complex) -> float:
    return 10 * math.log10(abs(amplitude) ** 2 + 1e-30)


INSTRUMENTS: dict[str, Callable[[Signal, "threading.Lock"], ScpiInstrument]] = {
    "rs-fsw": partial(SpectrumAnalyser, "Rohde&Schwarz,FSW-67,emulated,1.0"),
    "keysight-x-series": partial(SpectrumAnalyser, "Keysight Technologies,N9041B,emulated,1.0"),
    "rs-nrp": partial(PowerSensor, "ROHDE&SCHWARZ,NRP67S,emulated,1.0"),
    "keysight-u2000": partial(PowerSensor, "Keysight Technologies,U2022XA,emulated,1.0"),
    "keysight-pna": partial(NetworkAnalyser, "Keysight Technologies,N5227B,emulated,1.0"),
    "rs-zna": partial(NetworkAnalyser, "Rohde-Schwarz,ZNA67-2Port,emulated,1.0"),
    "copper-mountain": partial(NetworkAnalyser, "CMT, C4220, emulated, 1.0"),
}

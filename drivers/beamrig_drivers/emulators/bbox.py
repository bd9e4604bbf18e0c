"""A BBox as TMYTEK's `TLKCoreService` shows it. Like that, it never raises, and takes its calls only in order."""

import json
import threading
from collections.abc import Callable
from io import BufferedReader
from typing import Any

import numpy as np

from beamrig_profiles.arrays import Complex
from beamrig_profiles.registers.wiring import wiring
from beamrig_profiles.schema import Direction, Profile

_GAINS_DB = {0: (-2.5, 13.0), 1: (-9.0, 6.5)}  # transmitting, and receiving
_SPREAD_DB = 3.5
_ERROR, _NOT_INITIALISED, _BAD_STATE, _BAD_GAIN, _BAD_PHASE = 2, 14, 100, 105, 106  # tlkcore's RetCode


class _Refused(Exception):
    """Carries the code and the message."""


class BBoxBoard:
    """Its channels are on when it starts, and turning one off takes True."""

    def __init__(self, profile: Profile, serial: str) -> None:
        self._profile, self._serial = profile, serial
        self._places = [4 * chip + channel for chip, channel in wiring(profile, 4)]
        self._chips = max(self._places) // 4 + 1
        self._gains_db, self._degrees = np.zeros((2, 4 * self._chips))
        self._off = np.zeros(4 * self._chips, np.bool_)
        self._mode: int | None = None
        self._connected = self._tuned = False

    def weights(self, direction: Direction) -> Complex:
        if self._mode is None or self._mode != (direction == "rx"):
            return np.zeros(len(self._places), np.complex128)
        sizes = 10 ** ((self._gains_db - _GAINS_DB[self._mode][1]) / 20) * ~self._off
        turns = np.exp(1j * self._profile.board.phase_sign * np.radians(self._degrees))
        return np.asarray((sizes * turns)[self._places])

    def call(self, name: str, serial: str, *arguments: Any) -> dict[str, Any]:
        try:
            if serial != self._serial or not (self._connected or name == "initDev"):
                raise _Refused(_NOT_INITIALISED, f"{serial} is not initialised")
            return {"RetCode": 0, "RetMsg": "", "RetData": self._answer(name, list(arguments))}
        except _Refused as refusal:
            return {"RetCode": refusal.args[0], "RetMsg": refusal.args[1], "RetData": None}

    def _answer(self, name: str, arguments: list[Any]) -> Any:
        ghz = self._profile.carrier_hz / 1e9
        match name, arguments:
            case ("initDev", [str(), int()]) | ("DeInitDev", []):
                self._connected, self._tuned = name == "initDev", False
            case "setRFMode", [0 | 1 as mode]:
                self._mode = mode
            case "getFrequencyList", []:
                return [ghz]
            case "setOperatingFreq", [wanted] if wanted == ghz:
                self._tuned = True
            case "getAAKitList", []:
                return []
            case "switchChannel", [int(channel), bool(off)] if 1 <= channel <= len(self._off):
                self._off[channel - 1] = off
            case _ if self._mode is None or not self._tuned:
                raise _Refused(_BAD_STATE, "set the RF mode and the frequency first")
            case "getDR", [0 | 1 as mode]:
                return _GAINS_DB[mode]
            case "getELEDR", []:
                return [[_SPREAD_DB] * self._chips] * 2
            case "setChannelGainPhase", [0, list(gains), list(degrees)]:
                self._set(self._mode, np.array(gains, float), np.array(degrees, float))
            case _:
                raise _Refused(_ERROR, f"{name} does not take these arguments")
        return None

    def _set(self, mode: int, gains_db: Any, degrees: Any) -> None:
        low, high = _GAINS_DB[mode]
        if gains_db.shape != self._off.shape or not ((low <= gains_db) & (gains_db <= high)).all():
            raise _Refused(_BAD_GAIN, "a gain is out of range")
        if np.ptp(gains_db.reshape(-1, 4), axis=1).max() > _SPREAD_DB:
            raise _Refused(_BAD_GAIN, "a board's gains differ by more than its element range")
        if degrees.shape != self._off.shape or not np.isin(degrees, range(0, 360, 5)).all():
            raise _Refused(_BAD_PHASE, "a phase is not 0 to 355 in steps of 5")
        self._gains_db, self._degrees = gains_db, degrees

    def handler(
        self, lock: "threading.Lock", changed: Callable[[], None]
    ) -> Callable[[BufferedReader, Callable[[bytes], None]], None]:
        """Takes each call as a line of JSON, and hangs up on anything else."""

        def handle(reader: BufferedReader, send: Callable[[bytes], None]) -> None:
            while line := reader.readline(1 << 16):
                with lock:
                    try:
                        reply = self.call(*json.loads(line))
                    except (ValueError, TypeError, RecursionError):
                        return
                    changed()
                send(json.dumps(reply).encode() + b"\n")

        return handle

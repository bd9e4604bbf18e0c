"""TMYTEK's BBox, through the vendor's `tlkcore`, which is proprietary and imported only here.

It connects by address: `scanDevices` searches the network, and is never called. Beams are written to all channels
at once, so the table is the host's. docs/boards/bbox.md says which facts are unconfirmed.
"""

import contextlib
import json
import re
import socket
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from beamrig_drivers.boards.steered import END_OF, Beamformer, require_chip
from beamrig_drivers.uri import Uri
from beamrig_profiles.arrays import Codes
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.registers import tmytek
from beamrig_profiles.schema import Direction, Profile

_BBOX_ONE = 9  # tlkcore's device type of the 4 × 4 at 28 GHz
_MODES: dict[Direction, int] = {"tx": 0, "rx": 1}
_EMULATOR_S = 3


class _Emulated:
    """Stands where TLKCoreService would, and passes each call to `beamrig serve` as a line of JSON."""

    def __init__(self, host: str, port: int) -> None:
        with socket.create_connection((host, port), _EMULATOR_S) as connection:
            self.stream = connection.makefile("rwb")

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: object) -> SimpleNamespace:
            self.stream.write(json.dumps([name, *arguments]).encode() + b"\n")
            self.stream.flush()
            return SimpleNamespace(**json.loads(self.stream.readline(1 << 16)))

        return call


class BBox(Beamformer):
    """tmytek:SERIAL@HOST, with the options root, type and kit."""

    def __init__(self, address: Uri, label: str) -> None:
        found = re.fullmatch(r"([\w-]{1,64})@([^:]*)", address.place, re.ASCII)
        if found is None:
            raise address.wrong(
                "no BBox is searched for; write its serial number and its address, as in "
                "tmytek:D2230E013-28@192.168.100.111"
            )
        self.label, self._serial, self._host = label, found[1], address.endpoint(found[2], "", usual=1)[0]
        self._root, self._kit = Path(address.text("root") or "."), address.text("kit")
        self._type = round(address.number("type", _BBOX_ONE, 0, 1000))
        self._emulator_port = address.optional("emulator", 1, 65535)
        self._service: Any = None
        self._off: dict[int, bool | None] = {}

    def _connect(self) -> Any:
        """Gives what makes tlkcore's RFMode from a number."""
        mode_type: Any = int
        try:
            if self._emulator_port is not None:
                self._service = _Emulated(self._host, round(self._emulator_port))
            else:
                from tlkcore.TLKCoreService import TLKCoreService
                from tlkcore.TMYPublic import RFMode

                self._service, mode_type = TLKCoreService(str(self._root.resolve())), RFMode
        except ImportError as error:
            raise InputError(
                f"{self.label} needs TMYTEK's library ({error}); run pip install tlkcore"
            ) from None
        except OSError as error:
            raise DeviceError(f"{self.label} cannot be reached ({error}); check its address") from None
        self._call("initDev", self._host, self._type, remedy="check its serial number, address and type")
        return mode_type

    def _call(self, name: str, *arguments: object, remedy: str = "check its power and its cable") -> Any:
        """tlkcore reports a failure only in what it returns."""
        shown = f"{name}({', '.join(map(str, arguments))[:120]})"
        try:
            reply = getattr(self._service, name)(self._serial, *arguments)
            failed = getattr(reply.RetCode, "value", reply.RetCode) != 0
        except Exception as error:
            raise DeviceError(f"{self.label} failed in {shown}: {error}; {remedy}") from None
        if failed:
            raise DeviceError(f"{self.label} replied {reply.RetCode} ({reply.RetMsg}) to {shown}; {remedy}")
        return reply.RetData

    def open(self, profile: Profile, direction: Direction) -> str:
        require_chip(profile, direction, "tmytek", "bbox-one")
        tmytek.check_profile(profile)
        self._profile, self._channels, end = profile, tmytek.channel_numbers(profile), END_OF[direction]
        mode = self._connect()(_MODES[direction])
        self._call("setRFMode", mode)
        self._off, self._idle = dict.fromkeys(self._channels), dict.fromkeys(self._channels, False)
        self.set_rf(False)
        self._tune(end)
        self._select_kit()
        self._lowest_db, highest_db = map(float, self._call("getDR", mode))
        self._full_db = highest_db if profile.board.full_gain_db is None else profile.board.full_gain_db
        if not self._lowest_db <= self._full_db <= highest_db:
            raise InputError(
                f"{self.label} has gains from {self._lowest_db:g} to {highest_db:g} dB; set board.full_gain_db "
                f"within them in {end}.profile, or leave it out"
            )
        spreads_db = self._call("getELEDR")[_MODES[direction]]
        self._spread_db = min(profile.board.gain_spread_db, *spreads_db)
        count = tmytek.CHANNELS * len(spreads_db)
        if sorted(self._channels) != list(range(1, count + 1)):
            raise InputError(f"{self.label} has {count} channels; give {end}.profile an element on each")
        return f"BBox {self._serial}"

    def _tune(self, end: str) -> None:
        calibrated, wanted = self._call("getFrequencyList") or [], self._profile.carrier_hz / 1e9
        if not calibrated:
            raise InputError(
                f"{self.label} has no calibration file; put its {self._serial}_*GHz.csv in "
                f"{self._root / 'files'}, or name the folder that holds files/ with ?root="
            )
        nearest = min(calibrated, key=lambda ghz: abs(ghz - wanted))
        if abs(nearest - wanted) > 0.01 * wanted:
            raise InputError(
                f"{self.label} is calibrated at {', '.join(f'{ghz:g}' for ghz in calibrated)} GHz, and "
                f"{end}.profile is at {wanted:g}; set its carrier_hz to one of those"
            )
        self._call("setOperatingFreq", nearest)

    def _select_kit(self) -> None:
        """The antenna kit that is named, or else the only one on file. Channels can be set without any."""
        kits = [self._kit] if self._kit else []
        with contextlib.suppress(DeviceError):
            kits = kits or self._call("getAAKitList") or []
        if len(kits) == 1:
            self._call("selectAAKit", kits[0], remedy="give ?kit= the NAME of a file files/AAKIT_NAME.csv")

    def _switch(self) -> None:
        for channel, was_off in self._off.items():
            if (off := self._idle[channel] or not self._on) != was_off:
                self._off[channel] = None
                self._call("switchChannel", channel, off)  # True turns it off
                self._off[channel] = off

    def set_rf(self, on: bool) -> None:
        self._on = on
        self._switch()

    def write(self, phase: Codes, gain: Codes) -> None:
        settings = tmytek.encode_settings(
            self._profile, phase[None], gain[None], self._full_db, self._spread_db
        )
        order = np.argsort(self._channels)
        gains_db = np.maximum(settings.gain_db[0, order], self._lowest_db)
        self._call("setChannelGainPhase", 0, gains_db.tolist(), settings.phase_deg[0, order].tolist())
        self._idle = dict(zip(self._channels, settings.off[0].tolist(), strict=True))
        self._switch()

    def close(self) -> None:
        try:
            if self._off:
                self.set_rf(False)
        finally:
            self._off = {}
            if self._service is not None:
                with contextlib.suppress(DeviceError):
                    self._call("DeInitDev")
            if isinstance(self._service, _Emulated):
                with contextlib.suppress(OSError):
                    self._service.stream.close()
            self._service = None

    def describe(self) -> dict[str, str]:
        try:
            self._connect()
            calibrated = ", ".join(f"{ghz:g}" for ghz in self._call("getFrequencyList") or [])
        finally:
            self.close()
        return {
            "device": f"BBox {self._serial}",
            "profile": "bbox-one",
            "state": f"calibrated at {calibrated} GHz" if calibrated else "no calibration file is found",
        }

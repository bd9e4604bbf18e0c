"""A spectrum analyser, a power sensor or a network analyser as a meter, driven by its instrument file.

No reading is of the beam before: the instrument is taken out of continuous mode, and each reading triggers one
sweep and waits for it. The error queue is read after every step. Each setting is asked for before it is changed,
and put back on closing. `*RST` is never sent, since it would drop the user's calibration.
"""

import contextlib
import math
import re
from collections.abc import Sequence

from beamrig_drivers.frontend import narrowband
from beamrig_drivers.receivers.instruments import InstrumentModel, load_model, shipped_models
from beamrig_drivers.receivers.metered import Meter
from beamrig_drivers.transports.visa import NoReply, ScpiSession
from beamrig_drivers.uri import Uri
from beamrig_profiles.band import Band
from beamrig_profiles.errors import DeviceError, InputError
from beamrig_profiles.schema import Profile

_RESOURCE = re.compile(r"(?i)(TCPIP|USB|GPIB|ASRL|RSNRP)[\w/.-]*(::[\w.,%\[\]:-]*[\w\]])+", re.ASCII)
_SETTING_S = 1.0  # to tell a setting's value; no reply by then means that it has no such setting
_SWEEP_MARGIN = 3  # times the sweep time that it states, which leaves out retracing and band switching
_OFF_TONE = 0.001  # of the spacing: turns the longest delay that the band tells apart by 0.4°
_NOT_A_NUMBER = 9e37  # SCPI's infinity is 9.9E37, and its NaN 9.91E37


class Instrument(Meter):
    """visa:RESOURCE, with the options model, frequency, span, bandwidth and timeout.

    >>> Instrument(Uri("visa:TCPIP::127.0.0.1::5025::SOCKET?model=keysight-pna"), "the PNA").coherent
    True
    """

    def __init__(self, address: Uri, label: str) -> None:
        if not _RESOURCE.fullmatch(address.place) or "::::" in address.place:
            raise address.wrong(
                "it is not a whole VISA resource, and no instrument is searched for; write such as "
                "visa:TCPIP::HOST::5025::SOCKET, visa:TCPIP::HOST::INSTR or visa:GPIB0::16::INSTR"
            )
        name = address.text("model")
        self._given = None if name is None else load_model(name)
        self.label, self.coherent = label, self._given is not None and self._given.reading == "complex"
        self._frequency_hz = address.optional("frequency", 1, 1e13)
        self._fields = {
            "span_hz": round(address.number("span", 10e6, 0, 1e11)),
            "bandwidth_hz": round(address.number("bandwidth", 100e3, 1, 1e9)),
        }
        self._timeout_s = address.number("timeout", 5, 0.01, 3600)
        self._session = ScpiSession(label, address.place, self._timeout_s)
        self._undo: list[str] = []

    def _identify(self) -> tuple[str, InstrumentModel | None]:
        self._session.timeout_s = self._timeout_s
        self._session.open()
        identity = self._session.query("*IDN?")[:200]
        models = [self._given] if self._given else map(load_model, shipped_models())
        return identity, next((model for model in models if self._given or model.matches(identity)), None)

    def open(self, profile: Profile) -> str:
        self._fields["frequency_hz"], self._points = round(self._frequency_hz or profile.carrier_hz), 1
        try:
            identity, model = self._identify()
            if model is None:
                raise InputError(
                    f"{self.label} is {identity!r}, which no instrument file names; add ?model= with the likest of "
                    f"{', '.join(shipped_models())}, or with your own copy of one (beamrig profiles rs-fsw > mine.toml)"
                )
            self._model, self.coherent = model, model.reading == "complex"
            self._session.errors()  # those from before are not ours
            self._set_up(model)
        except BaseException:
            self.close()
            raise
        return identity

    def _set_up(self, model: InstrumentModel) -> None:
        """All settings are read before any is changed, since one can move another. They go back in order."""
        self._undo = self._restoring(self._current(model.mode))
        self._apply(model.mode)
        before = self._current(model.settings | model.optional_settings)
        self._undo[:0] = [
            *(command.format(**self._fields) for command in model.close),
            *self._restoring(before),
        ]
        try:
            self._run(model.open)
        except DeviceError:  # a run that was killed may have left its trace defined
            with contextlib.suppress(DeviceError):
                self._run(model.close)
            self._run(model.open)
        self._apply(
            model.settings | {key: text for key, text in model.optional_settings.items() if key in before}
        )
        self._allow_for_sweep()
        self._overload = None if self._optional_number(model.overload) is None else model.overload

    def _allow_for_sweep(self) -> None:
        sweep_s = self._optional_number(self._model.sweep_time) or 0
        self._session.timeout_s = self._timeout_s + _SWEEP_MARGIN * min(max(sweep_s, 0), 3600)

    def set_band(self, band: Band) -> None:
        """The sweep's points are the subcarriers. They are read back, since an instrument may clamp them in silence."""
        model = self._model
        if not model.band_settings:
            remedy = "add [band_settings] to its file" if self.coherent else "use a network analyser"
            raise narrowband(f"{self.label}, with the instrument file {model.name},", band, f", or {remedy}")
        start_hz, *_, stop_hz = (
            round(self._fields["frequency_hz"] + offset) for offset in band.offsets_hz.tolist()
        )
        self._fields |= {"start_hz": start_hz, "stop_hz": stop_hz, "points": band.subcarriers}
        self._apply(model.band_settings)
        for header, text in model.band_settings.items():
            wanted = self._fields.get(text.strip("{}"))
            found = None if wanted is None else self._optional_number(f"{header}?")
            allowed = 0 if text == "{points}" else _OFF_TONE * band.spacing_hz
            if wanted is not None and found is not None and abs(found - wanted) > allowed:
                raise DeviceError(
                    f"{self.label} set {header} to {found:.12g}, not {wanted}, so it cannot sweep {band}; lower "
                    "band.width_hz or band.subcarriers"
                )
        self._points = band.subcarriers
        self._allow_for_sweep()

    def _ask(self, query: str) -> str | None:
        """The reply; None if the instrument does not know the query."""
        try:
            reply = self._session.query(query, min(_SETTING_S, self._timeout_s))
        except NoReply:
            reply = None
        return None if self._session.errors() else reply

    def _current(self, settings: dict[str, str]) -> dict[str, str]:
        replies = {header: self._ask(f"{header}?") for header in settings}
        return {header: reply for header, reply in replies.items() if reply is not None}

    @staticmethod
    def _restoring(values: dict[str, str]) -> list[str]:
        return [
            f"{header} {text}" for header, text in values.items() if text.strip("'\"") and ";" not in text
        ]

    def _optional_number(self, query: str | None) -> float | None:
        reply = None if query is None else self._ask(query)
        return None if query is None or reply is None else self._numbers(query, reply)[0]

    def _apply(self, settings: dict[str, str]) -> None:
        self._run(tuple(f"{header} {text}" for header, text in settings.items()))

    def _run(self, commands: tuple[str, ...]) -> None:
        for command in commands:
            self._send(command)
            self._refuse(command.format(**self._fields), self._session.errors())

    def _send(self, template: str) -> str:
        command = template.format(**self._fields)
        if "?" not in command:
            self._session.write(command)
            return ""
        try:
            return self._session.query(command)
        except NoReply as silence:
            errors: list[str] = []
            with contextlib.suppress(DeviceError):
                errors = self._session.errors(min(_SETTING_S, self._timeout_s))
            self._refuse(command, errors)
            raise silence

    def _refuse(self, command: str, errors: list[str]) -> None:
        if errors:
            remedy = f"check the instrument, and that {self._model.name} is its file; ?model= takes another"
            if any("overload" in error.lower() for error in errors):
                remedy = "attenuate the signal"
            elif any("range" in error.lower() for error in errors) and "FREQ" in command.upper():
                remedy = (
                    "check ms.profile's carrier_hz, or behind a converter give the IF, as by ?frequency=3e9"
                )
            raise DeviceError(f"{self.label} replied {'; '.join(errors[:3])} to {command!r}; {remedy}")

    def _numbers(self, query: str, reply: str) -> list[float]:
        try:
            numbers = [float(part) for part in reply.split(",")]
        except ValueError:
            numbers = [math.nan]
        if any(map(math.isnan, numbers)):
            raise DeviceError(
                f"{self.label} replied {reply[:80]!r} to {query!r}, which is no number; check that "
                f"{self._model.name} is its file, and that it sends text"
            )
        return numbers

    def read(self) -> float | complex:
        return self.read_band()[self._points // 2]

    def read_band(self) -> Sequence[float | complex]:
        model = self._model
        for command in model.trigger:
            self._send(command)
        reply, errors = self._send(model.read), self._session.errors()
        if errors and model.no_power_error and all(model.no_power_error in error for error in errors):
            return [-math.inf]
        self._refuse("; ".join((*model.trigger, model.read)), errors)
        if self._overload is not None:
            status = self._send(self._overload)
            if int(min(abs(self._numbers(self._overload, status)[0]), 2**31)) & model.overload_bits:
                raise DeviceError(
                    f"{self.label} is overloaded: it replied {status} to {self._overload!r}; raise its reference "
                    "level or its attenuation"
                )
        return self._readings(reply)

    def _readings(self, reply: str) -> Sequence[float | complex]:
        kind, query = self._model.reading, self._model.read
        numbers = self._numbers(query, reply)
        used = numbers if kind == "complex" else numbers[:1]
        if kind == "dbm" and used[0] < -_NOT_A_NUMBER:
            return [-math.inf]
        if max(map(abs, used)) > _NOT_A_NUMBER or (kind == "complex" and len(used) % 2):
            raise DeviceError(
                f"{self.label} replied {reply[:80]!r} to {query!r}, which is no measurement; check it for an "
                "overload or a missing trigger"
            )
        if kind == "watts":
            return [10 * math.log10(used[0]) + 30 if used[0] > 0 else -math.inf]
        if kind == "dbm":
            return used
        points = list(map(complex, used[::2], used[1::2]))
        if 1 < self._points != len(points):
            raise DeviceError(
                f"{self.label} replied to {query!r} with {len(points)} points, not {self._points}; check that "
                "nobody has changed its sweep"
            )
        return points if self._points > 1 else [sum(points) / len(points)]

    def close(self) -> None:
        undo, self._undo = self._undo, []
        try:
            with contextlib.suppress(DeviceError):
                for command in undo:
                    self._session.write(command)
                if undo:  # waits until they have arrived, and leaves no error of ours behind
                    self._session.errors(self._timeout_s)
        finally:
            self._session.close()

    def describe(self) -> dict[str, str]:
        try:
            identity, model = self._identify()
        finally:
            self._session.close()
        reads = "complex S21" if model and model.reading == "complex" else "power"
        return {
            "device": f"{identity}, which takes readings (--receiver)",
            "model": f"{model.name}, which reads {reads}"
            if model
            else "none of the shipped files; add ?model=",
        }

"""Writes a run while it goes, so that whatever stops it, the slots so far are on disk."""

import contextlib
import hashlib
import io
import json
import time
import zlib
from datetime import UTC, datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.link.plan import Plan
from beamrig.link.result import Result, turn_to_json
from beamrig.recording import BEAM_PATTERNS, CODEBOOKS, DATA, FORMAT, JOURNAL, META, READINGS, RESULT, TRUTH
from beamrig.recording.estimates import estimate_to_json, needs_to_json
from beamrig.sequencer.events import Clock, EndSlots, Estimates, Event, Opened, Slots, Turnaround, Upload
from beamrig.simulation.scenario import Truth
from beamrig_drivers.receivers.metered import reading_levels_db, reading_phases
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Complex
from beamrig_profiles.exports import encode_codebook
from beamrig_profiles.io.files import cannot_write, write_whole
from beamrig_profiles.io.memory import names_an_object

_MOST_ANNOTATIONS = 10_000  # the journal has every turn; a longer list would only slow SigMF viewers down
_SAMPLES = "ADC words of every receive chain, slot after slot, without the gaps between slots"
_BAND = ". A slot has the words of each subcarrier in turn, from the lowest"
_READINGS = (
    "A meter's readings: I is the level in hundredths of a dB (dBm for power), Q the phase in 1/65536 turn"
)


class Recorder:
    """Refuses a folder that is in use at once, but makes nothing until the devices have answered."""

    def __init__(self, folder: Path, plan: Plan, mean_gain: float, simulated: bool = False) -> None:
        check_free(folder)
        self.folder, self._plan, self._mean_gain, self._simulated = folder, plan, mean_gain, simulated
        self._files: dict[str, io.FileIO] = {}
        self._meta: dict[str, Any] | None = None
        self._numbers: dict[str, WeakKeyDictionary[Beams, dict[int, int]]] = {
            end: WeakKeyDictionary() for end in ("bs", "ms")
        }
        self._counts = {"bs": 0, "ms": 0}
        self._drives: dict[bytes, int] = {}
        self._annotations: list[dict[str, Any]] = []
        self._annotated = self._slots = 0
        self._purpose = "training"
        self._began = time.perf_counter_ns()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for file in self._files.values():
            file.close()
        if error is not None and self._meta is not None:
            with contextlib.suppress(InputError):  # on a full disk the first metadata stays, and is valid
                self._write_meta()

    def begin(self, opened: Opened, truth: Truth | None) -> None:
        for name in (DATA, JOURNAL):
            self._files[name] = new_file(self.folder / name)
        if "samples" in opened.lacks:
            self._files[READINGS] = new_file(self.folder / READINGS)
            self._coherent = "phase" not in opened.lacks
            columns = b"level_db,phase_deg\n" if self._coherent else b"power_dbm\n"
            append(self._files[READINGS], b"slot,purpose," + b"offset_hz," * self._plan.band.wide + columns)
        if truth is not None:
            write_whole(self.folder / TRUTH, _truth_file(truth))
        elif opened.ms.scene:
            self._log("other_scene", {})
        write_plan_files(self.folder, self._plan)
        if opened.lacks:
            self._log("lacks", {"bs": sorted(opened.bs.lacks), "ms": sorted(opened.ms.lacks)})
        self._meta = sigmf_metadata(self._plan, self._mean_gain, opened)
        self._meta["global"]["beamrig:simulated"] = self._simulated
        self._write_meta()

    def write(self, event: Event) -> None:
        if isinstance(event, Slots):
            self._write_slots(event)
        elif isinstance(event, Turnaround):
            turn = turn_to_json(event)
            self._log("feedback", turn)
            self._annotate({f"beamrig:{key}": turn[key] for key in ("sent", "received")})
        elif isinstance(event, Upload | Clock):
            self._log(type(event).__name__.lower(), event._asdict())
        elif isinstance(event, Estimates) and names_an_object(self._plan.training.strategy):
            self._log("estimates", {"bs": estimate_to_json(event.bs), "ms": estimate_to_json(event.ms)})

    def finish(self, result: Result) -> None:
        self._annotate({})
        self._write_meta()
        write_whole(self.folder / RESULT, json.dumps(result.to_json(), indent=1) + "\n")

    def _write_slots(self, event: Slots) -> None:
        if event.purpose != self._purpose:
            self._annotate({})
            self._purpose = event.purpose
        capture, words = event.capture, event.capture.words.astype("<i2").tobytes()
        line = {
            "first": capture.first,
            "purpose": event.purpose,
            "retake": event.retake,
            "direct": [
                side is not None and side.schedule.direct is not None for side in (event.bs, event.ms)
            ],
            "ms_beams": self._beam_numbers("ms", event.ms),
            "ms_gains": event.ms.schedule.levels.tolist(),
            "ticks": capture.ticks.tolist(),
            "flags": capture.flags.tolist(),
            "crc32": zlib.crc32(words),
        }
        if event.bs is not None:
            schedule = event.bs.schedule
            line |= {"bs_beams": self._beam_numbers("bs", event.bs), "bs_levels": schedule.levels.tolist()}
            line["power_db"] = event.power_db.round(4).tolist()
            if schedule.drive is not None and self._plan.band.wide:
                line["drives"] = list(map(self._drive_number, schedule.drive))
            elif schedule.drive is not None:
                line["drive"] = _pairs(schedule.drive, int)
        append(self._files[DATA], words)  # before the line that vouches for them
        self._log("slots", line)
        if READINGS in self._files:
            self._write_readings(event)
        self._slots += len(capture.words)

    def _write_readings(self, event: Slots) -> None:
        """For people and spreadsheets: a replay takes the same readings from the words."""
        band, words = self._plan.band, event.capture.words
        words = words.reshape(len(words), band.subcarriers, -1, *words.shape[2:])
        levels, phases, offsets_hz = (
            reading_levels_db(words),
            np.degrees(reading_phases(words)),
            band.offsets_hz,
        )
        rows = (
            f"{event.capture.first + slot},{event.purpose},"
            + f"{offsets_hz[tone]:.0f}," * band.wide
            + f"{level:.2f}"
            + f",{phases[slot, tone]:.3f}" * self._coherent
            for (slot, tone), level in np.ndenumerate(levels)
        )
        append(self._files[READINGS], "".join(f"{row}\n" for row in rows).encode())

    def _beam_numbers(self, end: str, side: EndSlots) -> list[int]:
        """Each beam is written once, before the first slot that uses it."""
        numbers, beams, rows = self._numbers[end].setdefault(side.beams, {}), side.beams, side.rows.tolist()
        for row in dict.fromkeys(rows):
            if row not in numbers:
                numbers[row] = self._counts[end]
                self._counts[end] += 1
                codes = {"phase": beams.phase[row].tolist(), "baseband": _pairs(beams.baseband[row], int)}
                if beams.gain[row].any():
                    codes["gain"] = beams.gain[row].tolist()
                self._log("beam", {"end": end, "number": numbers[row], **codes})
        return [numbers[row] for row in rows]

    def _drive_number(self, drive: Complex) -> int:
        """A slot's codes [subcarrier, chain] are many, and pilots have few different ones, so each is written once."""
        key = hashlib.sha256(drive.tobytes()).digest()
        if key not in self._drives:
            self._drives[key] = len(self._drives)
            self._log("drive", {"number": self._drives[key], "codes": _pairs(drive, int)})
        return self._drives[key]

    def _annotate(self, fields: dict[str, Any]) -> None:
        """Labels the slots since the last annotation with their purpose."""
        words = self._plan.words_per_slot
        if self._slots > self._annotated and len(self._annotations) < _MOST_ANNOTATIONS:
            span = {
                "core:sample_start": self._annotated * words,
                "core:sample_count": (self._slots - self._annotated) * words,
            }
            self._annotations.append({**span, "core:label": self._purpose, **fields})
        self._annotated = self._slots

    def _log(self, kind: str, fields: dict[str, Any]) -> None:
        line = {"event": kind, "host_ns": time.perf_counter_ns() - self._began, **fields}
        append(self._files[JOURNAL], json.dumps(line, separators=(",", ":")).encode() + b"\n")

    def _write_meta(self) -> None:
        assert self._meta is not None
        write_whole(
            self.folder / META, json.dumps({**self._meta, "annotations": self._annotations}, indent=1) + "\n"
        )


def check_free(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise _taken(folder)


def new_file(path: Path) -> io.FileIO:
    """Unbuffered, so that a kill loses nothing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return io.FileIO(path, "x")
    except FileExistsError:
        raise _taken(path.parent) from None
    except OSError as error:
        raise cannot_write(path, error) from None


def append(file: io.FileIO, content: bytes) -> None:
    rest = memoryview(content)
    try:
        while rest:  # an unbuffered write may be short
            rest = rest[file.write(rest) :]
    except OSError as error:
        raise cannot_write(Path(str(file.name)), error) from None


def write_plan_files(folder: Path, plan: Plan) -> None:
    """The codebooks and tables of patterns that the plan has read, which a replay needs."""
    for name, book in zip(CODEBOOKS, plan.codebooks, strict=True):
        if book is not None:
            write_whole(folder / name, encode_codebook(book, "npz").content)
    for name, table in zip(BEAM_PATTERNS, plan.beam_patterns, strict=True):
        if table is not None:
            write_whole(folder / name, table.text())


def _taken(folder: Path) -> InputError:
    return InputError(
        f"{folder} already exists, and a recording never overwrites anything; give a new folder"
    )


def _pairs(values: Complex, kind: type) -> Any:
    return np.ascontiguousarray(values, np.complex128)[..., None].view(np.float64).astype(kind).tolist()


def _end(array: AntennaArray, device: str) -> dict[str, Any]:
    errors = None if array.errors is None else _pairs(array.errors, float)
    return {"profile": array.profile.model_dump(mode="json"), "calibration": errors, "device": device}


def sigmf_metadata(plan: Plan, mean_gain: float, opened: Opened) -> dict[str, Any]:
    ms = plan.ms.profile
    rate = ms.baseband.words_per_slot * 1e9 / ms.timing.capture_ns if ms.timing.capture_ns else None
    fields = {
        "core:version": "1.2.0",
        "core:datatype": "ci16_le",
        "core:num_channels": ms.rf.chains,
        **({"core:sample_rate": rate} if rate and rate >= 1 and not plan.band.wide else {}),
        "core:recorder": "beamrig",
        "core:description": (_READINGS if "samples" in opened.lacks else _SAMPLES) + _BAND * plan.band.wide,
        "core:extensions": [{"name": "beamrig", "version": f"{FORMAT}.0.0", "optional": True}],
        "beamrig:format": FORMAT,
        "beamrig:experiment": plan.experiment.model_dump(mode="json", exclude_unset=True),
        "beamrig:training": plan.training.model_dump(mode="json", exclude_none=True),
        "beamrig:bs": _end(plan.bs, opened.bs.name),
        "beamrig:ms": _end(plan.ms, opened.ms.name),
        "beamrig:pacing": [plan.pacing.guard_ticks, plan.pacing.period_ticks],
        "beamrig:mean_gain": mean_gain,
        "beamrig:bursts": opened.bursts,
        "beamrig:emulated": bool(opened.ms.scene),
    }
    if plan.band.wide:
        fields["beamrig:offsets_hz"] = plan.band.offsets_hz.tolist()
    if names_an_object(plan.training.strategy):
        fields["beamrig:needs"] = needs_to_json(plan.needs)
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    return {
        "global": fields,
        "captures": [{"core:sample_start": 0, "core:frequency": ms.carrier_hz, "core:datetime": now}],
    }


def _truth_file(truth: Truth) -> bytes:
    arrays: dict[str, Any] = {"channel": truth.channel}
    if truth.paths is not None:
        arrays |= {name: column for name, column in vars(truth.paths).items() if column is not None}
    if truth.snapshot or truth.warnings:
        arrays["notes"] = [truth.snapshot or "", *truth.warnings]
    if truth.interference is not None:
        arrays["interference"] = truth.interference
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()

"""Opens a recording, whole or cut, and checks its samples against its journal."""

import contextlib
import json
import zlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.paths import Paths
from beamrig.experiment import Experiment
from beamrig.experiment.objects import as_given
from beamrig.link.plan import Plan, plan_for
from beamrig.protocol.strategy import Strategy
from beamrig.recording import BEAM_PATTERNS, CODEBOOKS, DATA, FORMAT, JOURNAL, META, TRUTH
from beamrig.recording.estimates import absent_strategy
from beamrig.sequencer.events import Turnaround
from beamrig.simulation.scenario import Truth
from beamrig_drivers.frontend import Pacing, Words
from beamrig_drivers.simulator import Scene
from beamrig_profiles import Beams, InputError, Profile, limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.exports import read_codebook
from beamrig_profiles.io.files import read_bytes, read_text
from beamrig_profiles.io.memory import names_an_object
from beamrig_profiles.io.npy import read_npz
from beamrig_profiles.io.settings import check_format, validate

_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
_MOST_BYTES = 8 * limits.DATA_BYTES
_PER_SLOT = {"ms_beams", "ms_gains", "bs_beams", "bs_levels", "power_db", "drive", "drives", "ticks", "flags"}
_TRAINING_OF_FORMAT_1 = {"resolution": 96, "beam_design": "paper"}  # it stores only the keys that were set


class RecordedEnd(NamedTuple):
    """One end's part in every slot: `beams[rows[slot]]` at `levels[slot]`; the row is −1 for a silent BS."""

    beams: Beams
    rows: Ints
    levels: Ints


@dataclass(frozen=True, eq=False)
class Recording:
    """`words`, `flags` and `ticks` are as in a Capture. `events` are the journal's lines but for the beams.

    purposes: [slot], None for a second try after clipping. power_db: [slot], −inf where the BS was silent.
    drive: [pilot, (subcarrier,) chain], the verification's baseband codes.
    """

    folder: Path
    plan: Plan
    mean_gain: float
    bursts: bool
    emulated: bool
    simulated: bool
    truth: Truth | None
    events: list[dict[str, Any]]
    bs: RecordedEnd
    ms: RecordedEnd
    words: Words
    flags: Ints
    ticks: Ints
    purposes: list[str | None]
    power_db: Real
    drive: Complex
    feedback: list[Turnaround]


class RecordingHeader(NamedTuple):
    """What a recording says of its run. `emulated` devices keep a virtual clock, in place of real time.

    `simulated` ones also lay in the host's own process, with no link between.
    """

    folder: Path
    plan: Plan
    mean_gain: float
    bursts: bool
    emulated: bool
    simulated: bool


def read_header(folder: Path, strategy: Strategy | None = None) -> RecordingHeader:
    """`strategy` takes the place of the one that the recording names."""
    if folder.name in (META, DATA):
        folder = folder.parent
    if not (folder / META).is_file():
        raise InputError(
            f"{folder} holds no recording, since it has no {META}; give the folder of a `run --out`"
        )
    return header_in(folder / META, strategy)


def header_in(meta: Path, strategy: Strategy | None = None) -> RecordingHeader:
    """From the SigMF metadata of a run or a track."""
    folder = meta.parent
    with blaming(meta):
        facts = json.loads(read_text(meta, _MOST_BYTES))["global"]
        check_format({"format": facts["beamrig:format"]}, FORMAT, str(meta))
        experiment = validate(Experiment, facts["beamrig:experiment"], lambda key: str(meta))
        if strategy is not None or names_an_object(experiment.training.strategy):
            code = strategy or absent_strategy(experiment.training.strategy, facts["beamrig:needs"])
            training = experiment.training.model_copy(update={"strategy": as_given("strategy", code)})
            experiment = experiment.model_copy(update={"training": training})
        ends = (_array(facts[f"beamrig:{end}"], meta) for end in ("bs", "ms"))
        pacing = Pacing(*facts["beamrig:pacing"])
        if not all(t is None or (isinstance(t, int) and 0 <= t < 2**32) for t in astuple(pacing)):
            raise ValueError("beamrig:pacing is not two counts of ticks")
        bs, ms = ends
        resolved = _TRAINING_OF_FORMAT_1 if facts["beamrig:format"] == 1 else facts["beamrig:training"]
        plan = plan_for(
            experiment,
            bs,
            ms,
            pacing,
            lambda end, *_: read_codebook(folder / CODEBOOKS[end == "ms"]),
            resolved,
            lambda end, _: folder / BEAM_PATTERNS[end == "ms"],
        )
        mean_gain = float(facts["beamrig:mean_gain"])
        if not 0 < mean_gain < np.inf:
            raise ValueError("beamrig:mean_gain is not positive")
        bursts, emulated = bool(facts["beamrig:bursts"]), bool(facts["beamrig:emulated"])
        simulated = emulated and bool(facts.get("beamrig:simulated"))
        return RecordingHeader(folder, plan, mean_gain, bursts, emulated, simulated)


def read_recording(folder: Path, strategy: Strategy | None = None) -> Recording:
    header = read_header(folder, strategy)
    folder, plan = header.folder, header.plan
    with blaming(folder / JOURNAL):
        events, bs, ms, words, flags, ticks = _contents(folder, plan)
        purposes, power_db, drive, feedback = _decisions(events, plan)
        if len(drive) > plan.experiment.precoding.pilots:
            raise ValueError(f"it has more pilots than precoding.pilots in {META}")
        truth = _truth(folder / TRUTH, plan)
    return Recording(*header, truth, events, bs, ms, words, flags, ticks, purposes, power_db, drive, feedback)


@contextlib.contextmanager
def blaming(place: Path | str) -> Iterator[None]:
    """Turns what malformed content raises into an InputError that names the place."""
    try:
        yield
    except _MALFORMED as error:
        raise damaged(place, error) from None


def damaged(place: Path | str, cause: Exception | str) -> InputError:
    why = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause)[:200]
    return InputError(f"{place} is damaged: {why}; restore it from a copy")


def _complex(pairs: Any) -> Complex:
    parts = np.array(pairs, dtype=np.float64)
    if not np.isfinite(parts).all():
        raise ValueError("it holds NaN or infinity")
    return parts.view(np.complex128).reshape(parts.shape[:-1])


def _array(end: dict[str, Any], meta: Path) -> AntennaArray:
    profile = validate(Profile, end["profile"], lambda key: str(meta))
    errors = end["calibration"]
    return antenna_array(
        profile, None if errors is None else _complex(errors).reshape(profile.array.elements)
    )


def read_journal(path: Path) -> Iterator[dict[str, Any]]:
    """Its whole lines as they stand, unchecked: one without its line end was cut while it was being written."""
    for number, line in enumerate(read_text(path, _MOST_BYTES).split("\n")[:-1], 1):
        try:
            if line.strip():
                yield dict(json.loads(line))
        except _MALFORMED as error:
            raise damaged(f"{path}, line {number},", error) from None


def _contents(
    folder: Path, plan: Plan
) -> tuple[list[dict[str, Any]], RecordedEnd, RecordedEnd, Words, Ints, Ints]:
    data, shape = (
        read_bytes(folder / DATA, _MOST_BYTES),
        (plan.words_per_slot, plan.ms.chains, 2),
    )
    size, slots = 2 * int(np.prod(shape)), 0
    events: list[dict[str, Any]] = []
    codes: dict[str, list[dict[str, Any]]] = {"bs": [], "ms": []}
    for event in read_journal(folder / JOURNAL):
        if event["event"] == "beam":
            codes[event["end"]].append(
                {key: np.array(event[key], np.int32) for key in event.keys() & {"phase", "gain", "baseband"}}
            )
            continue
        if event["event"] == "drive":
            event["codes"] = np.array(event["codes"], np.int16)
        events.append(event)
        if event["event"] == "slots":
            count = len(event["ticks"])
            words = data[slots * size : (slots + count) * size]
            if len(words) < count * size:  # the samples end first, as after a power cut or a broken copy
                count = len(words) // size
                events[-1] = {
                    key: value[:count] if key in _PER_SLOT else value for key, value in event.items()
                }
                slots += count
                break
            if zlib.crc32(words) != event["crc32"]:
                raise damaged(folder / DATA, f"slots {slots} to {slots + count - 1} are not those recorded")
            slots += count

    def column(key: str, silent: int | None = None) -> Ints:
        lines = [line for line in events if line["event"] == "slots"]
        parts = [
            line[key] if silent is None else line.get(key, [silent] * len(line["ticks"])) for line in lines
        ]
        return np.array([value for part in parts for value in part], dtype=np.int64).reshape(slots)

    bs = _recorded_end(codes["bs"], plan.bs, column("bs_beams", -1), column("bs_levels", 0))
    ms = _recorded_end(codes["ms"], plan.ms, column("ms_beams"), column("ms_gains"))
    samples = np.frombuffer(data, "<i2", slots * size // 2).reshape(slots, *shape)
    return events, bs, ms, samples, column("flags"), column("ticks")


def _decisions(
    events: list[dict[str, Any]], plan: Plan
) -> tuple[list[str | None], Real, Complex, list[Turnaround]]:
    """The last four fields of a Recording."""
    purposes, power_db, drive, feedback = list[str | None](), [], list[Any](), []
    numbered = {line["number"]: line["codes"] for line in events if line["event"] == "drive"}
    for line in events:
        if line["event"] == "slots":
            count, purpose = len(line["ticks"]), None if line["retake"] else line["purpose"]
            purposes += [purpose] * count
            power_db += line.get("power_db", [-np.inf] * count)
            if purpose == "verification":
                drive += [numbered[number] for number in line["drives"]] if plan.band.wide else line["drive"]
        elif line["event"] == "feedback":
            sent, received = (tuple(int(bit, 2) for bit in line[key]) for key in ("sent", "received"))
            feedback.append(Turnaround(int(line["slots"]), sent, received, bool(line["report"]), None))
    codes = _complex(np.reshape(drive, (len(drive), *plan.band.shape, plan.bs.chains, 2)))
    return purposes, np.array(power_db, dtype=np.float64).reshape(len(purposes)), codes, feedback


def _recorded_end(codes: list[dict[str, Any]], array: AntennaArray, rows: Ints, levels: Ints) -> RecordedEnd:
    if rows.max(initial=-1) >= len(codes) or rows.min(initial=0) < -1:
        raise ValueError("a slot names a beam that is not there")
    shape = (len(codes), array.elements, array.chains)
    phase = np.array([beam["phase"] for beam in codes], dtype=np.uint16).reshape(shape)
    gain = np.array([beam.get("gain", 0 * beam["phase"]) for beam in codes], dtype=np.uint16).reshape(shape)
    baseband = _complex(np.reshape([beam["baseband"] for beam in codes], (*shape[::2], 2)))
    return RecordedEnd(Beams(phase, gain, baseband), rows, levels)


def _truth(path: Path, plan: Plan) -> Truth | None:
    if not path.exists():
        return None
    arrays = read_npz(path, "restore it from a copy")
    with blaming(path):
        snapshot, *warnings = map(str, arrays.pop("notes", [""]))
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaN or infinity")
        channel = arrays["channel"].reshape(*plan.band.shape, plan.ms.elements, plan.bs.elements)
        columns = {field.name: arrays[field.name] for field in fields(Paths) if field.name in arrays}
        paths = Paths(**columns) if "gain" in arrays else None
    return Truth(
        Scene(channel, band=plan.band),
        channel,
        paths,
        arrays.get("interference"),
        snapshot or None,
        tuple(warnings),
    )

"""The report of a recorded run: its tables, and what its template is given."""

import bisect
from pathlib import Path

import numpy as np

from beamrig.antenna import paths
from beamrig.experiment import EndName
from beamrig.plot.angles import MOST_MARKS
from beamrig.plot.slots import slots_a_bin
from beamrig.plot.style import number
from beamrig.protocol.requests import Bits
from beamrig.recording.reader import read_header
from beamrig.report import band, figures, selection, stages
from beamrig.report.directions import power_by_angle
from beamrig.report.page import Page, Row, settings_rows
from beamrig.report.trace import ANGLES, Trace, angles_deg, read_trace
from beamrig.sequencer.events import Turnaround
from beamrig.timing.checks import TimingCase, unknown_timings

_MOST_BITS = 96
_MOST_DECISIONS, _MOST_MESSAGES = 40, 10  # rows of feedback, where they name winners and where not
_ENDFIRE_SINE = 0.966  # 75°


def page(folder: Path) -> Page:
    plan = read_header(folder).plan
    if plan.has_fixed_beams or plan.needs.beam_patterns:
        return selection.page(folder)
    trace = read_trace(folder)
    result, true = trace.result, trace.result.true_paths or ()
    shown = true[: max(len(result.paths), MOST_MARKS)]
    kinds = (("found" if result.detected else "guess", result.paths), ("true", shown))
    values = {
        "name": folder.resolve().name,
        "trace": trace,
        "angles_deg": angles_deg,
        "paths": [_path_row(trace, kind, some, rank) for kind, some in kinds for rank in range(len(some))],
        "weaker_paths": len(true) - len(shown),
        "near_endfire": any(_near_endfire(trace, end) for end in trace.arrays),
        "messages": _message_rows(trace),
        "flipped_bits": sum(map(_flipped, result.stages)),
        "astray": [n for n, step in enumerate(trace.steps, 1) if step.bs_winner != step.decision.bs_sector],
        "slots_a_bin": slots_a_bin(result.slots),
        "unknown_timings": unknown_timings(TimingCase(trace.timeline.boards, trace.timeline.schedule)),
        "settings": settings_rows(
            trace.plan.experiment, training=plan.training, simulated=trace.recording.simulated
        ),
    }
    drawing = {"draw": figures, "stages": stages, "band": band, "power_by_angle": power_by_angle}
    return Page("run.html", values | drawing)


def _near_endfire(trace: Trace, end: EndName) -> bool:
    view = trace.arrays[end].view
    sines = view.coordinates(trace.directions(trace.result.paths, end))
    return bool((np.isclose(view.period, 2) & (np.abs(sines) > _ENDFIRE_SINE)).any())


def _path_row(trace: Trace, kind: str, listed: tuple[paths.Path, ...], rank: int) -> Row:
    """A power detector tells no phase, and of the gains only how they compare."""
    path = listed[rank]

    def cell(field: str) -> str:
        angle, std = getattr(path, f"{field}_deg"), getattr(path, f"{field}_std_deg")
        return number(angle, "+z.2f") + ("" if std is None else f" ± {max(std, 0.01):.2f}")

    row = {"path": f"{kind} {rank + 1}"}
    for end, field in zip(ANGLES, ("aod", "aoa"), strict=True):
        row[f"{ANGLES[end]} (°)"] = cell(field) if end in trace.arrays else "–"
        row[f"{ANGLES[end]} elevation (°)"] = cell(f"{field}_el") if trace.has_elevation(end) else ""
    row["delay (ns)"] = number(path.delay_ns, "z.3f") if trace.plan.band.wide else ""
    if trace.powers_only:
        return row | {"below the first (dB)": number(listed[0].gain_db - path.gain_db, "z.1f") * bool(rank)}
    return row | {"gain (dB)": number(path.gain_db, "+z.1f"), "phase (°)": number(path.phase_deg, "+z.0f")}


def _flipped(turn: Turnaround) -> int:
    return sum(sent != got for sent, got in zip(turn.sent, turn.received, strict=True))


def _bits(bits: Bits) -> str:
    text = "".join(map(str, bits[:_MOST_BITS]))
    more = f" … ({len(bits):,} bits)" * (len(bits) > _MOST_BITS)
    size = 8 if len(text) > 16 else 16
    return " ".join(text[first : first + size] for first in range(0, len(text), size)) + more or "none"


def _message_rows(trace: Trace) -> list[Row]:
    """Of many messages: the last, those with flipped bits, and then the earliest."""
    turns, ends, rows = trace.result.stages, [stage.last for stage in trace.stages], []
    most = _MOST_DECISIONS if any(turn.decision for turn in turns) else _MOST_MESSAGES
    telling = sorted(range(len(turns)), key=lambda n: (n + 1 < len(turns), not _flipped(turns[n])))
    for turn in (turns[n] for n in sorted(telling[:most])):
        won, flips = turn.decision, _flipped(turn)
        row = {"message": "closing report" if turn.report else f"stage {bisect.bisect(ends, turn.slots)}"}
        row["after slots"] = f"{turn.slots:,}"
        for end in trace.arrays:
            row[f"{end.upper()} winner"] = ""
            if won:
                angles = angles_deg(won, end)[: 1 + trace.has_elevation(end)]
                towards = ", ".join(f"{number(angle, '+z.1f')}°" for angle in angles)
                row[f"{end.upper()} winner"] = (
                    f"{won.bs_sector if end == 'bs' else won.ms_sector} ({towards})"
                )
        row["SNR (dB)"] = number(won.snr_db, "z.1f") if won else ""
        row["bits sent"] = _bits(turn.sent)
        rows.append(row | {"received as": f"{_bits(turn.received)} ({flips:,} flipped)" * bool(flips)})
    return rows

"""The report of a recorded run."""

import bisect
import math
from pathlib import Path

from beamrig.antenna import paths
from beamrig.link.result import Result
from beamrig.report import outcome
from beamrig.report.angles import MOST_MARKS, angles_deg
from beamrig.report.page import (
    Headline,
    Page,
    Part,
    Section,
    Table,
    counted,
    filled_table,
    number,
    settings_table,
)
from beamrig.report.power import power_plot
from beamrig.report.stages import stage_plots
from beamrig.report.timeline import timeline_parts
from beamrig.report.trace import Trace, read_trace
from beamrig.report.tree_search import Step, descent_plot, steps_of
from beamrig.sequencer.events import Turnaround

_MOST_BITS = 96
_MOST_DECISIONS = 40
_MOST_TURNS = 10
_ENDFIRE_DEG = 75


def page(folder: Path) -> Page:
    trace = read_trace(folder)
    plan, result, steps = trace.plan, trace.result, steps_of(trace)
    experiment = plan.experiment
    ends = " to ".join(
        f"{array.profile.name} ({counted(array.elements, 'element')}, {counted(array.chains, 'chain')})"
        for array in (plan.bs, plan.ms)
    )
    subtitle = (
        f"{ends} at {plan.ms.profile.carrier_hz / 1e9:g} GHz, by {experiment.training.strategy} training."
    )
    samples = f"The training's samples have the SHA-256 {result.samples_sha256}."
    sections = [
        Section("The link", _link(trace)),
        Section("Paths", _paths(trace)),
        Section("Descent and feedback" if steps else "Feedback", _feedback(trace, steps)),
        Section("Beams of each stage", stage_plots(trace)),
        Section("Power in each slot", [power_plot(trace)] if result.slots else []),
        Section("Timeline", timeline_parts(trace)),
        Section("Settings", [settings_table(experiment), samples]),
    ]
    warnings = [*result.warnings, *_flips(result, steps)]
    if not result.complete:  # the last of the result's, and what a reader must know first
        warnings.insert(0, warnings.pop(len(result.warnings) - 1))
    return Page(
        f"Run {folder.resolve().name}", subtitle, experiment.notes, _headlines(result), warnings, sections
    )


def _headlines(result: Result) -> list[Headline]:
    lines = []
    if result.rate_measured is not None:
        lines.append(Headline("Measured rate", f"{result.rate_measured:.2f}", "bit/s/Hz, from pilots"))
    if result.rate_true is not None and result.rate_ideal is not None:
        share = (
            f"{result.rate_true / result.rate_ideal:.0%} of the ideal {result.rate_ideal:.2f}"
            if result.rate_ideal
            else "an outage"
        )
        lines.append(Headline("True rate", f"{result.rate_true:.2f}", f"bit/s/Hz, {share}"))
    if result.detected:
        known = "" if result.true_paths is None else f"the channel has {len(result.true_paths):,}"
        lines.append(Headline("Paths found", str(len(result.paths)), known))
    else:
        why = "the training was cut" if result.precoder is None else "no signal was detected"
        lines.append(Headline("Paths found", "none", why))
    power = (
        ""
        if result.training_snr_db is None
        else f"at a mean SNR of {number(result.training_snr_db, 'z.1f')} dB"
    )
    retaken = f", {result.retaken_slots:,} retaken" * bool(result.retaken_slots)
    lines.append(Headline("Training slots", f"{result.slots:,}", power + retaken))
    closing = f"and {result.report_bits:,} in the closing report" * bool(result.report_bits)
    lines.append(Headline("Feedback bits", f"{result.feedback_bits:,}", closing))
    if result.air_time_us is not None:
        unit, scale = ("ms", 1e3) if result.air_time_us >= 1e3 else ("µs", 1)
        lines.append(Headline("Air time", f"{result.air_time_us / scale:,.2f}", f"{unit}, for the training"))
    return lines


def _flipped(turn: Turnaround) -> int:
    return sum(sent != got for sent, got in zip(turn.sent, turn.received, strict=True))


def _flips(result: Result, steps: list[Step]) -> list[str]:
    count = sum(map(_flipped, result.stages))
    astray = [n for n, step in enumerate(steps, 1) if step.bs_sector != step.decision.bs_sector]
    total = result.feedback_bits + result.report_bits
    effect = astray and (
        f"; in {counted(len(astray), 'stage')}, the first being stage {astray[0]}, the BS took another "
        "sector than the MS believes, so the precoder may not point along the departures that are listed"
    )
    return [f"{count:,} of the {total:,} bits fed back reached the BS flipped{effect or ''}"] if count else []


def _link(trace: Trace) -> list[Part]:
    result, parts = trace.result, list[Part]()
    if result.precoder is None or result.combiner is None:
        return ["The recording ends before the training does, so there is no precoder, combiner or path."]
    if trace.arrays:
        parts.append(outcome.link_plot(trace, result.precoder, result.combiner))
    for end in sorted({"bs", "ms"} - set(trace.arrays)):
        parts.append(
            f"The {end.upper()} is a single antenna, so it has no beams to draw and tells no angles."
        )
    if result.verification is not None:
        parts.append(outcome.constellation_plot(result.verification))
    else:
        why = "precoding.pilots is 0" if result.complete else "the recording ends before the pilots do"
        parts.append(f"There is no constellation or measured rate, since {why}.")
    return parts


def _path_row(trace: Trace, name: str, path: paths.Path) -> list[str]:
    angles = {"bs": (path.aod_deg, path.aod_std_deg), "ms": (path.aoa_deg, path.aoa_std_deg)}
    cells = [
        number(angle, "+z.2f") + ("" if std is None else f" ± {max(std, 0.01):.2f}")
        if end in trace.arrays
        else "–"
        for end, (angle, std) in angles.items()
    ]
    return [name, *cells, number(path.gain_db, "+z.1f"), number(path.phase_deg, "+z.0f")]


def _paths(trace: Trace) -> list[Part]:
    result, true = trace.result, trace.result.true_paths or ()
    shown = true[: max(len(result.paths), MOST_MARKS)]
    kinds = (("found" if result.detected else "guess", result.paths), ("true", shown))
    rows = [_path_row(trace, f"{kind} {n}", path) for kind, some in kinds for n, path in enumerate(some, 1)]
    if not rows:
        return []
    notes = {
        "Strongest first. A phase is that at element 0 of each array.": True,
        "After ± stands one standard deviation.": any(p.aod_std_deg or p.aoa_std_deg for p in result.paths),
        "At half a wavelength's spacing, angles near −90° and +90° are neighbours.": any(
            math.isclose(array.period, 2) and abs(angle) > _ENDFIRE_DEG
            for end, array in trace.arrays.items()
            for angle in angles_deg(result.paths, end)
        ),
        f"The channel has {counted(len(true) - len(shown), 'weaker path')} besides.": len(true) > len(shown),
        "The true channel is not known.": trace.recording.truth is None,
        "The true channel is a matrix, with no list of paths.": trace.recording.truth
        and result.true_paths is None,
    }
    caption = " ".join(note for note, holds in notes.items() if holds)
    table = Table(["path", "departure (°)", "arrival (°)", "gain (dB)", "phase (°)"], rows, caption)
    return [table, outcome.paths_plot(trace)] if len(trace.arrays) == 2 else [table]


def _bits(bits: tuple[int, ...]) -> str:
    text = "".join(map(str, bits[:_MOST_BITS]))
    more = f" … ({len(bits):,} bits)" * (len(bits) > _MOST_BITS)
    size = 8 if len(text) > 16 else 16
    return " ".join(text[first : first + size] for first in range(0, len(text), size)) + more or "none"


def _turn_row(trace: Trace, turn: Turnaround, stage: int) -> dict[str, str]:
    won, flips = turn.decision, _flipped(turn)
    winners = {"bs": (won.bs_sector, won.aod_deg), "ms": (won.ms_sector, won.aoa_deg)} if won else {}
    return {
        "message": "closing report" if turn.report else f"stage {stage}",
        "after slots": f"{turn.slots:,}",
        **{
            f"{end.upper()} winner": f"{winners[end][0]} ({number(winners[end][1], '+z.1f')}°)" if won else ""
            for end in trace.arrays
        },
        "SNR (dB)": number(won.snr_db, "z.1f") if won else "",
        "bits sent": _bits(turn.sent),
        "received as": f"{_bits(turn.received)} ({flips:,} flipped)" * bool(flips),
    }


def _feedback(trace: Trace, steps: list[Step]) -> list[Part]:
    turns, ends = trace.result.stages, [stage.last for stage in trace.stages]
    if not turns:
        return []
    decided = any(turn.decision for turn in turns)
    most = _MOST_DECISIONS if decided else _MOST_TURNS
    telling = sorted(range(len(turns)), key=lambda n: (n + 1 < len(turns), not _flipped(turns[n])))
    rows = [
        _turn_row(trace, turns[n], bisect.bisect_right(ends, turns[n].slots)) for n in sorted(telling[:most])
    ]
    caption = "Everything that the MS told the BS."
    if len(rows) < len(turns):
        caption = (
            f"{len(rows)} of the MS's {len(turns):,} messages: the last, flipped ones, and then the earliest."
        )
    if decided:
        caption += " A winner is a sector or beam, from 0, with its direction as the MS believes it."
    table = filled_table(rows, caption, len(rows[0]))
    return [descent_plot(trace, steps), table] if steps and trace.arrays else [table]

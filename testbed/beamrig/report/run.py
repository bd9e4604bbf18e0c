"""The report of a recorded run."""

from pathlib import Path

from beamrig import paths
from beamrig.report import outcome
from beamrig.report.descent import Step, descent_plot, steps_of
from beamrig.report.page import Headline, Page, Part, Plot, Section, Table, counted, settings_table
from beamrig.report.power import power_plot
from beamrig.report.stages import stage_plots
from beamrig.report.trace import Trace, read_trace
from beamrig.result import Result
from beamrig.sequencer.events import Turn
from beamrig.timing.plot import timeline_figure

_MOST_BITS = 96
_MOST_TURNS = 40
_MOST_TRUE_PATHS = 8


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
        Section("Timeline", _timeline(trace)),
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
    power = "" if result.training_snr_db is None else f"at a mean SNR of {result.training_snr_db:.1f} dB"
    retaken = f", {result.retaken_slots:,} retaken" * bool(result.retaken_slots)
    lines.append(Headline("Training slots", f"{result.slots:,}", power + retaken))
    lines.append(
        Headline("Feedback bits", f"{result.feedback_bits:,}", f"and {result.report_bits:,} in the report")
    )
    if result.air_time_us is not None:
        unit, scale = ("ms", 1e3) if result.air_time_us >= 1e3 else ("µs", 1)
        lines.append(Headline("Air time", f"{result.air_time_us / scale:,.2f}", f"{unit}, for the training"))
    return lines


def _flipped(turn: Turn) -> int:
    return sum(sent != got for sent, got in zip(turn.sent, turn.received, strict=True))


def _flips(result: Result, steps: list[Step]) -> list[str]:
    count = sum(map(_flipped, result.stages))
    astray = [n for n, step in enumerate(steps, 1) if step.bs_sector != step.decision.bs_sector]
    total = result.feedback_bits + result.report_bits
    effect = astray and (
        f"; in {counted(len(astray), 'stage')}, from stage {astray[0]}, the BS took another sector than the MS "
        "believes, so the precoder may not point along the departures that are listed"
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


def _paths(trace: Trace) -> list[Part]:
    result, true = trace.result, trace.result.true_paths or ()

    def row(name: str, path: paths.Path) -> list[str]:
        angles = {"bs": (path.aod_deg, path.aod_std_deg), "ms": (path.aoa_deg, path.aoa_std_deg)}
        cells = [
            f"{angle:+.2f}" + ("" if std is None else f" ± {std:.2f}") if end in trace.arrays else "–"
            for end, (angle, std) in angles.items()
        ]
        return [
            name,
            *(cell.replace("-", "−") for cell in (*cells, f"{path.gain_db:+.1f}", f"{path.phase_deg:+.0f}")),
        ]

    shown = true[: max(len(result.paths), _MOST_TRUE_PATHS)]
    rows = [
        row(f"{'found' if result.detected else 'guess'} {n}", path) for n, path in enumerate(result.paths, 1)
    ]
    rows += [row(f"true {n}", path) for n, path in enumerate(shown, 1)]
    if not rows:
        return []
    caption = "Strongest first. A phase is that at element 0 of each array."
    if any(path.aod_std_deg or path.aoa_std_deg for path in result.paths):
        caption += " After ± stands one standard deviation."
    if len(true) > len(shown):
        caption += f" The channel has {counted(len(true) - len(shown), 'weaker path')} besides."
    if result.true_paths is None:
        caption += " The true channel is " + (
            "not known." if trace.recording.truth is None else "a matrix, without paths."
        )
    table = Table(["path", "departure (°)", "arrival (°)", "gain (dB)", "phase (°)"], rows, caption)
    return [table, outcome.paths_plot(trace)] if len(trace.arrays) == 2 else [table]


def _bits(bits: tuple[int, ...]) -> str:
    text = "".join(map(str, bits[:_MOST_BITS]))
    more = f" … ({len(bits):,} bits)" * (len(bits) > _MOST_BITS)
    return " ".join(text[first : first + 8] for first in range(0, len(text), 8)) + more or "none"


def _feedback(trace: Trace, steps: list[Step]) -> list[Part]:
    turns = trace.result.stages
    if not turns:
        return []
    numbers = {id(stage.turn): number for number, stage in enumerate(trace.stages, 1)}
    shown = turns if len(turns) <= _MOST_TURNS else turns[: _MOST_TURNS - 1] + turns[-1:]
    rows = []
    for turn in shown:
        cells = {
            "after": "report"
            if turn.report
            else f"stage {numbers[id(turn)]}"
            if id(turn) in numbers
            else "no slot"
        }
        cells["slots so far"] = f"{turn.slots:,}"
        if won := turn.decision:
            for end, sector, angle in (
                ("bs", won.bs_sector, won.aod_deg),
                ("ms", won.ms_sector, won.aoa_deg),
            ):
                if end in trace.arrays:
                    cells[f"{end.upper()} winner"] = f"{sector} ({angle:+.1f}°)".replace("-", "−")
            cells["SNR (dB)"] = f"{won.snr_db:.1f}".replace("-", "−")
        cells["bits sent"] = _bits(turn.sent)
        if flips := _flipped(turn):
            cells["received as"] = f"{_bits(turn.received)} ({flips:,} flipped)"
        rows.append(cells)
    order = ("after", "slots so far", "BS winner", "MS winner", "SNR (dB)", "bits sent", "received as")
    columns = [name for name in order if any(name in cells for cells in rows)]
    caption = "Everything that the MS told the BS."
    if len(shown) < len(turns):
        caption = (
            f"The first {len(shown) - 1} and the last of the {len(turns):,} messages from the MS to the BS."
        )
    if any(turn.decision for turn in shown):
        caption += " A winner is a sector or beam, from 0, with its direction as the MS believes it."
    table = Table(
        columns, [[cells.get(name, "") for name in columns] for cells in rows], caption, len(columns)
    )
    return [descent_plot(trace, steps), table] if steps and trace.arrays else [table]


def _timeline(trace: Trace) -> list[Part]:
    if not trace.result.slots:
        return []
    caption = "Where the training's time goes, as the boards' profiles predict it."
    return [Plot("timeline", timeline_figure(trace.plan, trace.events), caption)]

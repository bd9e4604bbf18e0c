from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import jinja2
import typer

from beamrig.antenna.array import antenna_array
from beamrig.api.devices import SIMULATED, with_horns
from beamrig.cli.common import (
    AsJson,
    ExperimentFile,
    Settings,
    experiment_from,
    print_json,
    say,
    table_text,
    warn,
)
from beamrig.experiment import Experiment, end_profile
from beamrig.experiment.loading import changed, parse_settings, with_timings
from beamrig.link.capabilities import fitted_to
from beamrig.link.plan import prepare
from beamrig.link.timing_rules import load_rules
from beamrig.recording.reader import RecordingHeader, read_header
from beamrig.timing.analysis import analyse_experiment, analyse_recording
from beamrig.timing.rules import PARTS
from beamrig.timing.text_lines import detector_of


def command(
    file: ExperimentFile = None,
    settings: Settings = None,
    rules: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="802.11ad, nr-fr2 or a TOML file; timing.rules without it."),
    ] = None,
    run: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Checks this recording's timestamps.")
    ] = None,
    vcd: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Writes a waveform for GTKWave or PulseView.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Writes a report into this folder.")] = None,
    as_json: AsJson = False,
) -> None:
    """Checks the protocol's timing. Exits with 1 if a rule fails, or is not known to hold."""
    header = None if run is None else _with_timing_keys(read_header(run), file, settings)
    plan = header.plan if header else prepare(_as_on_its_bench(experiment_from(file, settings)))
    name = plan.experiment.timing.rules if rules is None else rules
    rule_set = None if name is None else load_rules(name)
    analysis = analyse_recording(header, rule_set) if header else analyse_experiment(plan, rule_set)
    fields, timeline, beams, stamps = analysis
    written = f"\nwaveform  in {vcd}" if vcd else ""
    if out is not None:
        from beamrig.report.timing import write_report

        written += f"\nreport    {write_report(out, plan, analysis, _summary(fields))}"
    if vcd is not None:
        from beamrig.timing.waveform import write_vcd

        write_vcd(vcd, timeline, beams, stamps)
    if as_json:
        print_json(fields)
    else:
        say(_summary(fields) + written)
    if fields["verdict"] in ("fail", "unknown"):
        raise typer.Exit(1)


def _as_on_its_bench(experiment: Experiment) -> Experiment:
    """With a text board, the unset keys are those that `run` takes on it: a horn opposite, and a detector's."""
    if not (end_profile(experiment, "bs").commands or end_profile(experiment, "ms").commands):
        return experiment
    bs, ms = (
        "text:" if "profile" in keys.model_fields_set else SIMULATED
        for keys in (experiment.bs, experiment.ms)
    )
    experiment = with_horns(experiment, bs, ms, None) or experiment
    if detector_of((end_profile(experiment, "bs"), end_profile(experiment, "ms"))):
        return fitted_to(experiment, frozenset({"samples", "phase"}))
    return experiment


def _summary(fields: dict[str, Any]) -> str:
    def table(*columns: str, caller: Callable[[], str], left: int = 1) -> str:
        return table_text(list(columns), [line.split("|") for line in caller().splitlines()], left) + "\n"

    jinja = jinja2.Environment(line_statement_prefix="%", trim_blocks=True)
    jinja.filters["f"] = format
    template = Path(__file__).with_name("timing_summary.jinja").read_text(encoding="utf-8")
    return jinja.from_string(template).render(fields, own=fields, PARTS=PARTS, table=table)


def _with_timing_keys(
    header: RecordingHeader, file: Path | None, settings: list[str] | None
) -> RecordingHeader:
    """A recording brings its own experiment and pace; only times, and what it is held against, can be set anew."""
    plan, recorded = header.plan, header.plan.experiment
    given = experiment_from(file, settings) if file else changed(recorded, parse_settings(settings or []))
    pace = {"guard_us": recorded.timing.guard_us, "slot_us": recorded.timing.slot_us}
    tables: dict[str, Any] = {
        "timing": given.timing.model_copy(update=pace),
        "link": given.link.model_copy(update={"mode": recorded.link.mode}),
        "bs": recorded.bs.model_copy(update={"timing": given.bs.timing}),
        "ms": recorded.ms.model_copy(update={"timing": given.ms.timing}),
    }
    experiment = recorded.model_copy(update=tables)
    if differing := [name for name, value in given if value != getattr(experiment, name)]:
        warn(
            f"the recording was made with other settings for {', '.join(differing)}, and is checked by its own"
        )
    bs, ms = (
        antenna_array(with_timings(end.profile, keys), end.errors, end.azimuth_deg, end.elevation_deg)
        for end, keys in ((plan.bs, given.bs), (plan.ms, given.ms))
    )
    return header._replace(plan=replace(plan, experiment=experiment, bs=bs, ms=ms))

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from beamrig.cli.common import AsJson, ExperimentFile, Settings, experiment_from, print_json, say, warn
from beamrig.cli.timing_summary import show_study
from beamrig.experiment.loading import changed, parse_settings
from beamrig.link.plan import Plan, prepare
from beamrig.link.timing_rules import RuleSet, load_rules
from beamrig.recording.reader import RecordingHeader, read_header
from beamrig.timing.fields import study_to_json
from beamrig.timing.study import study_experiment, study_recording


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
    as_json: AsJson = False,
) -> None:
    """Checks the protocol's timing. Exits with 1 if a rule fails, or is not known to hold."""
    if run is None:
        plan = prepare(experiment_from(file, settings))
        study = study_experiment(plan, _rule_set(rules, plan))
    else:
        heading = _with_timing_keys(read_header(run), file, settings)
        study = study_recording(heading, _rule_set(rules, heading.plan))
    if vcd is not None:
        from beamrig.timing.waveform import write_vcd

        stamps = study.recorded.audit.stamps[: study.own.timeline.script.slots] if study.recorded else None
        write_vcd(vcd, study.own.timeline, study.beams, None if stamps is None else stamps[stamps >= 0])
    (print_json if as_json else show_study)(study_to_json(study))
    if vcd is not None and not as_json:
        say(f"waveform  in {vcd}")
    if study.verdict in ("fail", "unknown"):
        raise typer.Exit(1)


def _rule_set(name: str | None, plan: Plan) -> RuleSet | None:
    name = plan.experiment.timing.rules if name is None else name
    return None if name is None else load_rules(name)


def _with_timing_keys(
    heading: RecordingHeader, file: Path | None, settings: list[str] | None
) -> RecordingHeader:
    """A recording brings its own experiment and pace; only what it is held against can be set anew."""
    recorded = heading.plan.experiment
    given = experiment_from(file, settings) if file else changed(recorded, parse_settings(settings or []))
    pace = {"guard_us": recorded.timing.guard_us, "slot_us": recorded.timing.slot_us}
    experiment = recorded.model_copy(update={"timing": given.timing.model_copy(update=pace)})
    if differing := [name for name, value in given if value != getattr(experiment, name)]:
        warn(
            f"the recording was made with other settings for {', '.join(differing)}, and is checked by its own"
        )
    return heading._replace(plan=replace(heading.plan, experiment=experiment))

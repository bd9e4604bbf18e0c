"""`beamrig conform`: whether a device obeys the wire protocol, rule by rule."""

from dataclasses import asdict
from typing import Annotated

import typer

from beamrig.cli.common import AsJson, print_json, say, warn
from beamrig_drivers.conformance.runner import ConformanceReport, conform
from beamrig_drivers.conformance.verdicts import RULES
from beamrig_drivers.transports import transport_for
from beamrig_profiles import InputError


def _chosen(names: list[str] | None) -> tuple[str, ...]:
    wanted = [name.strip().upper() for text in names or [] for name in text.split(",")]
    for name in wanted:
        if not name or not any(rule.startswith(name) for rule in RULES):
            raise InputError(f"--rule {name} is not a rule; give one of {' '.join(RULES)}, or its letter")
    return tuple(rule for rule in RULES if not wanted or rule.startswith(tuple(wanted)))


def _print(report: ConformanceReport, counts: dict[str, int], for_rf: list[str]) -> None:
    for verdict in report.verdicts:
        say(f"{verdict.rule}  {'FAIL' if verdict.step else verdict.outcome:<8}{verdict.title}")
        if verdict.step:
            say(f"{'':12}{verdict.step}: saw {verdict.seen}, expected {verdict.expected}")
        else:
            for why in verdict.untested:
                say(f"{'':12}not checked: {why}")
    name = f"{report.hello.name}: " if report.hello else ""
    say(f"\n{name}{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped")
    if for_rf:
        say(f"RF stayed off, so all or part of {', '.join(for_rf)} was skipped; --allow-rf checks them")


def command(
    uri: Annotated[str, typer.Argument(metavar="URI", help="A serial: or zmq: device.")],
    allow_rf: Annotated[
        bool, typer.Option("--allow-rf", help="Lets it turn RF on. A transmitter may then radiate.")
    ] = False,
    rules: Annotated[
        list[str] | None,
        typer.Option("--rule", metavar="RULE", help="Only this rule, as S4, or group, as T; repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Checks a device against each rule of the wire protocol, and leaves its RF off.

    It takes a little over two of the device's lease times, and up to two more with --allow-rf.
    """
    report = conform(transport_for(uri), allow_rf, _chosen(rules))
    outcomes = [verdict.outcome for verdict in report.verdicts]
    counts = {
        "passed": outcomes.count("pass"),
        "failed": outcomes.count("fail"),
        "skipped": outcomes.count("skipped"),
    }
    for_rf = [verdict.rule for verdict in report.verdicts if verdict.needs_rf]
    if as_json:
        print_json(
            {
                "name": report.hello.name if report.hello else None,
                **counts,
                "skipped_for_rf": for_rf,
                "left_rf_off": report.left_off,
                "rules": [{**asdict(verdict), "outcome": verdict.outcome} for verdict in report.verdicts],
            }
        )
    else:
        _print(report, counts, for_rf)
    if not report.left_off:
        warn("the device has not confirmed that its RF is off; check it, or cut its power")
    if counts["failed"] or not report.left_off:
        raise typer.Exit(1)

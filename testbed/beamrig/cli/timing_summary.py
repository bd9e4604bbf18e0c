"""Prints the fields of a timing study for an engineer to read."""

from typing import Any

from beamrig.cli.common import print_table, say

Fields = dict[str, Any]
_MOST_FAULTS = 20
_PARTS = {
    "uploads": "paging the tables",
    "loading": "loading beams",
    "settling": "settling",
    "capture": "capture",
    "waiting": "waiting for the pace",
    "processing": "processing",
    "turnaround": "turning round",
    "feedback": "feedback bits",
    "faults": "injected faults",
}
_FAULTS = {
    "late_slot": "came late",
    "early_slot": "came early",
    "missing_slot": "missing",
    "reordered_slot": "out of order",
    "repeated_slot": "recorded twice",
    "slow_turnaround": "followed by a slow turnaround",
    "slot_length": "longer than the profiles say",
    "unsettled": "captured before the beam had settled",
}
_VERDICTS = {
    "pass": "pass",
    "fail": "FAIL",
    "unknown": "UNKNOWN: nothing is known to fail, but not all is known to hold",
    "unchecked": "nothing was checked; give --rules 802.11ad, nr-fr2 or a file, or set timing.speed_mps",
}


def show_study(study: Fields) -> None:
    _parts(study)
    _totals(study)
    if study["run"]:
        _recording(study)
    _checks(study)
    _notes(study)
    say(f"verdict   {_VERDICTS[study['verdict']]}")


def _us(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").rstrip(".") + " µs"


def _parts(study: Fields) -> None:
    total, parts = study["air_time_us"], study["parts_us"]
    rows = [[_PARTS[name], f"{us:,.3f}", f"{us / total:.1%}"] for name, us in parts.items() if us]
    if rows:
        print_table(["where the time goes", "µs", "share"], rows)
        say()


def _times(pace: Fields, floor: str) -> str:
    worst = pace["worst_air_time_us"]
    return f"{floor}{_us(pace['air_time_us'])}; the worst case is " + (
        "unknown" if worst is None else f"{floor}{_us(worst)}"
    )


def _rate(pace: Fields, study: Fields) -> str:
    ceiling = "at most " if study["unknown_timings"] and not study["run"] else ""
    left = f"{ceiling}{pace['rate_after_overhead']:.2f} of {pace['rate']:.2f} bit/s/Hz"
    share = "all" if pace["overhead"] == 1 else f"{pace['overhead']:.1%}"
    return f"{left} is left when training takes {share} of every {study['interval_ms']:g} ms"


def _totals(study: Fields) -> None:
    floor, grid = "at least " if study["unknown_timings"] else "", study["grid"]
    say(f"{'predicted' if study['run'] else 'air time '} {study['slots']:,} slots in {_times(study, floor)}")
    if study["rate"] is not None:
        say(f"rate      {_rate(study, study)}")
    if grid and any(study[key] != value for key, value in grid.items()):
        say(f"on the grid of {study['rules']['name']}, ready or not:")
        say(f"air time  {_times(grid, floor)}")
        say(f"rate      {_rate(grid, study)}")
    if study["most_speed_mps"]:
        say(f"channel   holds still enough up to about {study['most_speed_mps']:.3g} m/s")
    say()


def _recording(study: Fields) -> None:
    run = study["run"]
    say(
        f"recorded  {_us(run['air_time_us'])} by the devices' clocks{'' if run['complete'] else ', and then cut'}"
    )
    if run["drift_us"]:
        say(f"drift     a slot usually takes {run['drift_us']:+.3f} µs beside the prediction")
    say(
        f"jitter    {_us(run['jitter_rms_us'])} rms, {_us(run['jitter_peak_us'])} at most; "
        f"more than {_us(run['threshold_us'])} counts as a fault"
    )
    if exchanges := run["host_exchanges"]:
        waits = f"its one exchange took {run['host_longest_us']:,.0f} µs"
        if exchanges > 1:
            waits = (
                f"each of {exchanges:,} exchanges took about {run['host_median_us']:,.0f} µs, and the longest "
                f"{run['host_longest_us']:,.0f} µs, at slot {run['host_longest_slot']}"
            )
        say(f"host      {run['host_time_us'] / 1000:,.1f} ms by its own clock; apart from air time, {waits}")
    faults = [fault for fault in study["violations"] if fault["rule"] in _FAULTS][:_MOST_FAULTS]
    for fault in faults:
        first, count, took = fault["slot"], fault["count"], fault["needed_us"]
        place = f"slots {first} to {first + count - 1}" if count > 1 else f"slot {first}"
        times = "" if took is None else f": {_us(took)} in place of {_us(fault['allowed_us'])}"
        say(f"fault     {place} {_FAULTS[fault['rule']]}{times}")
    if run["faults"] > len(faults):
        say(f"and {run['faults'] - len(faults):,} more faults; --json lists further ones")
    say()


def _checks(study: Fields) -> None:
    rows = [
        [
            check["rule"],
            {"fail": "FAIL"}.get(check["status"], check["status"]),
            f"{'≥ ' if check['unknown'] else ''}{check['needed_us']:,.3f}",
            f"{check['allowed_us']:,.3f}",
            f"{'≤ ' if check['unknown'] else ''}{check['margin_us']:+,.3f}",
        ]
        for check in study["checks"]
    ]
    if rows:
        print_table(["rule", "status", "needed µs", "allowed µs", "margin µs"], rows, left=2)
        say()
    for broken in study["violations"]:
        if broken["rule"] not in _FAULTS:
            often = f"{broken['count']:,} times, worst " if broken["count"] > 1 else ""
            say(f"{broken['rule']} fails {often}at slot {broken['slot']}")
            for remedy in broken["remedies"]:
                say(f"  remedy: {remedy['text']}")
            if not broken["remedies"]:
                why = (
                    "see the faults and the jitter above"
                    if study["run"]
                    else "change several, or the training"
                )
                say(f"  no one change to the boards mends it; {why}")
            say()
    for check in study["checks"]:
        if check["status"] == "unknown":
            say(f"unknown   {check['rule']} depends on {', '.join(check['unknown'])}")


def _notes(study: Fields) -> None:
    if study["unknown_timings"]:
        say(
            f"unknown   {', '.join(study['unknown_timings'])}: counted as 0; measure and add them to the profiles"
        )
    if ends := study["assumed_timings"]:
        say(
            f"assumed   the timings of the {' and the '.join(map(str.upper, ends))} are assumed, not measured"
        )
    if study["worst_air_time_us"] is None:
        say(
            "unknown   the worst case, since the strategy gives no outline, or went beyond the one that it gives"
        )
    elif study["retake_us"]:
        counted = f"this seed's {study['retaken_slots']:,}" if study["retaken_slots"] else "none"
        say(
            f"retakes   a slot taken again after clipping adds up to {_us(study['retake_us'])}; "
            f"the worst case counts {counted}"
        )
    if rules := study["rules"]:
        say(f"rules     {rules['name']}: {rules['description']}".removesuffix(": "))
        if rules["sureness"]:
            say(f"          {rules['sureness']}")
        say(f"          This is no compliance test.{' It leaves out:' if rules['leaves_out'] else ''}")
        for item in rules["leaves_out"]:
            say(f"          - {item}")

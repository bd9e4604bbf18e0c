"""Prints a result for an engineer to read."""

from beamrig.antenna.paths import Path
from beamrig.cli.common import print_json, print_table, say, warn
from beamrig.link.noise import NOTABLE_NOISE_DB
from beamrig.link.result import Result
from beamrig.link.selection import probes_of
from beamrig.sequencer.events import Turnaround

_MOST_ROWS = 40
_WORDS = {"bs": "dep", "ms": "arr"}  # in the names of each end's columns


def show_result(result: Result, as_json: bool, stages: bool = False) -> None:
    """What was found comes first. `stages` adds a row for each decision or probe of the training."""
    if as_json:
        print_json(result.to_json())
    else:
        turns = [turn for turn in result.stages if not turn.report]
        selected = any(
            turn.decision and None in (turn.decision.aod_deg, turn.decision.aoa_deg) for turn in turns
        )
        if result.power_dbm is None and (result.bs_beam, result.ms_beam) == (None, None):
            _outcome(result)
        else:
            _best_beam(result)
        if not selected:
            show_paths(result)
        if stages:
            _probes(result) if selected else _stages(turns)
        _totals(result)
    for warning in result.warnings:
        warn(warning)


def _outcome(result: Result) -> None:
    count = len(result.paths)
    found = f"{count} path{'s' * (count != 1)}" if result.detected else "no signal"
    reached = ""
    if result.detected and result.rate_true is not None and result.rate_ideal:
        reached = f", and reached {result.rate_true / result.rate_ideal:.1%} of the ideal rate"
    say(f"found     {found} in {result.slots:,} slots{reached}\n")


def _best_beam(result: Result) -> None:
    beams = {"BS": result.bs_beam, "MS": result.ms_beam}
    chosen = ", ".join(f"{beam} of the {end}" for end, beam in beams.items() if beam is not None)
    if result.direction or not chosen:
        say(f"direction {result.direction or 'none found'}")
    if result.power_dbm is not None:
        floor = (
            "" if result.noise_floor_dbm is None else f", over a floor of {result.noise_floor_dbm:.1f} dBm"
        )
        say(f"power     {result.power_dbm:.2f} dBm through the best beam, which stays loaded{floor}")
    if chosen:
        say(
            f"beam      {chosen}"
            + ("" if result.loss_db is None else f", {result.loss_db:.2f} dB below the best")
        )
    say()


def _probes(result: Result) -> None:
    sides = {
        end: side
        for side, end in enumerate(("BS", "MS"))
        if (result.bs_beam, result.ms_beam)[side] is not None
    }
    rows = [
        [
            f"{probe.slots}",
            *(f"{'all' if len(probe.beams[side]) > 1 else probe.beams[side][0]}" for side in sides.values()),
            "not heard" if probe.level_db is None else f"{probe.level_db:z.1f}",
            ", ".join(f"{probe.best[side]}" for side in sides.values()),
        ]
        for probe in probes_of(result.stages)
    ]
    print_table(["slots", *(f"{end} beam" for end in sides), "reading dB", "best so far"], rows, left=0)
    say()


def _bits(turn: Turnaround) -> str:
    sent, received = ("".join(map(str, bits)) for bits in (turn.sent, turn.received))
    return sent or "none" if sent == received else f"{sent}, received as {received}"


def _stages(turns: list[Turnaround]) -> None:
    rows = [
        [
            f"{d.path}",
            f"{d.level}",
            f"{turn.slots}",
            f"{d.bs_sector} ({d.aod_deg:+z5.1f}°)",
            f"{d.ms_sector} ({d.aoa_deg:+z5.1f}°)",
            f"{d.snr_db:.1f}",
            _bits(turn),
        ]
        for turn in turns
        if (d := turn.decision)
    ]
    if rows:
        print_table(["path", "stage", "slots", "BS sector", "MS sector", "SNR dB", "feedback"], rows, left=0)
    elif turns:
        print_table(
            ["slots", "feedback"], [[f"{turn.slots}", _bits(turn)] for turn in turns[:_MOST_ROWS]], left=0
        )
        if len(turns) > _MOST_ROWS:
            say(f"and {len(turns) - _MOST_ROWS} more; --json lists them all")
    if turns:
        say()


def _angle(degrees: float | None, std: float | None) -> str:
    return "" if degrees is None else f"{degrees:+z.2f}" + ("" if std is None else f" ±{std:.2f}")


def _path_cells(path: Path) -> dict[str, str]:
    return {
        "departure °": _angle(path.aod_deg, path.aod_std_deg),
        "dep. elev. °": _angle(path.aod_el_deg, path.aod_el_std_deg),
        "arrival °": _angle(path.aoa_deg, path.aoa_std_deg),
        "arr. elev. °": _angle(path.aoa_el_deg, path.aoa_el_std_deg),
        "delay ns": "" if path.delay_ns is None else f"{path.delay_ns:z.3f}",
        "gain dB": f"{path.gain_db:+z.1f}",
        "phase °": f"{path.phase_deg:+z.0f}",
    }


def show_paths(result: Result, notes: bool = True) -> None:
    true = result.true_paths or ()
    shown = true[: max(len(result.paths), 5)]
    kinds = (("found" if result.detected else "guess", result.paths), ("true", shown))
    rows = [
        {"path": f"{kind} {n}", **_path_cells(path)}
        for kind, paths in kinds
        for n, path in enumerate(paths, 1)
    ]
    if not rows:
        return
    if result.power_dbm is None or len(rows) > 1:  # or else the direction has said it all
        _path_table(result, rows, shown)
    if len(true) > len(shown):
        say(f"and {len(true) - len(shown)} weaker true paths")
    for note in result.ambiguities if notes else ():
        if note not in result.warnings:
            say(f"note      {note}")
    say()


def _path_table(result: Result, rows: list[dict[str, str]], shown: tuple[Path, ...]) -> None:
    """Without the angles that no end can tell."""
    raised = any(path.aod_el_deg or path.aoa_el_deg for path in shown) or any(
        (path.aod_el_deg, path.aoa_el_deg) != (None, None) for path in result.paths
    )
    hidden = ["elev."] * (not raised) + [word for end, word in _WORDS.items() if end not in result.array_ends]
    hidden += ["delay"] * (result.subcarrier_rates is None)
    columns = [name for name in rows[0] if not any(word in name for word in hidden)]
    print_table(columns, [[row[name] for name in columns] for row in rows])


def _totals(result: Result) -> None:
    if result.snapshot:
        say(f"channel   {result.snapshot}")
    retaken = f" ({result.retaken_slots} taken again after clipping)" if result.retaken_slots else ""
    nominal = result.training_snr_db is None or result.power_dbm is not None  # a meter's SNR is not set by us
    power = "" if nominal else f" at a mean SNR of {result.training_snr_db:.1f} dB"
    say(f"training  {result.slots} slots{retaken}{power}")
    say(f"feedback  {result.feedback_bits} bits, and {result.report_bits} in the report")
    if result.noise_db is not None and abs(result.noise_db) >= NOTABLE_NOISE_DB:
        side = "above" if result.noise_db > 0 else "below"
        say(
            f"noise     measured about {abs(result.noise_db):.0f} dB {side} the profile's, which the SNRs go by"
        )
    if result.air_time_partial:
        known = "unknown" if result.air_time_us is None else f"at least {result.air_time_us:,.1f} µs"
        say(f"air time  {known}: the MS's profile has no timing.capture_ns")
    elif result.air_time_us is not None:
        say(f"air time  {result.air_time_us:,.1f} µs")
    for number, stream in enumerate(result.streams, 1):
        say(f"stream {number}  SINR {stream.sinr_db:.1f} dB, EVM {stream.evm_percent:.1f}%")
    rates = {"measured": result.rate_measured, "true": result.rate_true, "ideal": result.rate_ideal}
    if shown := [f"{rate:.2f} {name}" for name, rate in rates.items() if rate is not None]:
        unknown = "; the true channel is not known here" if result.rate_ideal is None else ""
        say(f"rate      {', '.join(shown)} (bit/s/Hz){unknown}")
    say(f"samples   sha256 {result.samples_sha256}")

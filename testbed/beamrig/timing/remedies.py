"""Finds changes that mend a broken limit, by trying them on the timeline."""

import json
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from beamrig.experiment.model import FASTEST_BAUD
from beamrig.timing.checks import TIMES, Check, TimingCase
from beamrig.timing.host import HostLink
from beamrig.timing.rules import Limit
from beamrig.timing.schedule import ENDS
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_profiles import limits

_FASTEST_BUS_HZ = 100_000_000_000


class Remedy(NamedTuple):
    """Enough by itself for one rule: these experiment `settings`, and these `timings` of each end."""

    text: str
    settings: dict[str, Any]
    timings: dict[str, dict[str, int]]


def remedies_for(case: TimingCase, check: Check, speed_mps: float) -> list[Remedy]:
    limit, tables = check.limit, list(_with_tables(case))
    enough = [remedy for remedy, other in tables if other.fits(limit)][:1]
    found = [*enough, *(remedy for remedy, other in _other_ways(case, limit) if other.fits(limit))]
    found += _faster_boards(case, limit)
    if tables and not enough:
        first, other = min(tables, key=lambda table: table[1].needed(limit))
        for second in _faster_boards(other, limit) if other.needed(limit) < check.needed else ():
            found.append(Remedy(f"{first.text}, and {second.text}", first.settings, second.timings))
    if check.unknown:
        found = [remedy._replace(text=f"{remedy.text}, if the unknown times are 0") for remedy in found]
    return found + _looser_keys(case, check, speed_mps)


def _with_tables(case: TimingCase) -> Iterator[tuple[Remedy, TimingCase]]:
    """The training recalled from the tables as they are, and then from tables that need the least paging."""
    if (worst := case.worst) is None:
        return
    steps, settings = (["recall from the table"], {"training.loading": "table"}) if case.direct else ([], {})
    case, boards, depths = replace(case, seen=None, direct=False), list(case.boards), {}
    if steps:
        yield Remedy(f'{steps[0]} (training.loading = "table")', settings, {}), case
    for side, (end, board, bank) in enumerate(zip(ENDS, case.boards, worst.banks, strict=True)):
        used = max((round_.bs_beams, round_.ms_beams)[side] for round_ in worst.outline.rounds)
        depth = bank if bank and bank <= limits.TABLE_DEPTH else used
        if board.rf.table_depth < depth <= limits.TABLE_DEPTH:
            steps.append(f"give the {end.upper()} a table of {depth} beams")
            depths[f"{end}.table_depth"] = depth
            boards[side] = board.model_copy(update={"rf": board.rf.model_copy(update={"table_depth": depth})})
    if depths:
        yield Remedy(" and ".join(steps), settings | depths, {}), replace(case, boards=(boards[0], boards[1]))


def _other_ways(case: TimingCase, limit: Limit) -> Iterator[tuple[Remedy, TimingCase]]:
    """Other ways to load the beams, and to keep the host's link from holding the training up."""

    def remedy(text: str, key: str, value: object) -> Remedy:
        return Remedy(f"{text} ({key} = {json.dumps(value)})", {key: value}, {})

    if case.worst and not case.direct:
        text = "write each beam directly, in place of paging"
        yield remedy(text, "training.loading", "direct"), replace(case, seen=None, direct=True)
    if not isinstance(link := case.link, HostLink):
        return
    if case.worst and case.stepped and not any(board.commands for board in case.boards):
        text = "take the slots in bursts, on a trigger line"
        yield remedy(text, "link.mode", "burst"), replace(case, seen=None, stepped=False)
    if link.baud:
        baud = _least(link.baud, FASTEST_BAUD, lambda n: case.retimed(link._replace(baud=n)).fits(limit))
        baud = _rounded_up(baud)
        yield remedy("use a faster line", "link.baud", baud), case.retimed(link._replace(baud=baud))
    if not case.stepped:
        text = "have the boards' firmware run the training without the host"
        yield remedy(text, "timing.host", False), replace(case, link=None)


def _faster_boards(case: TimingCase, limit: Limit) -> Iterator[Remedy]:
    """For each timing that can mend the limit alone, the least change to it."""
    for key in ("bus_hz", *TIMES):
        if values := _least_change(case, limit, key):
            parts = [
                f"the {end.upper()}'s "
                + (f"bus clock needs {n / 1e6:g} MHz" if key == "bus_hz" else f"{key} may be {n} at most")
                for end, n in values.items()
            ]
            yield Remedy(" and ".join(parts), {}, {end: {key: value} for end, value in values.items()})


def _least_change(case: TimingCase, limit: Limit, key: str) -> dict[str, int]:
    """Brings both ends up to one value of `key`, and then lets each fall back as far as it may."""
    sign, fastest = (
        (1, _FASTEST_BUS_HZ) if key == "bus_hz" else (-1, -1)
    )  # so that a higher `speed` is faster
    timings = {end: getattr(board.timing, key) for end, board in zip(ENDS, case.boards, strict=True)}
    now = {end: sign * value for end, value in timings.items() if value is not None}

    def fits(speeds: dict[str, int]) -> bool:
        return case.retimed(None, **{end: {key: sign * max(speeds[end], now[end])} for end in now}).fits(
            limit
        )

    if not now or not fits(dict.fromkeys(now, fastest)):
        return {}
    common = _least(min(now.values()), fastest, lambda speed: fits(dict.fromkeys(now, speed)))
    speeds = dict.fromkeys(now, common)
    for end in now:
        speeds[end] = _least(now[end], common, lambda speed, end=end: fits(speeds | {end: speed}))  # type: ignore[misc]
    return {end: _rounded_up(n) if sign > 0 else -n for end, n in speeds.items() if n > now[end]}


def _least(low: int, high: int, fits: Callable[[int], bool]) -> int:
    return low + bisect_left(range(low, high), True, key=fits)


def _rounded_up(value: int) -> int:
    """To three figures."""
    step = int(10 ** max(len(str(value)) - 3, 0))
    return -(-value // step) * step


def _looser_keys(case: TimingCase, check: Check, speed_mps: float) -> list[Remedy]:
    limit, value = check.limit, check.needed / TICKS_PER_US
    if limit.rule in ("coherence", "beam_dwell") and limit.allowed:
        exact = speed_mps * limit.allowed / check.needed
        step = 10.0 ** (math.floor(math.log10(exact)) - 2)
        value = float(f"{math.floor(exact / step) * step:.3g}")
        return [Remedy(f"move at {value:g} m/s at most", {"timing.speed_mps": value}, {})]
    if key := {"interval": "timing.interval_ms", "frame": "tracking.interval_ms"}.get(limit.rule):
        value = _rounded_up(math.ceil(value)) / 1000
        return [Remedy(f"allow {value:g} ms ({key})", {key: value}, {})]
    if limit.rule == "symbol":
        text = f"the MS's capture_ns needs {check.needed} at least; or use fewer subcarriers, or a wider band"
        return [Remedy(text, {}, {"ms": {"capture_ns": check.needed}})]
    if limit.rule == "pace_slot":  # a longer slot leaves no more room for a pause
        pace = replace(limit.paces[0], period_ticks=check.needed)
        if not case.fits(limit._replace(allowed=check.needed, paces=(pace,))):
            return []
    key = {"pace_guard": "timing.guard_us", "pace_slot": "timing.slot_us"}.get(limit.rule)
    return [Remedy(f"set {key} = {value}", {key: value}, {})] if key else []

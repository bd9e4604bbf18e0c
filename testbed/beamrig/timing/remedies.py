"""Finds changes that mend a broken limit, by trying them on the timeline."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from beamrig.timing.checks import TIMES, Case, Check, Limit, most_needed, retimed
from beamrig.timing.timeline import ENDS, Boards
from beamrig_drivers.frontend import TICKS_PER_US
from beamrig_profiles import limits

_FASTEST_BUS_HZ = 100_000_000_000


class Remedy(NamedTuple):
    """Enough by itself for one rule: these experiment `settings`, and these `timings` in each end's profile."""

    text: str
    settings: dict[str, Any]
    timings: dict[str, dict[str, int]]


def remedies_for(case: Case, check: Check, speed_mps: float) -> list[Remedy]:
    limit, found = check.limit, []
    tables = list(_with_tables(case))
    enough = next((remedy for remedy, other in tables if most_needed(other, limit) <= limit.allowed), None)
    if enough:
        found.append(enough)
    if (
        case.prospect
        and not case.direct
        and most_needed(replace(case, seen=None, direct=True), limit) <= limit.allowed
    ):
        text = 'write each beam directly, in place of paging (training.loading = "direct")'
        found.append(Remedy(text, {"training.loading": "direct"}, {}))
    found += _faster_boards(case, limit)
    if tables and not enough:
        first, other = min(tables, key=lambda table: most_needed(table[1], limit))
        if most_needed(other, limit) < check.needed:
            found += [
                Remedy(f"{first.text}, and {second.text}", first.settings, second.timings)
                for second in _faster_boards(other, limit)
            ]
    if check.unknown:
        found = [remedy._replace(text=f"{remedy.text}, before what is unknown") for remedy in found]
    return found + _looser_keys(case, check, speed_mps)


def _with_tables(case: Case) -> Iterator[tuple[Remedy, Case]]:
    """The training recalled from the tables as they are, and then from tables that need the least paging."""
    if case.prospect is None:
        return
    steps, settings = [], dict[str, Any]()
    case = replace(case, seen=None)
    if case.direct:
        steps, settings, case = (
            ["recall from the table"],
            {"training.loading": "table"},
            replace(case, direct=False),
        )
        yield Remedy(f'{steps[0]} (training.loading = "table")', dict(settings), {}), case
    assert case.prospect is not None
    rounds, boards = case.prospect.outline.rounds, list(case.boards)
    used = max(round_.bs_beams for round_ in rounds), max(round_.ms_beams for round_ in rounds)
    for side, (end, board, bank) in enumerate(zip(ENDS, case.boards, case.prospect.banks, strict=True)):
        depth = bank if bank and bank <= limits.TABLE_DEPTH else used[side]
        if board.rf.table_depth < depth <= limits.TABLE_DEPTH:
            steps.append(f"give the {end.upper()} a table of {depth} beams")
            settings[f"{end}.table_depth"] = depth
            boards[side] = board.model_copy(update={"rf": board.rf.model_copy(update={"table_depth": depth})})
    if tuple(boards) != case.boards:
        yield Remedy(" and ".join(steps), settings, {}), replace(case, boards=(boards[0], boards[1]))


def _faster_boards(case: Case, limit: Limit) -> Iterator[Remedy]:
    """For each timing that can mend the limit alone, the least change to it."""
    for key in ("bus_hz", *TIMES):
        if values := _least_change(case, limit, key):
            if key == "bus_hz":
                parts = [
                    f"the {end.upper()}'s bus clock needs {hz / 1e6:g} MHz" for end, hz in values.items()
                ]
            else:
                parts = [f"the {end.upper()}'s {key} may be {ns} at most" for end, ns in values.items()]
            yield Remedy(" and ".join(parts), {}, {end: {key: value} for end, value in values.items()})


def _least_change(case: Case, limit: Limit, key: str) -> dict[str, int]:
    """Brings both ends up to one value of `key`, and then lets each fall back as far as it may."""
    sign = 1 if key == "bus_hz" else -1  # so that a higher `speed` is always faster
    timings = {end: getattr(board.timing, key) for end, board in zip(ENDS, case.boards, strict=True)}
    now = {end: sign * value for end, value in timings.items() if value is not None}

    def fits(speeds: dict[Any, int]) -> bool:
        bs, ms = (
            retimed(board, key, sign * max(speeds[end], now[end])) if end in speeds else board
            for end, board in zip(ENDS, case.boards, strict=True)
        )
        boards: Boards = bs, ms
        return most_needed(case, limit, boards) <= limit.allowed

    fastest = _FASTEST_BUS_HZ if key == "bus_hz" else -1
    if not now or not fits(dict.fromkeys(now, fastest)):
        return {}
    common = _least(min(now.values()), fastest, lambda speed: fits(dict.fromkeys(now, speed)))
    speeds = dict.fromkeys(now, common)
    for end in now:
        speeds[end] = _least(now[end], common, lambda speed, end=end: fits(speeds | {end: speed}))  # type: ignore[misc]
    return {
        end: _rounded_up(speed) if key == "bus_hz" else -speed
        for end, speed in speeds.items()
        if speed > now[end]
    }


def _least(low: int, high: int, fits: Callable[[int], bool]) -> int:
    return low + bisect_left(range(low, high), True, key=fits)


def _rounded_up(value: int) -> int:
    """To three figures."""
    step = int(10 ** max(len(str(value)) - 3, 0))
    return -(-value // step) * step


def _looser_keys(case: Case, check: Check, speed_mps: float) -> list[Remedy]:
    limit, value = check.limit, check.needed / TICKS_PER_US
    if limit.rule in ("coherence", "beam_dwell") and limit.allowed:
        exact = speed_mps * limit.allowed / check.needed
        step = 10.0 ** (math.floor(math.log10(exact)) - 2)
        value = float(f"{math.floor(exact / step) * step:.3g}")
        return [Remedy(f"move at {value:g} m/s at most", {"timing.speed_mps": value}, {})]
    if limit.rule == "pace_slot":  # a longer slot leaves no more room for a pause
        pace = replace(limit.paces[0], period_ticks=check.needed)
        if most_needed(case, limit._replace(allowed=check.needed, paces=(pace,))) > check.needed:
            return []
    key = {"pace_guard": "timing.guard_us", "pace_slot": "timing.slot_us"}.get(limit.rule)
    return [Remedy(f"set {key} = {value}", {key: value}, {})] if key else []

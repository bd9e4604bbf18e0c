"""Checks of rules C1 to C7, and of L3 and L5 by their captures. Each docstring is what the report says has held."""

from typing import NamedTuple

import numpy as np

from beamrig_drivers.conformance.bench import Bench
from beamrig_drivers.conformance.verdicts import Broken, require
from beamrig_drivers.frontend import Flag
from beamrig_drivers.wire.frames import OVERHEAD
from beamrig_drivers.wire.messages import CAPTURE_REPLY, FIELDS, UNSET, Op, Refusal

_MS = 1_000_000  # ticks


class _Taken(NamedTuple):
    first: int
    ticks: int
    step: int
    slots: int
    stamped: int
    data: bytes


def _listening(bench: Bench) -> None:
    bench.need(end="rx")
    bench.need_rf()
    bench.open()
    bench.rf_on()


def _longest(bench: Bench, most: int) -> int:
    """The slots of the longest burst up to `most`; 1 if it cannot burst."""
    return max(min(most, bench.limits.burst_slots, (bench.limits.stage_bytes - len(bench.beam())) // 4), 1)


def _ready(bench: Bench, slots: int) -> None:
    bench.play(Op.ARM if slots > 1 else Op.LOAD, bench.plan([0] * slots))


def _capture(bench: Bench, guard: int = UNSET, period: int = UNSET, most: int = 0, step: str = "") -> _Taken:
    body = bench.raw(Op.CAPTURE, FIELDS[Op.CAPTURE].pack(guard, period, most), step=step, work_s=0.2)
    if len(body) < CAPTURE_REPLY.size:
        raise Broken("the bytes in CAPTURE's reply", len(body), f"at least {CAPTURE_REPLY.size}", "C4")
    taken = _Taken._make((*CAPTURE_REPLY.unpack_from(body), body[CAPTURE_REPLY.size :]))
    require("stamped is 0 or 1", taken.stamped <= 1, True, "C4")
    return taken


def _word_bytes(bench: Bench, taken: _Taken) -> int:
    return taken.slots * bench.shape.words_per_slot * bench.shape.chains * 4


def _size(bench: Bench, taken: _Taken) -> int:
    return _word_bytes(bench, taken) + taken.slots * (8 * taken.stamped + 1)


def _read(bench: Bench, start: int, end: int) -> bytes:
    data = b""
    for offset in range(start, end, bench.body_bytes):
        count = min(end - offset, bench.body_bytes)
        chunk = bench.ask(Op.READ, offset, count)
        require(f"the bytes in the reply to a READ of {count}", len(chunk), count, "C6")
        data += chunk
    return data


def _times_and_flags(bench: Bench, taken: _Taken) -> tuple[list[int], bytes]:
    tail = _read(bench, _word_bytes(bench, taken), _size(bench, taken))
    times = [taken.ticks + slot * taken.step for slot in range(taken.slots)]
    if taken.stamped:
        times = np.frombuffer(tail, "<u8", taken.slots).tolist()
    return times, tail[len(tail) - taken.slots :]


def l3_drops(bench: Bench) -> None:
    """it drops an armed schedule"""
    bench.need(burst=2, table=1)
    _listening(bench)
    bench.commit(Op.STORE, bench.record(0))
    _ready(bench, 2)
    bench.ask(Op.RECALL, 0, 0)
    require("the slots captured after ARM of 2 and RECALL", _capture(bench).slots, 1)


def l5_replaces(bench: Bench) -> None:
    """it replaces loaded and armed slots"""
    bench.need(burst=3, room=len(bench.beam()) + 12)
    _listening(bench)
    for slots in (1, 3, 2):
        _ready(bench, slots)
    require("the slots captured after LOAD, ARM of 3 and ARM of 2", _capture(bench).slots, 2)
    bench.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE of the replaced slots")


def c1_transmitter(bench: Bench) -> None:
    """CAPTURE, READ and TURN get UNSUPPORTED"""
    bench.need(end="tx")
    bench.open()
    for op in (Op.CAPTURE, Op.READ, Op.TURN):
        bench.raw(op, bytes(FIELDS[op].size), Refusal.UNSUPPORTED, f"{op.name} on a transmitter")


def c2_rf_off(bench: Bench) -> None:
    """CAPTURE with RF off gets NOT_READY"""
    bench.need(end="rx")
    bench.open()
    _ready(bench, 1)
    bench.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE with RF off")


def c2_once(bench: Bench) -> None:
    """each CAPTURE needs new slots"""
    _listening(bench)
    bench.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE with nothing loaded")
    for slots in (1, _longest(bench, 2)):
        _ready(bench, slots)
        _capture(bench)
        bench.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="a second CAPTURE of the same slots")


def c3_counts(bench: Bench) -> None:
    """it takes and counts every slot, with the beam settled"""
    _listening(bench)
    total = 0
    for slots in (1, _longest(bench, 5)):
        _ready(bench, slots)
        taken = _capture(bench, step=f"CAPTURE of {slots} slots")
        total += slots
        require("the slot counter after CAPTURE", bench.status().slots, total)
        flags = {flag & (Flag.UNSETTLED | Flag.LATE).value for flag in _times_and_flags(bench, taken)[1]}
        require("the unsettled and late flags with no pacing", flags, {0})


def c3_pacing(bench: Bench) -> None:
    """it waits for guard and period"""
    _listening(bench)
    _ready(bench, 1)
    before = bench.status().ticks
    waited = _capture(bench, guard=40 * _MS).ticks - before
    if waited < 40 * _MS:
        raise Broken("a capture with a guard of 40 ms", f"after {waited / _MS:.3g} ms", "after 40 ms or more")
    if (slots := _longest(bench, 3)) > 1:
        _ready(bench, slots)
        before = bench.status().ticks
        last = _times_and_flags(bench, _capture(bench, 0, 20 * _MS))[0][-1] - before
        if last < (least := 20 * (slots - 1)) * _MS:
            step = f"the last of {slots} slots with a period of 20 ms"
            raise Broken(step, f"after {last / _MS:.3g} ms", f"after {least} ms or more")


def c4_reply(bench: Bench) -> None:
    """it numbers the slots, and times them by the clock of STATUS"""
    _listening(bench)
    first = 0
    for slots in (1, _longest(bench, 4), 1):
        _ready(bench, slots)
        before, taken = bench.status().ticks, _capture(bench)
        require("first and slots", (taken.first, taken.slots), (first, slots))
        require("step in a stamped reply", taken.step * taken.stamped, 0)
        times = _times_and_flags(bench, taken)[0]
        require("the first stamp", times[0], taken.ticks)
        moments = [before, *times, bench.status().ticks]
        if moments != sorted(moments):
            raise Broken("the clock before, at each slot and after", moments, "no fall")
        first += slots


def c5_result(bench: Bench) -> None:
    """words fit adc_bits, flags are known, and the reply has as much as was asked for and fits"""
    _listening(bench)
    room = bench.limits.frame_bytes - OVERHEAD - CAPTURE_REPLY.size
    long = _longest(bench, room // (4 * bench.shape.words_per_slot * bench.shape.chains) + 1)
    asked = 0xFFFF if bench.body_bytes > room else bench.body_bytes - CAPTURE_REPLY.size
    for slots, most in ((1, 0), (1, 3), (1, asked), (long, asked)):
        _ready(bench, slots)
        taken = _capture(bench, most=most)
        size = _size(bench, taken)
        require(f"the data in a reply with most = {most}", len(taken.data), min(most, size, room))
        result = _read(bench, 0, size)
        require("the reply's data is the start of the result", result.startswith(taken.data), True)
        words, half = (
            np.frombuffer(result, "<i2", _word_bytes(bench, taken) // 2),
            1 << bench.shape.adc_bits - 1,
        )
        if words.min() < -half or words.max() >= half:
            raise Broken(
                "the ADC's words", f"{words.min()} to {words.max()}", f"within {-half} to {half - 1}"
            )
        require("unknown bits in the flags", max(result[size - taken.slots :], default=0) & ~7, 0)


def c5_late(bench: Bench) -> None:
    """a slot that cannot keep its period is flagged late"""
    bench.need(burst=2)
    _listening(bench)
    _ready(bench, 2)
    flags = _times_and_flags(bench, _capture(bench, 2 * _MS, _MS))[1]
    require(
        "the late flags with a guard longer than the period",
        [bool(f & Flag.LATE) for f in flags],
        [False, True],
    )


def c6_nothing(bench: Bench) -> None:
    """READ before any capture gets NOT_READY"""
    bench.need(end="rx")
    bench.open()
    bench.ask(Op.READ, 0, 1, due=Refusal.NOT_READY, step="READ before any CAPTURE")


def c6_read(bench: Bench) -> None:
    """it gives the same bytes each time, and none past the result's end or the frame's"""
    _listening(bench)
    room = bench.limits.frame_bytes - OVERHEAD
    _ready(bench, _longest(bench, room // (4 * bench.shape.words_per_slot * bench.shape.chains) + 1))
    size = _size(bench, _capture(bench))
    whole = _read(bench, 0, size)
    bench.status()
    require("a second READ, from offset 1, gives the same bytes", _read(bench, 1, size) == whole[1:], True)
    for offset, count in ((size - 1, 2), (size + 1, 0), (0xFFFFFFFF, 2), (0, room + 1)):
        step = f"READ of {count} bytes from {offset}, in a result of {size}"
        bench.ask(Op.READ, offset, count, due=Refusal.RANGE, step=step)


def c7_taken(bench: Bench) -> None:
    """it is taken, with or without bits"""
    bench.need(end="rx")
    bench.open()
    for bits in (0, 12):
        bench.ask(Op.TURN, bits, step=f"TURN with {bits} bits")


def c7_not_late(bench: Bench) -> None:
    """the slot after it is not late"""
    _listening(bench)
    for _ in range(2):
        _ready(bench, 1)
        flags = _times_and_flags(bench, _capture(bench, _MS, 1))[1]
        require("the late flag after TURN", any(flag & Flag.LATE for flag in flags), False)
        bench.ask(Op.TURN, 1)

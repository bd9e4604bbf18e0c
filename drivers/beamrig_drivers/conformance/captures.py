"""Checks of rules C1 to C7, and of L3, L5 and B4 by their captures. Each docstring is what the report says has held."""

from typing import NamedTuple

import numpy as np

from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.verdicts import Violation, require
from beamrig_drivers.frontend import Flag
from beamrig_drivers.transports.frames import OVERHEAD
from beamrig_drivers.wire.messages import CAPTURE_REPLY, FIELDS, UNSET, Op, Refusal

_MS = 1_000_000  # ticks


class _Taken(NamedTuple):
    first: int
    ticks: int
    step: int
    slots: int
    stamped: int
    data: bytes


def _listening(checker: Checker) -> None:
    checker.need(end="rx")
    checker.need_rf()
    checker.open()
    checker.rf_on()


def _longest(checker: Checker, most: int) -> int:
    """The slots of the longest burst up to `most`; 1 if it cannot burst."""
    return max(
        min(most, checker.limits.burst_slots, (checker.limits.stage_bytes - len(checker.beam())) // 4), 1
    )


def _ready(checker: Checker, slots: int) -> None:
    checker.play(Op.ARM if slots > 1 else Op.LOAD, checker.schedule([0] * slots))


def _capture(
    checker: Checker, guard: int = UNSET, period: int = UNSET, most: int = 0, step: str = ""
) -> _Taken:
    body = checker.raw(Op.CAPTURE, FIELDS[Op.CAPTURE].pack(guard, period, most), step=step, work_s=0.2)
    if len(body) < CAPTURE_REPLY.size:
        raise Violation("the bytes in CAPTURE's reply", len(body), f"at least {CAPTURE_REPLY.size}", "C4")
    taken = _Taken._make((*CAPTURE_REPLY.unpack_from(body), body[CAPTURE_REPLY.size :]))
    require("stamped is 0 or 1", taken.stamped <= 1, True, "C4")
    return taken


def _word_bytes(checker: Checker, taken: _Taken) -> int:
    return taken.slots * checker.subcarriers * checker.geometry.words_per_slot * checker.geometry.chains * 4


def _size(checker: Checker, taken: _Taken) -> int:
    return _word_bytes(checker, taken) + taken.slots * (8 * taken.stamped + 1)


def _read(checker: Checker, start: int, end: int) -> bytes:
    data = b""
    for offset in range(start, end, checker.body_bytes):
        count = min(end - offset, checker.body_bytes)
        chunk = checker.ask(Op.READ, offset, count)
        require(f"the bytes in the reply to a READ of {count}", len(chunk), count, "C6")
        data += chunk
    return data


def _times_and_flags(checker: Checker, taken: _Taken) -> tuple[list[int], bytes]:
    tail = _read(checker, _word_bytes(checker, taken), _size(checker, taken))
    times = [taken.ticks + slot * taken.step for slot in range(taken.slots)]
    if taken.stamped:
        times = np.frombuffer(tail, "<u8", taken.slots).tolist()
    return times, tail[len(tail) - taken.slots :]


def l3_drops(checker: Checker) -> None:
    """it drops an armed schedule"""
    checker.need(burst=2, table=1)
    _listening(checker)
    checker.commit(Op.STORE, checker.record(0))
    _ready(checker, 2)
    checker.ask(Op.RECALL, 0, 0)
    require("the slots captured after ARM of 2 and RECALL", _capture(checker).slots, 1)


def l5_replaces(checker: Checker) -> None:
    """it replaces loaded and armed slots"""
    checker.need(burst=3, room=len(checker.beam()) + 12)
    _listening(checker)
    for slots in (1, 3, 2):
        _ready(checker, slots)
    require("the slots captured after LOAD, ARM of 3 and ARM of 2", _capture(checker).slots, 2)
    checker.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE of the replaced slots")


def c1_transmitter(checker: Checker) -> None:
    """CAPTURE, READ and TURN get UNSUPPORTED"""
    checker.need(end="tx")
    checker.open()
    for op in (Op.CAPTURE, Op.READ, Op.TURN):
        checker.raw(op, bytes(FIELDS[op].size), Refusal.UNSUPPORTED, f"{op.name} on a transmitter")


def c2_rf_off(checker: Checker) -> None:
    """CAPTURE with RF off gets NOT_READY"""
    checker.need(end="rx")
    checker.open()
    _ready(checker, 1)
    checker.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE with RF off")


def c2_once(checker: Checker) -> None:
    """each CAPTURE needs new slots"""
    _listening(checker)
    checker.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="CAPTURE with nothing loaded")
    for slots in (1, _longest(checker, 2)):
        _ready(checker, slots)
        _capture(checker)
        checker.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step="a second CAPTURE of the same slots")


def c3_counts(checker: Checker) -> None:
    """it takes and counts every slot, with the beam settled"""
    _listening(checker)
    total = 0
    for slots in (1, _longest(checker, 5)):
        _ready(checker, slots)
        taken = _capture(checker, step=f"CAPTURE of {slots} slots")
        total += slots
        require("the slot counter after CAPTURE", checker.status().slots, total)
        flags = {flag & (Flag.UNSETTLED | Flag.LATE).value for flag in _times_and_flags(checker, taken)[1]}
        require("the unsettled and late flags with no pacing", flags, {0})


def c3_pacing(checker: Checker) -> None:
    """it waits for guard and period"""
    _listening(checker)
    _ready(checker, 1)
    before = checker.status().ticks
    waited = _capture(checker, guard=40 * _MS).ticks - before
    if waited < 40 * _MS:
        raise Violation(
            "a capture with a guard of 40 ms", f"after {waited / _MS:.3g} ms", "after 40 ms or more"
        )
    if (slots := _longest(checker, 3)) > 1:
        _ready(checker, slots)
        before = checker.status().ticks
        last = _times_and_flags(checker, _capture(checker, 0, 20 * _MS))[0][-1] - before
        if last < (least := 20 * (slots - 1)) * _MS:
            step = f"the last of {slots} slots with a period of 20 ms"
            raise Violation(step, f"after {last / _MS:.3g} ms", f"after {least} ms or more")


def c4_reply(checker: Checker) -> None:
    """it numbers the slots, and times them by the clock of STATUS"""
    _listening(checker)
    first = 0
    for slots in (1, _longest(checker, 4), 1):
        _ready(checker, slots)
        before, taken = checker.status().ticks, _capture(checker)
        require("first and slots", (taken.first, taken.slots), (first, slots))
        require("step in a stamped reply", taken.step * taken.stamped, 0)
        times = _times_and_flags(checker, taken)[0]
        require("the first stamp", times[0], taken.ticks)
        moments = [before, *times, checker.status().ticks]
        if moments != sorted(moments):
            raise Violation("the clock before, at each slot and after", moments, "no fall")
        first += slots


def _check_words(checker: Checker, taken: _Taken, result: bytes) -> None:
    words, half = (
        np.frombuffer(result, "<i2", _word_bytes(checker, taken) // 2),
        1 << checker.geometry.adc_bits - 1,
    )
    if words.min() < -half or words.max() >= half:
        raise Violation("the ADC's words", f"{words.min()} to {words.max()}", f"within {-half} to {half - 1}")
    require("unknown bits in the flags", max(result[len(result) - taken.slots :], default=0) & ~7, 0)


def c5_result(checker: Checker) -> None:
    """words fit adc_bits, flags are known, and the reply has as much as was asked for and fits"""
    _listening(checker)
    room = checker.limits.frame_bytes - OVERHEAD - CAPTURE_REPLY.size
    long = _longest(checker, room // (4 * checker.geometry.words_per_slot * checker.geometry.chains) + 1)
    asked = 0xFFFF if checker.body_bytes > room else checker.body_bytes - CAPTURE_REPLY.size
    for slots, most in ((1, 0), (1, 3), (1, asked), (long, asked)):
        _ready(checker, slots)
        taken = _capture(checker, most=most)
        size = _size(checker, taken)
        require(f"the data in a reply with most = {most}", len(taken.data), min(most, size, room))
        result = _read(checker, 0, size)
        require("the reply's data is the start of the result", result.startswith(taken.data), True)
        _check_words(checker, taken, result)


def c5_late(checker: Checker) -> None:
    """a slot that cannot keep its period is flagged late"""
    checker.need(burst=2)
    _listening(checker)
    _ready(checker, 2)
    flags = _times_and_flags(checker, _capture(checker, 2 * _MS, _MS))[1]
    require(
        "the late flags with a guard longer than the period",
        [bool(f & Flag.LATE) for f in flags],
        [False, True],
    )


def c6_nothing(checker: Checker) -> None:
    """READ before any capture gets NOT_READY"""
    checker.need(end="rx")
    checker.open()
    checker.ask(Op.READ, 0, 1, due=Refusal.NOT_READY, step="READ before any CAPTURE")


def c6_read(checker: Checker) -> None:
    """it gives the same bytes each time, and none past the result's end or the frame's"""
    _listening(checker)
    room = checker.limits.frame_bytes - OVERHEAD
    _ready(
        checker,
        _longest(checker, room // (4 * checker.geometry.words_per_slot * checker.geometry.chains) + 1),
    )
    size = _size(checker, _capture(checker))
    whole = _read(checker, 0, size)
    checker.status()
    require("a second READ, from offset 1, gives the same bytes", _read(checker, 1, size) == whole[1:], True)
    for offset, count in ((size - 1, 2), (size + 1, 0), (0xFFFFFFFF, 2), (0, room + 1)):
        step = f"READ of {count} bytes from {offset}, in a result of {size}"
        checker.ask(Op.READ, offset, count, due=Refusal.RANGE, step=step)


def b4_words(checker: Checker) -> None:
    """the result has every subcarrier's words, within adc_bits, and the next lease has one tone again"""
    checker.need(end="rx")
    for wide in (True, False):
        most = checker.open_band()
        if not wide:
            checker.open()
        checker.rf_on()
        for slots in (1, max(min(_longest(checker, 2), most), 1)):
            _ready(checker, slots)
            taken = _capture(checker)
            size = _size(checker, taken)
            step = f"READ of the last byte of {slots} slots on {checker.subcarriers} subcarriers"
            checker.ask(Op.READ, size - 1, 1, step=step)
            checker.ask(
                Op.READ, size, 1, due=Refusal.RANGE, step=step.replace("of the last", "past the last")
            )
            _check_words(checker, taken, _read(checker, 0, size))


def c7_taken(checker: Checker) -> None:
    """it is taken, with or without bits"""
    checker.need(end="rx")
    checker.open()
    for bits in (0, 12):
        checker.ask(Op.TURN, bits, step=f"TURN with {bits} bits")


def c7_not_late(checker: Checker) -> None:
    """the slot after it is not late"""
    _listening(checker)
    for _ in range(2):
        _ready(checker, 1)
        flags = _times_and_flags(checker, _capture(checker, _MS, 1))[1]
        require("the late flag after TURN", any(flag & Flag.LATE for flag in flags), False)
        checker.ask(Op.TURN, 1)

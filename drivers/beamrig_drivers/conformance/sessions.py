"""Checks of rules S1 to S6, G2 and O1 to O5. Each one's docstring is what the report says has held."""

import time
from collections.abc import Callable
from struct import pack

from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.raw_line import WRAP
from beamrig_drivers.conformance.verdicts import Inapplicable, Untestable, Violation, require
from beamrig_drivers.transports.frames import encode
from beamrig_drivers.wire.messages import DIRECTIONS, FIELDS, VERSION, Op, Refusal

_HALF = WRAP // 2


def s1_idle(checker: Checker) -> None:
    """RF is off without a lease, and the ticket rises as one begins and ends"""
    require("RF without a lease", checker.first.rf_on, False)
    before = checker.hello()
    checker.open()
    during = checker.hello()
    checker.close()
    after = checker.hello()
    require("the ticket's rise at OPEN", (during.ticket - before.ticket) % WRAP, 1)
    if not after.leased:
        require("the ticket's rise at CLOSE", (after.ticket - during.ticket) % WRAP, 1)
    require("boot_id, with no reboot", after.boot_id, checker.first.boot_id)


def s1_boot(checker: Checker) -> None:
    raise Untestable("a new boot_id needs a reset: compare beamrig probe before and after one")


def _marked(checker: Checker) -> Callable[[str], None]:
    """Makes a request that would be refused if it were executed again, and gives a check of its resending."""
    checker.stage(b"ab")
    body = pack("<I", 2) + b"cd"
    checker.raw(Op.STAGE, body)
    sequence = checker.sequence

    def resend(step: str) -> None:
        checker.judge(Op.STAGE, checker.send(Op.STAGE, body, checker.session, sequence), None, step)

    return resend


def _cache_works(checker: Checker) -> Callable[[str], None]:
    checker.open()
    resend = _marked(checker)
    try:
        resend("a resent STAGE")
    except Violation as violation:
        violation.rule = violation.rule or "S4"
        raise
    return resend


def s2_hello(checker: Checker) -> None:
    """it is answered with any session, sequence and body, and spares the cache"""
    resend = _cache_works(checker)
    require("the hello's lease bit under a lease", checker.hello().leased, True)
    for ahead in (-5, 0, 1000):
        reply = checker.line.exchange(
            [encode(Op.HELLO, 0, checker.session, sequence := (checker.sequence + ahead) % WRAP, b"any")],
            checker.session,
            sequence,
        )
        checker.judge(Op.HELLO, reply, None, f"the owner's HELLO with d = {ahead}")
    resend("a resend after HELLOs")
    checker.ask(Op.STATUS, step="the next request after HELLOs")


def s3_order(checker: Checker) -> None:
    """sequence numbers may leap and wrap, and a refusal is cached too"""
    checker.open(WRAP - 3)
    for ahead in (1, 1, 1, 1000, _HALF - 1, _HALF - 1):
        checker.sequence += ahead - 1
        checker.ask(Op.STATUS, step=f"STATUS with d = {ahead}, as sequence {(checker.sequence + 1) % WRAP}")
    _cache_works(checker)
    checker.raw(0x7F, b"", Refusal.UNKNOWN, "an unknown kind")
    again = checker.send(Op.STATUS, b"", checker.session, checker.sequence)
    checker.judge(0x7F, again, Refusal.UNKNOWN, "STATUS with the refused request's sequence")


def s4_resend(checker: Checker) -> None:
    """a resend is not executed, and gets the same bytes"""
    _cache_works(checker)
    checker.ask(Op.STAGE, 4, step="STAGE after a resent one")
    first = checker.ask(Op.STATUS)
    again = checker.judge(
        Op.STATUS, checker.send(Op.STATUS, b"", checker.session, checker.sequence), None, "a resend"
    )
    require("a resent STATUS's reply", again.hex(), first.hex())


def s5_stale(checker: Checker) -> None:
    """an old sequence number gets no reply, and does nothing"""
    resend = _cache_works(checker)
    for behind in (1, 1000, _HALF):
        stale = encode(Op.CLOSE, 0, checker.session, (checker.sequence - behind) % WRAP)
        checker.line.ignores(f"a CLOSE with d = -{behind}", stale)
    resend("a resend after stale requests")


def s6_strangers(checker: Checker) -> None:
    """they get NO_LEASE, and disturb neither the lease nor the cache"""
    checker.other_session(Op.STATUS, b"", Refusal.NO_LEASE, "STATUS with no lease")
    resend = _cache_works(checker)
    for op, fields in FIELDS.items():
        if op != Op.OPEN:
            checker.other_session(
                op, bytes(fields.size), Refusal.NO_LEASE, f"another session's {Op(op).name}"
            )
    checker.other_session(0x7F, b"", Refusal.NO_LEASE, "another session's unknown kind")
    resend("a resend after other sessions' requests")
    checker.ask(Op.STAGE, 4, step="the owner's next STAGE")


def g2_staging(checker: Checker) -> None:
    """refusals spare the staged bytes, the slot counter and RF"""
    checker.open()
    checker.stage(b"ab")
    checker.ask(Op.RECALL, 0, checker.level, due=(Refusal.EMPTY, Refusal.RANGE), step="RECALL of nothing")
    checker.raw(Op.STORE, b"", Refusal.LENGTH, "STORE with no body")
    checker.raw(Op.CLOSE, b"\0", Refusal.LENGTH, "CLOSE with a body")
    checker.ask(Op.STAGE, 2, step="STAGE after refused requests")
    checker.play(Op.LOAD, checker.schedule([1]), Refusal.RANGE, "LOAD of a beam that it lacks")
    status = checker.status()
    require("the slot counter and RF after refusals", (status.slots, status.rf_on), (0, False))


def g2_loaded(checker: Checker) -> None:
    """refusals spare a receiver's loaded slot"""
    checker.need(end="rx")
    checker.open()
    checker.play(Op.LOAD, checker.schedule())
    checker.rf_on()
    checker.play(Op.LOAD, checker.schedule([1]), Refusal.RANGE, "LOAD of a beam that it lacks")
    checker.ask(Op.CAPTURE, 0, 0, 0, step="CAPTURE after a refused LOAD")


def o1_refusals(checker: Checker) -> None:
    """LENGTH, BUSY, STALE and MISMATCH come in that order, and an old OPEN takes nothing"""
    old = checker.open()
    hello = checker.hello()
    checker.other_session(Op.OPEN, old[:-1], Refusal.LENGTH, "a short OPEN under a lease")
    checker.other_session(Op.OPEN, checker.opening(hello), Refusal.BUSY, "OPEN under a lease")
    checker.other_session(Op.OPEN, old, Refusal.BUSY, "a stale OPEN under a lease")
    checker.raw(Op.OPEN, checker.opening(hello), Refusal.BUSY, "the owner's second OPEN")
    checker.release()
    hello = checker.hello()
    lacking = [bit for way, bit in DIRECTIONS.items() if way not in hello.directions]
    wrong = [
        ("a copy of the last OPEN", old, Refusal.STALE),
        ("OPEN with another boot_id", checker.opening(hello, boot_id=hello.boot_id ^ _HALF), Refusal.STALE),
        (
            "OPEN with another ticket and version",
            checker.opening(hello, ticket=hello.ticket ^ 1, version=9),
            Refusal.STALE,
        ),
        ("OPEN with another version", checker.opening(hello, version=VERSION + 256), Refusal.MISMATCH),
        (
            "OPEN with another digest",
            checker.opening(hello, digest=hello.digest[:7] + bytes([hello.digest[7] ^ 1])),
            Refusal.MISMATCH,
        ),
        *(
            (f"OPEN in direction {bit}", checker.opening(hello, direction=bit), Refusal.MISMATCH)
            for bit in (0, 3, *lacking)
        ),
    ]
    for step, body, due in wrong:
        checker.raw(
            Op.OPEN, body, due, step
        )  # from our own session, so that a lease wrongly given can be ended
    after = checker.hello()
    require(
        "the lease and ticket after refused OPENs", (after.leased, after.ticket), (False, hello.ticket), "G2"
    )


def o2_afresh(checker: Checker) -> None:
    """its reply is cached, and the table, staging buffer, counter and clock start again"""
    checker.open()
    if checker.geometry.table_depth:
        checker.commit(Op.STORE, checker.record(0))
    checker.play(Op.LOAD, checker.schedule())
    checker.stage(b"ab")
    time.sleep(0.05)
    checker.release()
    body, began = checker.opening(checker.hello()), time.monotonic()
    checker.raw(Op.OPEN, body)
    checker.leased = True
    checker.judge(
        Op.OPEN, checker.send(Op.OPEN, body, checker.session, checker.sequence), None, "a resent OPEN"
    )
    status = checker.status()
    require("the slot counter after OPEN", status.slots, 0)
    if status.ticks > (most := int(1.1e9 * (time.monotonic() - began)) + 10**7):
        raise Violation("the clock after OPEN", f"{status.ticks} ns", f"at most {most} ns")
    checker.ask(Op.STAGE, 2, due=Refusal.STAGING, step="STAGE at the last lease's offset")
    if checker.geometry.table_depth:
        checker.holds(0, False, "RECALL of the last lease's entry")


def o2_captures(checker: Checker) -> None:
    """the last lease's slots and result are gone"""
    checker.need(end="rx")
    checker.open()
    checker.rf_on()
    checker.play(Op.LOAD, checker.schedule())
    checker.ask(Op.CAPTURE, 0, 0, 0)
    for op in (Op.LOAD, Op.ARM)[: 1 + bool(checker.limits.burst_slots)]:
        checker.play(op, checker.schedule())
        checker.open()
        checker.ask(Op.READ, 0, 1, due=Refusal.NOT_READY, step="READ of the last lease's result")
        checker.rf_on()
        checker.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step=f"CAPTURE of the last lease's {op.name}")


def o3_close(checker: Checker) -> None:
    """the lease is gone at once, and a resent CLOSE gets NO_LEASE"""
    checker.open()
    checker.close("CLOSE")
    require("the hello's lease bit after CLOSE", checker.hello().leased, False)
    again = checker.send(Op.CLOSE, b"", checker.session, checker.sequence)
    checker.judge(Op.CLOSE, again, Refusal.NO_LEASE, "a resent CLOSE")


def o4_status(checker: Checker) -> None:
    """it changes nothing, and its clock does not go back"""
    checker.open()
    checker.stage(b"ab")
    first, second = checker.status(), checker.status()
    require("the slot counter after STATUS", second.slots, first.slots)
    if second.ticks < first.ticks:
        raise Violation("the clock", f"{second.ticks} after {first.ticks}", "no fall")
    checker.ask(Op.STAGE, 2, step="STAGE after STATUS")


def o4_clock(checker: Checker) -> None:
    """its ticks are nanoseconds, to within a tenth"""
    if checker.first.scene:
        raise Inapplicable("an emulator's clock is not real time")
    checker.open()
    moments, ticks = [], []
    for pause in (0, 0.08):
        time.sleep(pause)
        moments.append(time.monotonic())
        ticks.append(checker.status().ticks)
        moments.append(time.monotonic())
    passed, least, most = (
        (ticks[1] - ticks[0]) / 1e6,
        1e3 * (moments[2] - moments[1]),
        1e3 * (moments[3] - moments[0]),
    )
    if not 0.9 * least - 16 <= passed <= 1.1 * most + 16:  # a PC's own clock may step by 16 ms
        raise Violation("the clock between two STATUS", f"{passed:.3g} ms", f"{least:.0f} to {most:.0f} ms")


def o5_rf(checker: Checker) -> None:
    """1 and 0 show in STATUS and the hello, and other values get RANGE"""
    checker.need_rf()  # a faulty board may take any value but 0 for on
    checker.open()
    checker.rf_on()
    for on in (True, False):
        checker.ask(Op.SET_RF, on, step=f"SET_RF {on:d}")
        for value in (2, 255):
            checker.ask(Op.SET_RF, value, due=Refusal.RANGE, step=f"SET_RF {value}")
        require(f"RF in STATUS after SET_RF {on:d}", checker.status().rf_on, on)
        require(f"RF in the hello after SET_RF {on:d}", checker.hello().rf_on, on)

"""Checks of rules S1 to S6, G2 and O1 to O5. Each one's docstring is what the report says has held."""

import time
from collections.abc import Callable
from struct import pack

from beamrig_drivers.conformance.bench import Bench
from beamrig_drivers.conformance.line import WRAP
from beamrig_drivers.conformance.verdicts import Broken, Inapplicable, Untestable, require
from beamrig_drivers.wire.frames import encode
from beamrig_drivers.wire.messages import DIRECTIONS, FIELDS, VERSION, Op, Refusal

_HALF = WRAP // 2


def s1_idle(bench: Bench) -> None:
    """RF is off without a lease, and the ticket rises as one begins and ends"""
    require("RF without a lease", bench.first.rf_on, False)
    before = bench.hello()
    bench.open()
    during = bench.hello()
    bench.close()
    after = bench.hello()
    require("the ticket's rise at OPEN", (during.ticket - before.ticket) % WRAP, 1)
    if not after.leased:
        require("the ticket's rise at CLOSE", (after.ticket - during.ticket) % WRAP, 1)
    require("boot_id, with no reboot", after.boot_id, bench.first.boot_id)


def s1_boot(bench: Bench) -> None:
    raise Untestable("a new boot_id needs a reset: compare beamrig probe before and after one")


def _marked(bench: Bench) -> Callable[[str], None]:
    """Makes a request that would be refused if it were executed again, and gives a check of its resending."""
    bench.stage(b"ab")
    body = pack("<I", 2) + b"cd"
    bench.raw(Op.STAGE, body)
    sequence = bench.sequence

    def resend(step: str) -> None:
        bench.judge(Op.STAGE, bench.send(Op.STAGE, body, bench.session, sequence), None, step)

    return resend


def _cache_works(bench: Bench) -> Callable[[str], None]:
    bench.open()
    resend = _marked(bench)
    try:
        resend("a resent STAGE")
    except Broken as broken:
        broken.rule = broken.rule or "S4"
        raise
    return resend


def s2_hello(bench: Bench) -> None:
    """it is answered with any session, sequence and body, and spares the cache"""
    resend = _cache_works(bench)
    require("the hello's lease bit under a lease", bench.hello().leased, True)
    for ahead in (-5, 0, 1000):
        reply = bench.line.exchange(
            [encode(Op.HELLO, 0, bench.session, sequence := (bench.sequence + ahead) % WRAP, b"any")],
            bench.session,
            sequence,
        )
        bench.judge(Op.HELLO, reply, None, f"the owner's HELLO with d = {ahead}")
    resend("a resend after HELLOs")
    bench.ask(Op.STATUS, step="the next request after HELLOs")


def s3_order(bench: Bench) -> None:
    """sequence numbers may leap and wrap, and a refusal is cached too"""
    bench.open(WRAP - 3)
    for ahead in (1, 1, 1, 1000, _HALF - 1, _HALF - 1):
        bench.sequence += ahead - 1
        bench.ask(Op.STATUS, step=f"STATUS with d = {ahead}, as sequence {(bench.sequence + 1) % WRAP}")
    _cache_works(bench)
    bench.raw(0x7F, b"", Refusal.UNKNOWN, "an unknown kind")
    again = bench.send(Op.STATUS, b"", bench.session, bench.sequence)
    bench.judge(0x7F, again, Refusal.UNKNOWN, "STATUS with the refused request's sequence")


def s4_resend(bench: Bench) -> None:
    """a resend is not executed, and gets the same bytes"""
    _cache_works(bench)
    bench.ask(Op.STAGE, 4, step="STAGE after a resent one")
    first = bench.ask(Op.STATUS)
    again = bench.judge(
        Op.STATUS, bench.send(Op.STATUS, b"", bench.session, bench.sequence), None, "a resend"
    )
    require("a resent STATUS's reply", again.hex(), first.hex())


def s5_stale(bench: Bench) -> None:
    """an old sequence number gets no reply, and does nothing"""
    resend = _cache_works(bench)
    for behind in (1, 1000, _HALF):
        stale = encode(Op.CLOSE, 0, bench.session, (bench.sequence - behind) % WRAP)
        bench.line.ignores(f"a CLOSE with d = -{behind}", stale)
    resend("a resend after stale requests")


def s6_strangers(bench: Bench) -> None:
    """they get NO_LEASE, and disturb neither the lease nor the cache"""
    bench.stranger(Op.STATUS, b"", Refusal.NO_LEASE, "STATUS with no lease")
    resend = _cache_works(bench)
    for op, fields in FIELDS.items():
        if op != Op.OPEN:
            bench.stranger(op, bytes(fields.size), Refusal.NO_LEASE, f"another session's {Op(op).name}")
    bench.stranger(0x7F, b"", Refusal.NO_LEASE, "another session's unknown kind")
    resend("a resend after other sessions' requests")
    bench.ask(Op.STAGE, 4, step="the owner's next STAGE")


def g2_staging(bench: Bench) -> None:
    """refusals spare the staged bytes, the slot counter and RF"""
    bench.open()
    bench.stage(b"ab")
    bench.ask(Op.RECALL, 0, bench.level, due=(Refusal.EMPTY, Refusal.RANGE), step="RECALL of nothing")
    bench.raw(Op.STORE, b"", Refusal.LENGTH, "STORE with no body")
    bench.raw(Op.CLOSE, b"\0", Refusal.LENGTH, "CLOSE with a body")
    bench.ask(Op.STAGE, 2, step="STAGE after refused requests")
    bench.play(Op.LOAD, bench.plan([1]), Refusal.RANGE, "LOAD of a beam that it lacks")
    status = bench.status()
    require("the slot counter and RF after refusals", (status.slots, status.rf_on), (0, False))


def g2_loaded(bench: Bench) -> None:
    """refusals spare a receiver's loaded slot"""
    bench.need(end="rx")
    bench.open()
    bench.play(Op.LOAD, bench.plan())
    bench.rf_on()
    bench.play(Op.LOAD, bench.plan([1]), Refusal.RANGE, "LOAD of a beam that it lacks")
    bench.ask(Op.CAPTURE, 0, 0, 0, step="CAPTURE after a refused LOAD")


def o1_refusals(bench: Bench) -> None:
    """LENGTH, BUSY, STALE and MISMATCH come in that order, and an old OPEN takes nothing"""
    old = bench.open()
    hello = bench.hello()
    bench.stranger(Op.OPEN, old[:-1], Refusal.LENGTH, "a short OPEN under a lease")
    bench.stranger(Op.OPEN, bench.opening(hello), Refusal.BUSY, "OPEN under a lease")
    bench.stranger(Op.OPEN, old, Refusal.BUSY, "a stale OPEN under a lease")
    bench.raw(Op.OPEN, bench.opening(hello), Refusal.BUSY, "the owner's second OPEN")
    bench.release()
    hello = bench.hello()
    lacking = [bit for way, bit in DIRECTIONS.items() if way not in hello.directions]
    wrong = [
        ("a copy of the last OPEN", old, Refusal.STALE),
        ("OPEN with another boot_id", bench.opening(hello, boot_id=hello.boot_id ^ _HALF), Refusal.STALE),
        (
            "OPEN with another ticket and version",
            bench.opening(hello, ticket=hello.ticket ^ 1, version=9),
            Refusal.STALE,
        ),
        ("OPEN with another version", bench.opening(hello, version=VERSION + 256), Refusal.MISMATCH),
        (
            "OPEN with another digest",
            bench.opening(hello, digest=hello.digest[:7] + bytes([hello.digest[7] ^ 1])),
            Refusal.MISMATCH,
        ),
        *(
            (f"OPEN in direction {bit}", bench.opening(hello, direction=bit), Refusal.MISMATCH)
            for bit in (0, 3, *lacking)
        ),
    ]
    for step, body, due in wrong:
        bench.raw(
            Op.OPEN, body, due, step
        )  # from our own session, so that a lease wrongly given can be ended
    after = bench.hello()
    require(
        "the lease and ticket after refused OPENs", (after.leased, after.ticket), (False, hello.ticket), "G2"
    )


def o2_afresh(bench: Bench) -> None:
    """its reply is cached, and the table, staging buffer, counter and clock start again"""
    bench.open()
    if bench.shape.table_depth:
        bench.commit(Op.STORE, bench.record(0))
    bench.play(Op.LOAD, bench.plan())
    bench.stage(b"ab")
    time.sleep(0.05)
    bench.release()
    body, began = bench.opening(bench.hello()), time.monotonic()
    bench.raw(Op.OPEN, body)
    bench.leased = True
    bench.judge(Op.OPEN, bench.send(Op.OPEN, body, bench.session, bench.sequence), None, "a resent OPEN")
    status = bench.status()
    require("the slot counter after OPEN", status.slots, 0)
    if status.ticks > (most := int(1.1e9 * (time.monotonic() - began)) + 10**7):
        raise Broken("the clock after OPEN", f"{status.ticks} ns", f"at most {most} ns")
    bench.ask(Op.STAGE, 2, due=Refusal.STAGING, step="STAGE at the last lease's offset")
    if bench.shape.table_depth:
        bench.holds(0, False, "RECALL of the last lease's entry")


def o2_captures(bench: Bench) -> None:
    """the last lease's slots and result are gone"""
    bench.need(end="rx")
    bench.open()
    bench.rf_on()
    bench.play(Op.LOAD, bench.plan())
    bench.ask(Op.CAPTURE, 0, 0, 0)
    for op in (Op.LOAD, Op.ARM)[: 1 + bool(bench.limits.burst_slots)]:
        bench.play(op, bench.plan())
        bench.open()
        bench.ask(Op.READ, 0, 1, due=Refusal.NOT_READY, step="READ of the last lease's result")
        bench.rf_on()
        bench.ask(Op.CAPTURE, 0, 0, 0, due=Refusal.NOT_READY, step=f"CAPTURE of the last lease's {op.name}")


def o3_close(bench: Bench) -> None:
    """the lease is gone at once, and a resent CLOSE gets NO_LEASE"""
    bench.open()
    bench.close("CLOSE")
    require("the hello's lease bit after CLOSE", bench.hello().leased, False)
    again = bench.send(Op.CLOSE, b"", bench.session, bench.sequence)
    bench.judge(Op.CLOSE, again, Refusal.NO_LEASE, "a resent CLOSE")


def o4_status(bench: Bench) -> None:
    """it changes nothing, and its clock does not go back"""
    bench.open()
    bench.stage(b"ab")
    first, second = bench.status(), bench.status()
    require("the slot counter after STATUS", second.slots, first.slots)
    if second.ticks < first.ticks:
        raise Broken("the clock", f"{second.ticks} after {first.ticks}", "no fall")
    bench.ask(Op.STAGE, 2, step="STAGE after STATUS")


def o4_clock(bench: Bench) -> None:
    """its ticks are nanoseconds, to within a tenth"""
    if bench.first.scene:
        raise Inapplicable("an emulator's clock is not real time")
    bench.open()
    moments, ticks = [], []
    for pause in (0, 0.08):
        time.sleep(pause)
        moments.append(time.monotonic())
        ticks.append(bench.status().ticks)
        moments.append(time.monotonic())
    passed, least, most = (
        (ticks[1] - ticks[0]) / 1e6,
        1e3 * (moments[2] - moments[1]),
        1e3 * (moments[3] - moments[0]),
    )
    if not 0.9 * least - 16 <= passed <= 1.1 * most + 16:  # a PC's own clock may step by 16 ms
        raise Broken("the clock between two STATUS", f"{passed:.3g} ms", f"{least:.0f} to {most:.0f} ms")


def o5_rf(bench: Bench) -> None:
    """1 and 0 show in STATUS and the hello, and other values get RANGE"""
    bench.need_rf()  # a faulty board may take any value but 0 for on
    bench.open()
    bench.rf_on()
    for on in (True, False):
        bench.ask(Op.SET_RF, on, step=f"SET_RF {on:d}")
        for value in (2, 255):
            bench.ask(Op.SET_RF, value, due=Refusal.RANGE, step=f"SET_RF {value}")
        require(f"RF in STATUS after SET_RF {on:d}", bench.status().rf_on, on)
        require(f"RF in the hello after SET_RF {on:d}", bench.hello().rf_on, on)

"""Checks of rules S7 and S8, which take real time. Each one's docstring is what the report says has held."""

import time
from collections.abc import Callable

from beamrig_drivers.conformance.bench import LAPSE_S, Bench
from beamrig_drivers.conformance.line import WRAP
from beamrig_drivers.conformance.verdicts import Broken, Untestable, require
from beamrig_drivers.wire.frames import Frame, encode
from beamrig_drivers.wire.messages import Op, Refusal


def _lapses(bench: Bench, meanwhile: Callable[[], object] | None) -> bool:
    """Whether the lease ends in time after one more request. Without `meanwhile` the line is silent."""
    sent = time.monotonic()
    bench.ask(Op.STATUS)
    due = time.monotonic() + bench.lease_s + LAPSE_S
    return _ends(bench, sent, due, meanwhile)


def _ends(bench: Bench, sent: float, due: float, meanwhile: Callable[[], object] | None) -> bool:
    while True:
        time.sleep(min(bench.lease_s / 16, 0.05) if meanwhile else max(due - time.monotonic(), 0))
        overdue = time.monotonic() >= due
        if not bench.hello().leased:
            lasted, bench.leased = time.monotonic() - sent, False
            if lasted < 0.95 * bench.lease_s:  # the allowance is for the device's oscillator
                raise Broken(
                    "the lease after the last request", f"{lasted:.2f} s", f"{bench.lease_s:g} s", "S7"
                )
            return True
        if overdue:
            return False
        if meanwhile:
            meanwhile()


def s7_lapse(bench: Bench, tries: int = 3) -> None:
    """new and resent requests renew it, nothing else does, and it ends on time"""

    def meddle() -> Frame | None:
        polls.append(time.monotonic())
        bench.line.hello_after(encode(Op.STATUS, 0, bench.session, (bench.sequence - 1) % WRAP))
        return stranger()

    def stranger() -> Frame | None:
        return bench.send(Op.STATUS, b"", bench.session ^ 1, 1)

    polls: list[float] = []
    bench.open()
    ticket = bench.hello().ticket
    for step in ("a request within the lease", "a resend within the renewed lease"):
        time.sleep(0.55 * bench.lease_s)
        sent = time.monotonic()
        bench.ask(Op.STATUS, step=step)
        bench.sequence -= 1
    bench.sequence += 1
    if _ends(bench, sent, time.monotonic() + bench.lease_s + LAPSE_S, meddle):
        if time.monotonic() - [sent, sent, *polls][-2] > 0.95 * bench.lease_s:  # it lapsed undisturbed
            if tries == 1:
                raise Untestable("this computer or the line is too slow for so short a lease")
            return s7_lapse(bench, tries - 1)
        require("the ticket's rise at a lapse", (bench.hello().ticket - ticket) % WRAP, 1, "S1")
        bench.ask(Op.STATUS, due=Refusal.NO_LEASE, step="STATUS after the lapse")
        return
    suspects: list[tuple[str, str, Callable[[], object] | None]] = [
        ("S7", "silence", None),
        ("S2", "HELLOs", bench.hello),
        ("S6", "another session's requests", stranger),
    ]
    rule, what = "S5", "stale requests"
    for suspect, name, meanwhile in suspects:
        bench.open()
        if not _lapses(bench, meanwhile):
            rule, what = suspect, name
            break
    bench.leased = False  # the silence was meant
    raise Broken(f"the lease after {bench.lease_s + LAPSE_S:g} s of {what}", "held", "ended", rule)


def s8_close(bench: Bench) -> None:
    """RF is off after CLOSE"""
    bench.open()
    bench.rf_on()
    bench.close()
    require("RF after CLOSE", bench.hello().rf_on, False)


def s8_lapse(bench: Bench) -> None:
    """RF is off after a lapse"""
    bench.open()
    bench.rf_on()
    if not _lapses(bench, lambda: None):
        raise Untestable("its lease did not lapse")
    require("RF after the lease lapsed", bench.hello().rf_on, False)

"""Checks of rules S7 and S8, which take real time. Each one's docstring is what the report says has held."""

import time
from collections.abc import Callable

from beamrig_drivers.conformance.checker import LAPSE_S, Checker
from beamrig_drivers.conformance.raw_line import WRAP
from beamrig_drivers.conformance.verdicts import Untestable, Violation, require
from beamrig_drivers.transports.frames import Frame, encode
from beamrig_drivers.wire.messages import Op, Refusal


def _lapses(checker: Checker, meanwhile: Callable[[], object] | None) -> bool:
    """Whether the lease ends in time after one more request. Without `meanwhile` the line is silent."""
    sent = time.monotonic()
    checker.ask(Op.STATUS)
    due = time.monotonic() + checker.lease_s + LAPSE_S
    return _ends(checker, sent, due, meanwhile)


def _ends(checker: Checker, sent: float, due: float, meanwhile: Callable[[], object] | None) -> bool:
    while True:
        time.sleep(min(checker.lease_s / 16, 0.05) if meanwhile else max(due - time.monotonic(), 0))
        overdue = time.monotonic() >= due
        if not checker.hello().leased:
            lasted, checker.leased = time.monotonic() - sent, False
            if lasted < 0.95 * checker.lease_s:  # the allowance is for the device's oscillator
                raise Violation(
                    "the lease after the last request", f"{lasted:.2f} s", f"{checker.lease_s:g} s", "S7"
                )
            return True
        if overdue:
            return False
        if meanwhile:
            meanwhile()


def s7_lapse(checker: Checker, tries: int = 3) -> None:
    """new and resent requests renew it, nothing else does, and it ends on time"""

    def send_stale() -> Frame | None:
        polls.append(time.monotonic())
        checker.line.hello_after(encode(Op.STATUS, 0, checker.session, (checker.sequence - 1) % WRAP))
        return other_session()

    def other_session() -> Frame | None:
        return checker.send(Op.STATUS, b"", checker.session ^ 1, 1)

    polls: list[float] = []
    checker.open()
    ticket = checker.hello().ticket
    for step in ("a request within the lease", "a resend within the renewed lease"):
        time.sleep(0.55 * checker.lease_s)
        sent = time.monotonic()
        checker.ask(Op.STATUS, step=step)
        checker.sequence -= 1
    checker.sequence += 1
    if _ends(checker, sent, time.monotonic() + checker.lease_s + LAPSE_S, send_stale):
        if time.monotonic() - [sent, sent, *polls][-2] > 0.95 * checker.lease_s:  # it lapsed undisturbed
            if tries == 1:
                raise Untestable("this computer or the line is too slow for so short a lease")
            return s7_lapse(checker, tries - 1)
        require("the ticket's rise at a lapse", (checker.hello().ticket - ticket) % WRAP, 1, "S1")
        checker.ask(Op.STATUS, due=Refusal.NO_LEASE, step="STATUS after the lapse")
        return
    suspects: list[tuple[str, str, Callable[[], object] | None]] = [
        ("S7", "silence", None),
        ("S2", "HELLOs", checker.hello),
        ("S6", "another session's requests", other_session),
    ]
    rule, what = "S5", "stale requests"
    for suspect, name, meanwhile in suspects:
        checker.open()
        if not _lapses(checker, meanwhile):
            rule, what = suspect, name
            break
    checker.leased = False  # the silence was meant
    raise Violation(f"the lease after {checker.lease_s + LAPSE_S:g} s of {what}", "held", "ended", rule)


def s8_close(checker: Checker) -> None:
    """RF is off after CLOSE"""
    checker.open()
    checker.rf_on()
    checker.close()
    require("RF after CLOSE", checker.hello().rf_on, False)


def s8_lapse(checker: Checker) -> None:
    """RF is off after a lapse"""
    checker.open()
    checker.rf_on()
    if not _lapses(checker, lambda: None):
        raise Untestable("its lease did not lapse")
    require("RF after the lease lapsed", checker.hello().rf_on, False)

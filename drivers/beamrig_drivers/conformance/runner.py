"""Runs every check, in each direction that the device has, and leaves it with RF off and no lease."""

import contextlib
import re
from collections.abc import Callable
from typing import NamedTuple

from beamrig_drivers.conformance import bands, beams, captures, framing, leases, sessions
from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.raw_line import RawLine
from beamrig_drivers.conformance.verdicts import (
    NEEDS_RF,
    RULES,
    Inapplicable,
    Untestable,
    Verdict,
    Violation,
    require,
)
from beamrig_drivers.transports.base import Transport, TransportError
from beamrig_drivers.wire.messages import VERSION, Hello, ProtocolError
from beamrig_profiles import DeviceError

Check = Callable[[Checker], None]
_ONE_DIRECTION = re.compile(r"f\d|s[1-7]|o[34]")
_TRIES = 3


class ConformanceReport(NamedTuple):
    """`hello` is None if it was malformed. `left_off`: the device's last word was that RF is off."""

    hello: Hello | None
    verdicts: list[Verdict]
    left_off: bool


def _checks(rule: str) -> list[Check]:
    """The checks of rule T1 are the functions named t1_*."""
    modules = (framing, sessions, leases, beams, captures, bands)
    prefix = f"{rule.lower()}_"
    return [check for module in modules for name, check in vars(module).items() if name.startswith(prefix)]


def _first_hello(line: RawLine) -> Hello:
    transport = line.transport
    reply = line.hello_after()
    if reply is None:
        heard = "nothing came"
        if line.raw:
            heard = f"what came is no reply by F1 and F2, and ends {line.raw[-24:].hex(' ')}"
        raise DeviceError(
            f'{transport.uri} did not answer "hello" within {transport.timeout_s:g} s: {heard}; {transport.advice}'
        )
    require("the status of the reply to HELLO", reply.status, 0, "S2")
    try:
        hello = Hello.unpack(reply.body)
    except ProtocolError as error:
        if int.from_bytes(reply.body[:2], "little") > VERSION:
            raise DeviceError(f"{transport.uri} cannot be checked: {error}") from None
        raise Violation("HELLO", str(error).partition(";")[0], "the manual's hello", "S2") from None
    shape = hello.geometry
    sizes = shape.elements, shape.chains, shape.words_per_slot, shape.rx_gain_steps, len(hello.directions)
    widths = shape.phase_bits, shape.phase_bits + shape.gain_bits, shape.weight_bits, shape.adc_bits
    if not all(sizes) or not all(0 < bits <= 16 for bits in widths) or shape.rx_gain_steps >> 15:
        seen = f"directions {hello.directions} and {shape}"
        raise Violation("the hello", seen, "a direction, and a profile's sizes", "S2")
    if hello.leased:
        raise DeviceError(
            f"{transport.uri} is in use by another controller; stop that one or, if it was killed, "
            f"wait {hello.limits.lease_ms / 1000:g} s for its lease to lapse"
        )
    return hello


def _attempt(check: Check, checker: Checker) -> None:
    """A pause of this computer's can cost the lease, which looks like many faults; so those get more tries."""
    for left in reversed(range(_TRIES)):
        try:
            checker.release()
            return check(checker)
        except Violation as violation:
            if not left or violation.final or not checker.stalled():
                raise


def _note(notes: list[str], text: object) -> None:
    if str(text) not in notes:
        notes.append(str(text))


def _record(verdict: Verdict, violation: Violation, prefix: str = "") -> None:
    if verdict.step is None:
        verdict.step, verdict.seen, verdict.expected = (
            f"{prefix}{violation}",
            violation.seen,
            violation.expected,
        )


def _judge(verdict: Verdict, verdicts: dict[str, Verdict], checker: Checker) -> None:
    """Makes one rule's checks. It raises a final fault, once that is on record."""
    directions, inapplicable = checker.first.directions, list[str]()
    for checker.direction in directions[:1] if _ONE_DIRECTION.match(verdict.rule.lower()) else directions:
        for check in _checks(verdict.rule):
            try:
                _attempt(check, checker)
                _note(verdict.held, check.__doc__)
            except Inapplicable as why:
                _note(inapplicable, why)
            except Untestable as why:
                _note(verdict.untested, f"{check.__doc__} ({why})" if check.__doc__ else why)
                verdict.needs_rf |= str(why) == NEEDS_RF
            except Violation as violation:
                violation.rule = violation.rule or verdict.rule
                _record(
                    verdicts[violation.rule], violation, f"as {checker.direction}, " * (len(directions) > 1)
                )
                if violation.final:
                    raise
                if violation.rule != verdict.rule:
                    _note(verdict.untested, f"it needs {violation.rule}, which failed")
    if verdict.outcome == "skipped" and not verdict.untested:
        verdict.untested = inapplicable


def _leave(checker: Checker) -> bool:
    try:
        checker.release()
        if checker.hello().rf_on:  # it outlasted the lease, so only a new one can turn it off
            with contextlib.suppress(Violation):
                checker.open()
            checker.release()
        return not checker.hello().rf_on
    except (Violation, TransportError):
        return False


def conform(
    transport: Transport, allow_rf: bool = False, rules: tuple[str, ...] = tuple(RULES)
) -> ConformanceReport:
    """Checks those rules. RF is never turned on without `allow_rf`."""
    verdicts = {rule: Verdict(rule, title) for rule, title in RULES.items()}
    line, checker, left_off = RawLine(transport), None, False
    try:
        transport.open()
        checker = Checker(line, _first_hello(line), allow_rf)
        for rule in rules:
            _judge(verdicts[rule], verdicts, checker)
    except Violation as violation:
        _record(verdicts[violation.rule], violation)
        for verdict in verdicts.values():
            if verdict.outcome == "skipped" and not verdict.untested:
                verdict.untested.append(f"nothing could be checked after {violation.rule} failed")
    except TransportError as error:
        raise DeviceError(f"{transport.uri} cannot be reached: {error}") from None
    finally:
        try:
            left_off = checker is not None and _leave(checker)
        finally:
            transport.close()
    if rules == tuple(RULES) and not (checker and checker.first.band.wide):  # version 1 has no such rules
        rules = tuple(rule for rule in rules if not rule.startswith("B"))
    shown = [verdict for verdict in verdicts.values() if verdict.rule in rules or verdict.step]
    return ConformanceReport(checker.first if checker else None, shown, left_off)

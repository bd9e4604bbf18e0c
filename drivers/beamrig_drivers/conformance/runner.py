"""Runs every check, in each direction that the device has, and leaves it with RF off and no lease."""

import contextlib
import re
from collections.abc import Callable
from typing import NamedTuple

from beamrig_drivers.conformance import beams, captures, framing, lapses, sessions
from beamrig_drivers.conformance.bench import Bench
from beamrig_drivers.conformance.line import Line
from beamrig_drivers.conformance.verdicts import (
    NEEDS_RF,
    RULES,
    Broken,
    Inapplicable,
    Untestable,
    Verdict,
    require,
)
from beamrig_drivers.transports.base import Link, LinkError
from beamrig_drivers.wire.messages import VERSION, Hello, Malformed
from beamrig_profiles import DeviceError

Check = Callable[[Bench], None]
_ONE_DIRECTION = re.compile(r"f\d|s[1-7]|o[34]")
_TRIES = 3


class Report(NamedTuple):
    """`hello` is None if it was malformed. `left_off`: the device's last word was that RF is off."""

    hello: Hello | None
    verdicts: list[Verdict]
    left_off: bool


def _checks(rule: str) -> list[Check]:
    """The checks of rule T1 are the functions named t1_*."""
    modules = (framing, sessions, lapses, beams, captures)
    prefix = f"{rule.lower()}_"
    return [check for module in modules for name, check in vars(module).items() if name.startswith(prefix)]


def _first_hello(line: Line) -> Hello:
    link = line.link
    reply = line.hello_after()
    if reply is None:
        heard = "nothing came"
        if line.raw:
            heard = f"what came is no reply by F1 and F2, and ends {line.raw[-24:].hex(' ')}"
        raise DeviceError(
            f'{link.uri} did not answer "hello" within {link.patience_s:g} s: {heard}; {link.advice}'
        )
    require("the status of the reply to HELLO", reply.status, 0, "S2")
    try:
        hello = Hello.unpack(reply.body)
    except Malformed as error:
        if int.from_bytes(reply.body[:2], "little") > VERSION:
            raise DeviceError(f"{link.uri} cannot be checked: {error}") from None
        raise Broken("HELLO", str(error).partition(";")[0], "the manual's hello", "S2") from None
    shape = hello.geometry
    sizes = shape.elements, shape.chains, shape.words_per_slot, shape.rx_gain_steps, len(hello.directions)
    widths = shape.phase_bits, shape.phase_bits + shape.gain_bits, shape.weight_bits, shape.adc_bits
    if not all(sizes) or not all(0 < bits <= 16 for bits in widths) or shape.rx_gain_steps >> 15:
        seen = f"directions {hello.directions} and {shape}"
        raise Broken("the hello", seen, "a direction, and a profile's sizes", "S2")
    if hello.leased:
        raise DeviceError(
            f"{link.uri} is in use by another controller; stop that one or, if it was killed, "
            f"wait {hello.limits.lease_ms / 1000:g} s for its lease to lapse"
        )
    return hello


def _attempt(check: Check, bench: Bench) -> None:
    """A pause of this computer's can cost the lease, which looks like many faults; so those get more tries."""
    for left in reversed(range(_TRIES)):
        try:
            bench.release()
            return check(bench)
        except Broken as broken:
            if not left or broken.final or not bench.stalled():
                raise


def _note(notes: list[str], text: object) -> None:
    if str(text) not in notes:
        notes.append(str(text))


def _blame(verdict: Verdict, broken: Broken, prefix: str = "") -> None:
    if verdict.step is None:
        verdict.step, verdict.seen, verdict.expected = f"{prefix}{broken}", broken.seen, broken.expected


def _judge(verdict: Verdict, verdicts: dict[str, Verdict], bench: Bench) -> None:
    """Makes one rule's checks. It raises a final fault, once that is on record."""
    directions, inapplicable = bench.first.directions, list[str]()
    for bench.direction in directions[:1] if _ONE_DIRECTION.match(verdict.rule.lower()) else directions:
        for check in _checks(verdict.rule):
            try:
                _attempt(check, bench)
                _note(verdict.held, check.__doc__)
            except Inapplicable as why:
                _note(inapplicable, why)
            except Untestable as why:
                _note(verdict.untested, f"{check.__doc__} ({why})" if check.__doc__ else why)
                verdict.needs_rf |= str(why) == NEEDS_RF
            except Broken as broken:
                broken.rule = broken.rule or verdict.rule
                _blame(verdicts[broken.rule], broken, f"as {bench.direction}, " * (len(directions) > 1))
                if broken.final:
                    raise
                if broken.rule != verdict.rule:
                    _note(verdict.untested, f"it needs {broken.rule}, which failed")
    if verdict.outcome == "skipped" and not verdict.untested:
        verdict.untested = inapplicable


def _leave(bench: Bench) -> bool:
    try:
        bench.release()
        if bench.hello().rf_on:  # it outlasted the lease, so only a new one can turn it off
            with contextlib.suppress(Broken):
                bench.open()
            bench.release()
        return not bench.hello().rf_on
    except (Broken, LinkError):
        return False


def conform(link: Link, allow_rf: bool = False, rules: tuple[str, ...] = tuple(RULES)) -> Report:
    """Checks those rules. RF is never turned on without `allow_rf`."""
    verdicts = {rule: Verdict(rule, title) for rule, title in RULES.items()}
    line, bench, left_off = Line(link), None, False
    try:
        link.open()
        bench = Bench(line, _first_hello(line), allow_rf)
        for rule in rules:
            _judge(verdicts[rule], verdicts, bench)
    except Broken as broken:
        _blame(verdicts[broken.rule], broken)
        for verdict in verdicts.values():
            if verdict.outcome == "skipped" and not verdict.untested:
                verdict.untested.append(f"nothing could be checked after {broken.rule} failed")
    except LinkError as error:
        raise DeviceError(f"{link.uri} cannot be reached: {error}") from None
    finally:
        try:
            left_off = bench is not None and _leave(bench)
        finally:
            link.close()
    shown = [verdict for verdict in verdicts.values() if verdict.rule in rules or verdict.step]
    return Report(bench.first if bench else None, shown, left_off)

"""Checks of rules B1 to B3, of version 2. Each one's docstring is what the report says has held."""

from beamrig_drivers.conformance.checker import Checker
from beamrig_drivers.conformance.verdicts import Violation, require
from beamrig_drivers.wire.messages import FIELDS, HELLO_BYTES, Op, Refusal


def b1_hello(checker: Checker) -> None:
    """a HELLO that names no version gets version 1's, and one that names a later version gets version 2's"""
    checker.need_band()
    checker.open()
    for body, version in ((b"", 1), (b"\1\0", 1), (b"\2\0\0", 1), (b"\2\0", 2), (b"\0\1", 2)):
        step = f"HELLO with the body '{body.hex(' ')}'"
        reply = checker.raw(Op.HELLO, body, step=step)
        seen = int.from_bytes(reply[:2], "little"), len(reply)
        require(f"the version and length of the reply to {step}", seen, (version, HELLO_BYTES[version]))


def b1_lease(checker: Checker) -> None:
    """a lease of version 1 is granted, and does not know BAND"""
    fields = checker.need_band()
    checker.open(version=1)
    checker.ask(Op.BAND, *fields, due=Refusal.UNKNOWN, step="BAND in a lease of version 1")


def b2_taken(checker: Checker) -> None:
    """the hello's band is taken, with bursts no longer than before, but not once a slot is loaded"""
    most, before = checker.open_band(), checker.limits.burst_slots
    if most > before or bool(most) != bool(before):
        raise Violation("burst_slots in BAND's reply", most, f"{min(before, 1)} to {before}")
    checker.play(Op.LOAD, checker.schedule())
    checker.ask(Op.BAND, *checker.need_band(), due=Refusal.NOT_READY, step="BAND after LOAD")


def b2_refusals(checker: Checker) -> None:
    """no band and too many subcarriers are refused, and leave it on one tone"""
    subcarriers, width_hz = checker.need_band()
    checker.open()
    wrong = [(0, width_hz, Refusal.RANGE), (1, width_hz, Refusal.RANGE), (subcarriers, 0, Refusal.RANGE)]
    if subcarriers < 0xFFFF:
        wrong.append((subcarriers + 1, width_hz, Refusal.UNSUPPORTED))
    for *fields, due in wrong:
        step = "BAND of {} subcarriers over {} Hz".format(*fields)
        checker.raw(Op.BAND, FIELDS[Op.BAND].pack(*fields), due, step)
    if checker.transmits:
        checker.play(
            Op.LOAD, checker.schedule(drive=checker.weights()), step="a drive on one tone after them"
        )


def b3_drive(checker: Checker) -> None:
    """a drive has every subcarrier's weights, and each is checked"""
    checker.need(end="tx")
    ops = (Op.LOAD, Op.ARM) if checker.open_band() else (Op.LOAD,)
    lower, half = checker.weights() * (checker.subcarriers - 1), 1 << checker.geometry.weight_bits - 1
    drives = [
        ("on every subcarrier", lower + checker.weights(half - 1), None),
        ("on one subcarrier too few", lower, Refusal.LENGTH),
    ]
    if half < 1 << 15:
        drives.append(
            ("that is too large on the last subcarrier", lower + checker.weights(half), Refusal.RANGE)
        )
    for op in ops:
        for what, drive, due in drives:
            checker.play(op, checker.schedule(drive=drive), due, f"{op.name} with a drive {what}")

"""Checks of rules T1 to T6 and L1 to L6. Each one's docstring is what the report says has held."""

from struct import pack

from beamrig_drivers.conformance.checker import TOP_LEVEL, Checker
from beamrig_drivers.conformance.verdicts import Untestable, require
from beamrig_drivers.wire.messages import Op, Refusal

_FILL_S, _FILL_FRAMES = 5, 5000


def _players(checker: Checker) -> tuple[Op, ...]:
    return (Op.LOAD, Op.ARM) if checker.limits.burst_slots else (Op.LOAD,)


def _commits(checker: Checker) -> list[tuple[Op, bytes, tuple[int, ...]]]:
    """A sound commit of each kind that the device has."""
    schedule = checker.schedule()
    store = [(Op.STORE, checker.record(0), ())] if checker.geometry.table_depth else []
    return [*store, *((op, schedule.data, tuple(schedule[1:])) for op in _players(checker))]


def t1_offsets(checker: Checker) -> None:
    """offset 0 starts afresh, and a wrong one gets STAGING and empties the buffer"""
    checker.open()
    for offset in (1, 3, 0xFFFFFFFF):
        checker.stage(b"ab")
        checker.raw(Op.STAGE, pack("<I", offset) + b"cd", Refusal.STAGING, f"STAGE at {offset} after 2 bytes")
        checker.ask(Op.STAGE, 2, due=Refusal.STAGING, step="STAGE at 2 after a wrong offset")
    for op, data, fields in _commits(checker):
        checker.stage(b"old")
        checker.stage(data[:3])
        checker.commit(
            op, data, *fields, staged=3, step=f"{op.name} of data staged in parts, over older data"
        )
        checker.ask(op, 1, 0, *fields, due=Refusal.STAGING, step=f"{op.name} at a wrong offset")


def t1_room(checker: Checker) -> None:
    """it stages stage_bytes, and not a byte more"""
    room = checker.limits.stage_bytes
    if room * checker.line.transport.byte_s > _FILL_S or room > _FILL_FRAMES * checker.body_bytes:
        raise Untestable(f"filling {room:,} bytes would take too long on this line")
    checker.open()
    checker.stage(bytes(room))
    checker.raw(Op.STAGE, pack("<I", room) + b"x", Refusal.STAGING, "a byte past stage_bytes")
    checker.ask(Op.STAGE, room, due=Refusal.STAGING, step="STAGE at the old offset after an overflow")


def t2_checksum(checker: Checker) -> None:
    """a wrong CRC gets CHECKSUM, and nothing is done"""
    checker.open()
    for op, data, fields in _commits(checker):
        for flip in (1, 1 << 31):
            checker.commit(
                op, data, *fields, flip=flip, due=Refusal.CHECKSUM, step=f"{op.name} with a wrong CRC"
            )
    require("the slot counter after wrong CRCs", checker.status().slots, 0)
    if checker.geometry.table_depth:
        checker.holds(0, False, "RECALL after a STORE with a wrong CRC")


def t3_emptied(checker: Checker) -> None:
    """it is empty after a commit, good or bad, and staging alone does nothing"""
    checker.open()
    if checker.geometry.table_depth:
        checker.stage(checker.record(0))
        checker.holds(0, False, "RECALL of a record that is only staged")
    for op, data, fields in _commits(checker):
        for flip, due in ((0, None), (1, Refusal.CHECKSUM)):
            checker.commit(op, data, *fields, flip=flip, due=due)
            step = f"STAGE at the end of a {'refused' if due else 'committed'} {op.name}"
            checker.ask(Op.STAGE, len(data), due=Refusal.STAGING, step=step)


def t4_records(checker: Checker) -> None:
    """whole records within table_depth are stored, and no others"""
    checker.open()
    depth, record = checker.geometry.table_depth, checker.record(0)
    wrong = Refusal.LENGTH if depth else (Refusal.LENGTH, Refusal.RANGE)
    for data in (b"", record[:-1], record + b"\0"):
        checker.commit(
            Op.STORE, data, due=wrong, step=f"STORE of {len(data)} bytes, a record being {len(record)}"
        )
    for entry in (depth, 0xFFFF):
        checker.commit(Op.STORE, checker.record(entry), due=Refusal.RANGE, step=f"STORE in entry {entry}")
    entries = [depth - 1, 0, 0][: checker.limits.stage_bytes // len(record)] if depth else []
    if entries:
        checker.commit(Op.STORE, b"".join(map(checker.record, entries)), step=f"STORE in entries {entries}")
    for entry in entries:
        checker.holds(entry, True, f"RECALL of entry {entry} after its STORE")


def t4_content(checker: Checker) -> None:
    checker.need(table=1)
    raise Untestable("which beam an entry holds shows only on the air")


def t5_codes(checker: Checker) -> None:
    """the extreme states, weights and drives are taken, and those beyond get RANGE"""
    checker.open()
    states, half = (
        1 << checker.geometry.phase_bits + checker.geometry.gain_bits,
        1 << checker.geometry.weight_bits - 1,
    )
    weights: list[tuple[int, Refusal | None]] = [(half - 1, None), (-half, None)]
    if checker.geometry.weight_bits < 16:
        weights += [(half, Refusal.RANGE), (-half - 1, Refusal.RANGE)]
    beams = [(f"a weight of {weight}", checker.beam(weight=weight), due) for weight, due in weights]
    beams.append((f"a state of {states - 1}", checker.beam(states - 1), None))
    if states not in (1 << 8, 1 << 16):
        beams.append((f"a state of {states}", checker.beam(states), Refusal.RANGE))
    for what, beam, due in beams:
        if checker.geometry.table_depth:
            checker.commit(Op.STORE, checker.record(0, beam), due=due, step=f"STORE with {what}")
        for op in _players(checker):
            checker.play(op, checker.schedule(beam=beam), due, f"{op.name} with {what}")
    for weight, due in weights if checker.transmits else ():
        checker.play(
            Op.LOAD, checker.schedule(drive=checker.weights(weight)), due, f"LOAD with a drive of {weight}"
        )


def t6_whole(checker: Checker) -> None:
    """a bad second record keeps the first out of the table"""
    checker.need(table=1, room=2 * len(checker.record(0)))
    checker.open()
    data = checker.record(0) + checker.record(checker.geometry.table_depth)
    checker.commit(Op.STORE, data, due=Refusal.RANGE)
    checker.holds(0, False, "RECALL of a refused STORE's first record")


def l1_counts(checker: Checker) -> None:
    """wrong lengths get LENGTH, and wrong counts RANGE"""
    checker.open()
    schedule, either = checker.schedule(), (Refusal.RANGE, Refusal.LENGTH)
    for op in _players(checker):
        for what, wrong in {
            "a byte too few": schedule._replace(data=schedule.data[:-1]),
            "a byte too many": schedule._replace(data=schedule.data + b"\0"),
            "more beams than it brings": schedule._replace(beams=0xFFFF),
        }.items():
            checker.play(op, wrong, Refusal.LENGTH, f"{op.name} with {what}")
        checker.play(op, checker.schedule([]), Refusal.RANGE, f"{op.name} of no slots")
        driven = checker.schedule(drive=checker.weights())._replace(drive=2)
        checker.play(op, driven, (*either, Refusal.UNSUPPORTED), f"{op.name} with drive 2")
        most = 1 if op == Op.LOAD else checker.limits.burst_slots
        for slots, due in ((most, None), (most + 1, Refusal.RANGE)):
            long = checker.schedule([0] * slots)
            if slots <= 0xFFFF and len(long.data) <= checker.limits.stage_bytes:
                checker.play(op, long, due, f"{op.name} of {slots} slots")


def l2_slots(checker: Checker) -> None:
    """entries and levels out of range, empty entries and what it cannot do are refused, in any slot"""
    checker.open()
    depth = checker.geometry.table_depth
    low, high = (-TOP_LEVEL, TOP_LEVEL) if checker.transmits else (0, checker.geometry.rx_gain_steps - 1)
    if depth > 1:
        checker.commit(Op.STORE, checker.record(0))
    for op in _players(checker):
        ahead = (
            [0] if op == Op.ARM and checker.limits.burst_slots > 1 else []
        )  # the fault is in the last slot
        checker.play(op, checker.schedule([*ahead, 1]), Refusal.RANGE, f"{op.name} of a beam that it lacks")
        for level, due in ((high + 1, Refusal.RANGE), (low - 1, Refusal.RANGE), (high, None), (low, None)):
            checker.play(op, checker.schedule([*ahead, 0], level=level), due, f"{op.name} at level {level}")
        ahead = ahead if depth > 1 else []
        checker.play(
            op, checker.schedule([*ahead, depth], beam=b""), Refusal.RANGE, f"{op.name} of entry {depth}"
        )
        if depth:
            empty = checker.schedule([*ahead, depth - 1], beam=b"")
            checker.play(op, empty, Refusal.EMPTY, f"{op.name} of an entry never stored")
        if not checker.transmits:
            checker.play(
                op, checker.schedule(drive=checker.weights()), Refusal.UNSUPPORTED, f"{op.name} with a drive"
            )
    if not checker.limits.burst_slots:
        checker.play(
            Op.ARM, checker.schedule(), (Refusal.UNSUPPORTED, Refusal.RANGE), "ARM with no burst_slots"
        )


def l3_load(checker: Checker) -> None:
    """it is taken with RF off, spares the table, and counts on a transmitter alone"""
    checker.open()
    for count in (1, 2):
        checker.play(Op.LOAD, checker.schedule(), step="LOAD of a direct beam")
        require(f"the slot counter after {count} LOADs", checker.status().slots, count * checker.transmits)
    if checker.geometry.table_depth:
        checker.holds(0, False, "RECALL after a direct LOAD")
        checker.commit(Op.STORE, checker.record(0))
        checker.play(Op.LOAD, checker.schedule(beam=b""), step="LOAD of a table entry")


def l4_recall(checker: Checker) -> None:
    """it acts as a LOAD, and spares the staging buffer"""
    checker.need(table=1)
    checker.open()
    checker.commit(Op.STORE, checker.record(0))
    checker.stage(b"ab")
    checker.holds(0, True, "RECALL")
    require("the slot counter after RECALL", checker.status().slots, int(checker.transmits))
    checker.ask(Op.STAGE, 2, step="STAGE after RECALL")
    checker.ask(
        Op.RECALL,
        checker.geometry.table_depth,
        checker.level,
        due=Refusal.RANGE,
        step="RECALL past the table",
    )
    checker.ask(Op.RECALL, 0, checker.level - 1, due=Refusal.RANGE, step="RECALL below the lowest level")


def l5_arm(checker: Checker) -> None:
    """it counts no slot before the trigger"""
    checker.need(burst=1)
    checker.open()
    checker.play(Op.ARM, checker.schedule(), step="ARM")
    require("the slot counter after ARM", checker.status().slots, 0)


def l5_pulses(checker: Checker) -> None:
    checker.need(burst=1, end="tx")
    raise Untestable("pulses need a receiver on the trigger line: beamrig run counts them")


def l6_staging(checker: Checker) -> None:
    """an armed device takes a STAGE, and a new schedule"""
    checker.need(burst=1)
    checker.open()
    checker.play(Op.ARM, checker.schedule())
    checker.raw(Op.STAGE, bytes(4) + b"\xff" * 8, step="STAGE while armed")
    checker.play(Op.ARM, checker.schedule(), step="ARM after that")

"""Checks of rules T1 to T6 and L1 to L6. Each one's docstring is what the report says has held."""

from struct import pack

from beamrig_drivers.conformance.bench import TOP_LEVEL, Bench
from beamrig_drivers.conformance.verdicts import Untestable, require
from beamrig_drivers.wire.messages import Op, Refusal

_FILL_S, _FILL_FRAMES = 5, 5000


def _players(bench: Bench) -> tuple[Op, ...]:
    return (Op.LOAD, Op.ARM) if bench.limits.burst_slots else (Op.LOAD,)


def _commits(bench: Bench) -> list[tuple[Op, bytes, tuple[int, ...]]]:
    """A sound commit of each kind that the device has."""
    plan = bench.plan()
    store = [(Op.STORE, bench.record(0), ())] if bench.shape.table_depth else []
    return [*store, *((op, plan.data, tuple(plan[1:])) for op in _players(bench))]


def t1_offsets(bench: Bench) -> None:
    """offset 0 starts afresh, and a wrong one gets STAGING and empties the buffer"""
    bench.open()
    for offset in (1, 3, 0xFFFFFFFF):
        bench.stage(b"ab")
        bench.raw(Op.STAGE, pack("<I", offset) + b"cd", Refusal.STAGING, f"STAGE at {offset} after 2 bytes")
        bench.ask(Op.STAGE, 2, due=Refusal.STAGING, step="STAGE at 2 after a wrong offset")
    for op, data, fields in _commits(bench):
        bench.stage(b"old")
        bench.stage(data[:3])
        bench.commit(op, data, *fields, staged=3, step=f"{op.name} of data staged in parts, over older data")
        bench.ask(op, 1, 0, *fields, due=Refusal.STAGING, step=f"{op.name} at a wrong offset")


def t1_room(bench: Bench) -> None:
    """it stages stage_bytes, and not a byte more"""
    room = bench.limits.stage_bytes
    if room * bench.line.link.byte_s > _FILL_S or room > _FILL_FRAMES * bench.body_bytes:
        raise Untestable(f"filling {room:,} bytes would take too long on this line")
    bench.open()
    bench.stage(bytes(room))
    bench.raw(Op.STAGE, pack("<I", room) + b"x", Refusal.STAGING, "a byte past stage_bytes")
    bench.ask(Op.STAGE, room, due=Refusal.STAGING, step="STAGE at the old offset after an overflow")


def t2_checksum(bench: Bench) -> None:
    """a wrong CRC gets CHECKSUM, and nothing is done"""
    bench.open()
    for op, data, fields in _commits(bench):
        for flip in (1, 1 << 31):
            bench.commit(
                op, data, *fields, flip=flip, due=Refusal.CHECKSUM, step=f"{op.name} with a wrong CRC"
            )
    require("the slot counter after wrong CRCs", bench.status().slots, 0)
    if bench.shape.table_depth:
        bench.holds(0, False, "RECALL after a STORE with a wrong CRC")


def t3_emptied(bench: Bench) -> None:
    """it is empty after a commit, good or bad, and staging alone does nothing"""
    bench.open()
    if bench.shape.table_depth:
        bench.stage(bench.record(0))
        bench.holds(0, False, "RECALL of a record that is only staged")
    for op, data, fields in _commits(bench):
        for flip, due in ((0, None), (1, Refusal.CHECKSUM)):
            bench.commit(op, data, *fields, flip=flip, due=due)
            step = f"STAGE at the end of a {'refused' if due else 'committed'} {op.name}"
            bench.ask(Op.STAGE, len(data), due=Refusal.STAGING, step=step)


def t4_records(bench: Bench) -> None:
    """whole records within table_depth are stored, and no others"""
    bench.open()
    depth, record = bench.shape.table_depth, bench.record(0)
    wrong = Refusal.LENGTH if depth else (Refusal.LENGTH, Refusal.RANGE)
    for data in (b"", record[:-1], record + b"\0"):
        bench.commit(
            Op.STORE, data, due=wrong, step=f"STORE of {len(data)} bytes, a record being {len(record)}"
        )
    for entry in (depth, 0xFFFF):
        bench.commit(Op.STORE, bench.record(entry), due=Refusal.RANGE, step=f"STORE in entry {entry}")
    entries = [depth - 1, 0, 0][: bench.limits.stage_bytes // len(record)] if depth else []
    if entries:
        bench.commit(Op.STORE, b"".join(map(bench.record, entries)), step=f"STORE in entries {entries}")
    for entry in entries:
        bench.holds(entry, True, f"RECALL of entry {entry} after its STORE")


def t4_content(bench: Bench) -> None:
    bench.need(table=1)
    raise Untestable("which beam an entry holds shows only on the air")


def t5_codes(bench: Bench) -> None:
    """the extreme states, weights and drives are taken, and those beyond get RANGE"""
    bench.open()
    states, half = 1 << bench.shape.phase_bits + bench.shape.gain_bits, 1 << bench.shape.weight_bits - 1
    weights: list[tuple[int, Refusal | None]] = [(half - 1, None), (-half, None)]
    if bench.shape.weight_bits < 16:
        weights += [(half, Refusal.RANGE), (-half - 1, Refusal.RANGE)]
    beams = [(f"a weight of {weight}", bench.beam(weight=weight), due) for weight, due in weights]
    beams.append((f"a state of {states - 1}", bench.beam(states - 1), None))
    if states not in (1 << 8, 1 << 16):
        beams.append((f"a state of {states}", bench.beam(states), Refusal.RANGE))
    for what, beam, due in beams:
        if bench.shape.table_depth:
            bench.commit(Op.STORE, bench.record(0, beam), due=due, step=f"STORE with {what}")
        for op in _players(bench):
            bench.play(op, bench.plan(beam=beam), due, f"{op.name} with {what}")
    for weight, due in weights if bench.transmits else ():
        bench.play(Op.LOAD, bench.plan(drive=bench.weights(weight)), due, f"LOAD with a drive of {weight}")


def t6_whole(bench: Bench) -> None:
    """a bad second record keeps the first out of the table"""
    bench.need(table=1, room=2 * len(bench.record(0)))
    bench.open()
    data = bench.record(0) + bench.record(bench.shape.table_depth)
    bench.commit(Op.STORE, data, due=Refusal.RANGE)
    bench.holds(0, False, "RECALL of a refused STORE's first record")


def l1_counts(bench: Bench) -> None:
    """wrong lengths get LENGTH, and wrong counts RANGE"""
    bench.open()
    plan, either = bench.plan(), (Refusal.RANGE, Refusal.LENGTH)
    for op in _players(bench):
        for what, wrong in {
            "a byte too few": plan._replace(data=plan.data[:-1]),
            "a byte too many": plan._replace(data=plan.data + b"\0"),
            "more beams than it brings": plan._replace(beams=0xFFFF),
        }.items():
            bench.play(op, wrong, Refusal.LENGTH, f"{op.name} with {what}")
        bench.play(op, bench.plan([]), Refusal.RANGE, f"{op.name} of no slots")
        driven = bench.plan(drive=bench.weights())._replace(drive=2)
        bench.play(op, driven, (*either, Refusal.UNSUPPORTED), f"{op.name} with drive 2")
        most = 1 if op == Op.LOAD else bench.limits.burst_slots
        for slots, due in ((most, None), (most + 1, Refusal.RANGE)):
            long = bench.plan([0] * slots)
            if slots <= 0xFFFF and len(long.data) <= bench.limits.stage_bytes:
                bench.play(op, long, due, f"{op.name} of {slots} slots")


def l2_slots(bench: Bench) -> None:
    """entries and levels out of range, empty entries and what it cannot do are refused, in any slot"""
    bench.open()
    depth = bench.shape.table_depth
    low, high = (-TOP_LEVEL, TOP_LEVEL) if bench.transmits else (0, bench.shape.rx_gain_steps - 1)
    if depth > 1:
        bench.commit(Op.STORE, bench.record(0))
    for op in _players(bench):
        ahead = [0] if op == Op.ARM and bench.limits.burst_slots > 1 else []  # the fault is in the last slot
        bench.play(op, bench.plan([*ahead, 1]), Refusal.RANGE, f"{op.name} of a beam that it lacks")
        for level, due in ((high + 1, Refusal.RANGE), (low - 1, Refusal.RANGE), (high, None), (low, None)):
            bench.play(op, bench.plan([*ahead, 0], level=level), due, f"{op.name} at level {level}")
        ahead = ahead if depth > 1 else []
        bench.play(op, bench.plan([*ahead, depth], beam=b""), Refusal.RANGE, f"{op.name} of entry {depth}")
        if depth:
            empty = bench.plan([*ahead, depth - 1], beam=b"")
            bench.play(op, empty, Refusal.EMPTY, f"{op.name} of an entry never stored")
        if not bench.transmits:
            bench.play(op, bench.plan(drive=bench.weights()), Refusal.UNSUPPORTED, f"{op.name} with a drive")
    if not bench.limits.burst_slots:
        bench.play(Op.ARM, bench.plan(), (Refusal.UNSUPPORTED, Refusal.RANGE), "ARM with no burst_slots")


def l3_load(bench: Bench) -> None:
    """it is taken with RF off, spares the table, and counts on a transmitter alone"""
    bench.open()
    for count in (1, 2):
        bench.play(Op.LOAD, bench.plan(), step="LOAD of a direct beam")
        require(f"the slot counter after {count} LOADs", bench.status().slots, count * bench.transmits)
    if bench.shape.table_depth:
        bench.holds(0, False, "RECALL after a direct LOAD")
        bench.commit(Op.STORE, bench.record(0))
        bench.play(Op.LOAD, bench.plan(beam=b""), step="LOAD of a table entry")


def l4_recall(bench: Bench) -> None:
    """it acts as a LOAD, and spares the staging buffer"""
    bench.need(table=1)
    bench.open()
    bench.commit(Op.STORE, bench.record(0))
    bench.stage(b"ab")
    bench.holds(0, True, "RECALL")
    require("the slot counter after RECALL", bench.status().slots, int(bench.transmits))
    bench.ask(Op.STAGE, 2, step="STAGE after RECALL")
    bench.ask(
        Op.RECALL, bench.shape.table_depth, bench.level, due=Refusal.RANGE, step="RECALL past the table"
    )
    bench.ask(Op.RECALL, 0, bench.level - 1, due=Refusal.RANGE, step="RECALL below the lowest level")


def l5_arm(bench: Bench) -> None:
    """it counts no slot before the trigger"""
    bench.need(burst=1)
    bench.open()
    bench.play(Op.ARM, bench.plan(), step="ARM")
    require("the slot counter after ARM", bench.status().slots, 0)


def l5_pulses(bench: Bench) -> None:
    bench.need(burst=1, end="tx")
    raise Untestable("pulses need a receiver on the trigger line: beamrig run counts them")


def l6_staging(bench: Bench) -> None:
    """an armed device takes a STAGE, and a new schedule"""
    bench.need(burst=1)
    bench.open()
    bench.play(Op.ARM, bench.plan())
    bench.raw(Op.STAGE, bytes(4) + b"\xff" * 8, step="STAGE while armed")
    bench.play(Op.ARM, bench.plan(), step="ARM after that")

"""The longest that a training can take over all data, from its strategy's outline."""

from functools import partial
from typing import NamedTuple

import numpy as np

from beamrig.link.plan import Plan
from beamrig.protocol.requests import Listen, Transmit
from beamrig.protocol.strategy import Outline, Round
from beamrig.sequencer.beam_table import BeamTable
from beamrig.timing.schedule import RECALLED, WRITTEN, ScheduleBuilder, TrainingSchedule
from beamrig_drivers.wire.messages import DeviceLimits
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Ints


class WorstCase(NamedTuple):
    """All that is known of a training before its first sample.

    opening: each end's first slots, whose bank fills its table at start-up; None if it starts by waiting.
    frame: for a frame of a track, whether each end has fixed beams. A bank is then in its table from earlier frames,
    and a last slot stands for loading the new weights.
    Below, `depths` are those of the two tables, and 0 writes each beam directly.
    """

    outline: Outline
    opening: tuple[Transmit | Listen | None, ...]
    frame: tuple[bool, ...] = ()

    @property
    def banks(self) -> tuple[int | None, int | None]:
        return self.outline.bs_bank, self.outline.ms_bank

    def absent(self, depths: tuple[int, ...]) -> list[float]:
        """For each end, the most beams that can be missing from its table; infinite if it makes new ones."""
        pairs = zip(self.banks, self.opening, strict=True)
        stored = [bank if first or self.frame else None for bank, first in pairs]
        return [
            0 if fixed or not depth else np.inf if bank is None else max(bank - depth, 0)
            for bank, depth, fixed in zip(stored, depths, self.frame or (False, False), strict=True)
        ]

    def schedule(self, depths: tuple[int, ...], builder: ScheduleBuilder) -> TrainingSchedule:
        """Every round at its longest, with no retaken slots."""
        for number, round_ in enumerate(self.outline.rounds):
            opening = [first for first in self.opening if first and len(first.rows) == round_.slots]
            if not number and len(opening) == len(depths):
                _play_opening(builder, opening, depths, round_)
            else:
                _play_worst(builder, round_, depths, self.absent(depths))
            if round_.feedback_bits is not None:
                builder.turn(round_.feedback_bits)
        builder.turn(self.outline.report_bits)
        if self.frame:
            bs, ms = (RECALLED if fixed else WRITTEN for fixed in self.frame)
            builder.play(1, bs, ms, (1, 1))
        return builder.schedule()


def worst_case(plan: Plan, mean_gain: float) -> WorstCase | None:
    """None for a strategy without an outline."""
    if (outline := plan.outline()) is None:
        return None
    requests = (half.request for half in plan.halves(0, mean_gain))
    return WorstCase(outline, tuple(r if isinstance(r, Transmit | Listen) else None for r in requests))


def _play(builder: ScheduleBuilder, count: int, depths: tuple[int, ...], round_: Round) -> None:
    (bs, ms), most = (RECALLED if depth else WRITTEN for depth in depths), DeviceLimits().burst_slots
    for size in (min(most, count - first) for first in range(0, count, most)):
        builder.play(size, bs, ms, (min(size, round_.bs_beams), min(size, round_.ms_beams)))


def _play_opening(
    builder: ScheduleBuilder, opening: list[Transmit | Listen], depths: tuple[int, ...], round_: Round
) -> None:
    """No sample can have shaped the first slots, so they are paged just as the sequencer will page them."""

    def store(side: int, entries: Ints, beams: Beams) -> None:
        builder.stored[side] += len(entries)

    tables = [(BeamTable(n, partial(store, side)), opening[side]) for side, n in enumerate(depths) if n]
    for table, first in tables:
        table.preload(first.beams)
    builder.stored, done = [0, 0], 0
    while done < round_.slots:
        count = min((table.reach(first.rows[done:]) for table, first in tables), default=round_.slots)
        for table, first in tables:
            table.entries(first.beams, first.rows[done : done + count])
        _play(builder, count, depths, round_)
        done += count


def _play_worst(
    builder: ScheduleBuilder, round_: Round, depths: tuple[int, ...], absent: list[float]
) -> None:
    """A round whose beams come in the worst order, and find the tables holding the wrong ones.

    A page is at least as long as the smallest table that overflows. That table takes a new beam in every
    slot; one that does not overflow takes each of the round's beams once.
    """
    beams = round_.bs_beams, round_.ms_beams
    overflowing = [depth for depth, used in zip(depths, beams, strict=True) if 0 < depth < used]
    page = max(min(overflowing, default=round_.slots), 1)
    for first in range(0, round_.slots, page):
        count = min(page, round_.slots - first)
        for side, (used, depth, missing) in enumerate(zip(beams, depths, absent, strict=True)):
            if 0 < depth < used:
                builder.stored[side] += int(min(count if first else depth, missing))
            elif missing and not first:  # between pages, it may drop a beam that the round still needs
                builder.stored[side] += used if overflowing else int(min(used, missing))
        _play(builder, count, depths, round_)

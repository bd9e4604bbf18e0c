"""The longest that a training can take over all data, from its strategy's outline."""

from functools import partial
from typing import NamedTuple

import numpy as np

from beamrig.experiment import EndName
from beamrig.experiment.emulator import Emulator
from beamrig.link.plan import Plan
from beamrig.protocol.requests import Listen, Transmit
from beamrig.protocol.strategy import Outline, Round
from beamrig.sequencer.beam_table import BeamTable
from beamrig.sequencer.exchange import start
from beamrig.timing.schedule import Loading, Script, ScriptWriter
from beamrig.timing.timeline import ENDS
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Ints


class WorstCaseSchedule(NamedTuple):
    """All that is known of a training before its first sample.

    opening: each end's first slots, whose bank fills its table at start-up; None if it starts by waiting.
    """

    outline: Outline
    opening: tuple[Transmit | Listen | None, ...]

    @property
    def banks(self) -> tuple[int | None, int | None]:
        return self.outline.bs_bank, self.outline.ms_bank

    def absent(self, depths: tuple[int, ...]) -> list[float]:
        """For each end, the most beams that can be missing from its table; infinite if it makes new ones."""
        return [
            0 if not depth else np.inf if bank is None or first is None else max(bank - depth, 0)
            for bank, first, depth in zip(self.banks, self.opening, depths, strict=True)
        ]


def prospect_of(plan: Plan, mean_gain: float) -> WorstCaseSchedule | None:
    """None for a strategy without an outline."""
    outline = plan.outline()
    if outline is None:
        return None
    strategy, setup = plan.strategy(), plan.setup(0, mean_gain)
    requests = (half.request for half in start(strategy.bs(setup), strategy.ms(setup)))
    return WorstCaseSchedule(
        outline, tuple(r if isinstance(r, Transmit | Listen) else None for r in requests)
    )


def worst_script(prospect: WorstCaseSchedule, depths: tuple[int, ...], faults: Emulator) -> Script:
    """Every round at its longest, with no retaken slots. `depths` are the tables', and 0 writes directly."""
    writer, absent = ScriptWriter(faults), prospect.absent(depths)
    loadings = [Loading.RECALLED if depth else Loading.WRITTEN for depth in depths]
    for number, round_ in enumerate(prospect.outline.rounds):
        opening = [first for first in prospect.opening if first and len(first.rows) == round_.slots]
        if not number and len(opening) == len(ENDS):
            _play_opening(writer, opening, depths, loadings)
        else:
            _play_worst(writer, round_, depths, absent, loadings)
        if round_.feedback_bits is not None:
            writer.turn(round_.feedback_bits)
    writer.turn(prospect.outline.report_bits)
    return writer.script()


def _play_opening(
    writer: ScriptWriter, opening: list[Transmit | Listen], depths: tuple[int, ...], loadings: list[Loading]
) -> None:
    """No sample can have shaped the first slots, so they are paged just as the sequencer will page them."""

    def store(end: EndName, entries: Ints, beams: Beams) -> None:
        writer.store(end, len(entries))

    tables = [
        (BeamTable(depth, partial(store, end)), first)
        for end, depth, first in zip(ENDS, depths, opening, strict=True)
        if depth
    ]
    for table, first in tables:
        table.preload(first.beams)
    writer.start()
    done, total = 0, len(opening[0].rows)
    while done < total:
        count = min((table.reach(first.rows[done:]) for table, first in tables), default=total)
        for table, first in tables:
            table.entries(first.beams, first.rows[done : done + count])
        writer.play(count, loadings[0], loadings[1])
        done += count


def _play_worst(
    writer: ScriptWriter, round_: Round, depths: tuple[int, ...], absent: list[float], loadings: list[Loading]
) -> None:
    """A round whose beams come in the worst order, and find the tables holding the wrong ones.

    A page is at least as long as the smallest table that overflows. That table takes a new beam in every
    slot; one that does not overflow takes each of the round's beams once.
    """
    beams = round_.bs_beams, round_.ms_beams
    overflows = [0 < depth < count for depth, count in zip(depths, beams, strict=True)]
    page = min((depth for depth, over in zip(depths, overflows, strict=True) if over), default=round_.slots)
    for first in range(0, round_.slots, max(page, 1)):
        count = min(page, round_.slots - first)
        for end, used, depth, missing, over in zip(ENDS, beams, depths, absent, overflows, strict=True):
            if over:
                writer.store(end, int(min(count if first else depth, missing)))
            elif missing and not first:  # between pages, it may drop a beam that the round still needs
                writer.store(end, used if any(overflows) else int(min(used, missing)))
        writer.play(count, loadings[0], loadings[1])

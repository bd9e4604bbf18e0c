"""The time that the host's serial lines add to a training, from the bytes that docs/reference/wire.md lays out.

One request is in flight at a time, so the times of both boards' lines add. A request costs its own bytes and
its reply's, at ten bits each, and the latency once. A burst takes ARM at both ends, CAPTURE, as many READs as
its samples need, and the BS's STATUS. A stepped slot takes the same with RECALL or LOAD in place of ARM.
A text board takes its own lines instead, and a single antenna opposite it takes nothing.
"""

from typing import NamedTuple

import numpy as np

from beamrig.timing.schedule import RECALLED, SILENT, WRITTEN, TrainingSchedule
from beamrig.timing.text_lines import Traffic, beam_traffic, detector_of, reading_traffic, switch_traffic
from beamrig_drivers.transports.frames import OVERHEAD, encoded_bytes
from beamrig_drivers.wire.messages import CAPTURE_REPLY, FIELDS, STATUS_REPLY, DeviceLimits, Op
from beamrig_drivers.wire.payloads import PayloadLayout
from beamrig_drivers.wire.session import body_bytes
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.band import ONE_TONE, Band


class HostTimes(NamedTuple):
    """Each [run]: `arming` before it, `stepping` in each slot, `reading` after it. Each [turn]: `relaying`."""

    arming: Ints
    stepping: Ints
    reading: Ints
    relaying: Ints


class HostLink(NamedTuple):
    """Without a `baud`, bytes take no time, which makes every time a lower bound.

    Each of the band's subcarriers has its own words to read back.
    """

    baud: int | None = None
    latency_us: float = 0.0
    band: Band = ONE_TONE

    def times(self, schedule: TrainingSchedule, boards: tuple[Profile, Profile]) -> HostTimes:
        runs, turns, none = schedule.runs, schedule.turns, 0 * schedule.runs.slots
        if not (self.baud or self.latency_us):
            return HostTimes(none, none, none, 0 * turns.bits)
        bs, ms = (PayloadLayout(board, self.band) for board in boards)
        status = self._request(Op.STATUS, reply=STATUS_REPLY.size)
        slots = np.ones_like(none) if schedule.stepped else runs.burst
        before, each = np.zeros(len(slots)), np.zeros(len(slots))
        text = schedule.stepped and any(board.commands for board in boards)
        wired = [not (text and (board.commands or board.array.elements == 1)) for board in boards]
        switches = []
        for board, on_wire, layout, loading, stored, written in (
            (boards[0], wired[0], bs, runs.bs, runs.bs_stored, runs.bs_written),
            (boards[1], wired[1], ms, runs.ms, runs.ms_stored, runs.ms_written),
        ):
            switches.append(self._request(Op.SET_RF) if on_wire else self._lines(switch_traffic(board)))
            if not on_wire:
                each += (loading != SILENT) * self._lines(beam_traffic(board))
                continue
            before += (stored > 0) * self._staged(Op.STORE, stored * layout.record_bytes)
            slot_bytes = layout.slot_bytes(False, False)
            beams = loading == WRITTEN if schedule.stepped else written
            armed = self._staged(
                Op.ARM, slots * slot_bytes + beams * (layout.slot_bytes(True, False) - slot_bytes)
            )
            recalled = schedule.stepped & (loading == RECALLED)
            each += (loading != SILENT) * (slots > 0) * np.where(recalled, self._request(Op.RECALL), armed)
        # RF goes on at both ends, and off at the BS while it is silent; the clock is read as the training starts.
        before += np.diff(runs.bs != SILENT, prepend=False) * switches[0]
        before[:1] += switches[1] + status * wired[1]
        samples = CAPTURE_REPLY.size + slots * ms.result_bytes(1, stamped=False)
        reads = (samples - 1) // self._body_bytes
        taking = self._request(Op.CAPTURE, reply=samples) + reads * self._request(Op.READ) + status
        if text and (detector := detector_of(boards)):
            taking = self._lines(reading_traffic(detector))
        relaying = np.full(len(turns.bits), self._request(Op.TURN) * any(wired))
        if schedule.stepped:
            return HostTimes(*map(_ticks, (before, each + taking, none, relaying)))
        starts, after = np.flatnonzero(slots), np.zeros(len(slots))
        after[np.append(starts[1:], len(slots))[: len(starts)] - 1] = taking[
            starts
        ]  # at each burst's last run
        return HostTimes(*map(_ticks, (before + each, none, after, relaying)))

    @property
    def _byte_s(self) -> float:
        return 10 / self.baud if self.baud else 0.0

    @property
    def _body_bytes(self) -> int:
        return body_bytes(DeviceLimits(), self._byte_s)

    def _request(self, op: Op, data: Ints | int = 0, reply: Ints | int = 0) -> Real:
        """COBS adds up to a byte in 254 to the data."""
        size = 2 * encoded_bytes(OVERHEAD) + FIELDS[op].size + (data + reply) * 255 // 254
        return np.asarray(1e9 * size * self._byte_s + 1000 * self.latency_us)

    def _lines(self, traffic: Traffic) -> Real:
        return np.asarray(1e9 * traffic.size * self._byte_s + 1000 * self.latency_us * traffic.replies)

    def _staged(self, op: Op, data: Ints) -> Real:
        """What does not fit the request's own frame goes ahead of it in STAGE requests."""
        chunk = self._body_bytes - FIELDS[Op.STAGE].size
        stages = -(np.minimum(self._body_bytes - FIELDS[op].size - data, 0) // chunk)
        return np.asarray(self._request(op, data) + stages * self._request(Op.STAGE))


class RecordedHost(NamedTuple):
    """The host's own clock: its `waits` [run] for each run of a recording, and the `rest` after the last."""

    waits: Ints
    rest: int

    def times(self, schedule: TrainingSchedule, boards: tuple[Profile, Profile]) -> HostTimes:
        turns, runs = schedule.turns.runs, np.arange(len(self.waits))
        stepping = self.waits * (schedule.stepped & ~np.isin(runs, [0, *turns]))
        return HostTimes(
            self.waits - stepping, stepping, 0 * runs, self.rest * (np.arange(len(turns)) == len(turns) - 1)
        )


def _ticks(times: Real | Ints) -> Ints:
    return np.ceil(times).astype(np.int64)

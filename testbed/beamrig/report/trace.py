"""A recorded run, replayed and sorted into what the plots need: stages, their beams, and each slot's power."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamrig.antenna import paths
from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles
from beamrig.experiment import EndName
from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig.numerics.units import decibels
from beamrig.plot.angles import PathKind, is_map
from beamrig.plot.style import WIDTH_IN
from beamrig.protocol.requests import Decision
from beamrig.recording.playback import replay_recording
from beamrig.recording.reader import RecordedEnd, Recording, read_recording
from beamrig.sequencer.agc import GainControl
from beamrig.sequencer.events import Event, Slots, Turnaround
from beamrig.timing.schedule import ScheduleBuilder
from beamrig.timing.timeline import Timeline
from beamrig_profiles import element_weights
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import baseband_weights

ANGLES: dict[EndName, str] = {"bs": "departure", "ms": "arrival"}

_BLOCK = 4096  # slots whose weights are held at a time


class Stage(NamedTuple):
    """The training slots from `first` up to `last`, and the winner that the MS chose among them, if any."""

    first: int
    last: int
    decision: Decision | None


class Step(NamedTuple):
    """A stage of a search down a tree, with the sectors that the BS really sent and the one that it took to win."""

    turn: Turnaround
    decision: Decision
    bs_sectors: list[int]
    bs_winner: int
    bounds: Callable[[EndName, int, int], Real]


@dataclass(frozen=True, eq=False)
class Trace:
    """sent_db [training slot] is the transmit power, NaN for a silent BS.

    timeline: what the profiles predict for its slots, uploads and bits.
    outputs: how the MS reads an RF matrix. Each is a mask of the chains whose baseband weights form one beam;
    None if every chain is a beam of its own.
    """

    recording: Recording
    result: Result
    timeline: Timeline
    stages: list[Stage]
    sent_db: Real
    outputs: list[Real] | None

    @property
    def plan(self) -> Plan:
        return self.recording.plan

    @property
    def arrays(self) -> dict[EndName, AntennaArray]:
        """The ends that have a pattern, which a single antenna has not, with their whole view."""
        ends: dict[EndName, AntennaArray] = {"bs": self.plan.bs, "ms": self.plan.ms}
        return {end: array.within(None, None) for end, array in ends.items() if array.view.axes}

    @property
    def panels(self) -> list[EndName]:
        return [end for end, array in self.arrays.items() if is_map(array)]

    @property
    def lines(self) -> list[EndName]:
        return [end for end in self.arrays if end not in self.panels]

    @property
    def width_in(self) -> float:
        """Of a figure with a panel for each array."""
        return WIDTH_IN if len(self.arrays) > 1 else 0.65 * WIDTH_IN

    @property
    def metered(self) -> bool:
        """Whether its words are a meter's readings, and no samples."""
        return self._ms_lacks("samples")

    @property
    def powers_only(self) -> bool:
        return self._ms_lacks("samples") and self._ms_lacks("phase")

    def _ms_lacks(self, what: str) -> bool:
        return any(event["event"] == "lacks" and what in event["ms"] for event in self.recording.events)

    @property
    def one_output(self) -> bool:
        return len(self.outputs or range(self.plan.ms.chains)) == 1

    @property
    def channel(self) -> Complex | None:
        """The true one [N_MS, N_BS] at the carrier, if it is known and no outage."""
        truth = self.recording.truth
        return self.at_carrier(truth.channel) if truth is not None and truth.channel.any() else None

    @property
    def path_kinds(self) -> dict[PathKind, Sequence[paths.Path]]:
        result = self.result
        return {"true": result.true_paths or (), "found" if result.detected else "guessed": result.paths}

    @cached_property
    def steps(self) -> list[Step]:
        """Empty for a strategy whose `Display` has no search."""
        follow = self.plan.strategy().display.search
        decided = [(turn, turn.decision) for turn in self.result.stages if turn.decision]
        if follow is None or not decided:
            return []
        search = follow(self.plan.setup(0, self.recording.mean_gain), [turn.received for turn, _ in decided])
        return [
            Step(*made, *taken, search.bounds) for made, taken in zip(decided, search.stages, strict=True)
        ]

    def at_carrier(self, matrices: Complex) -> Complex:
        """The carrier's own, of a link's matrix on each subcarrier."""
        return matrices[self.plan.band.subcarriers // 2] if self.plan.band.wide else matrices

    def has_elevation(self, end: EndName) -> bool:
        """Whether the end is a panel, or has a path off the horizon."""
        if end not in self.arrays:
            return False
        every = (*self.result.paths, *(self.result.true_paths or ()))
        return end in self.panels or any(angles_deg(path, end)[1] for path in every)

    def directions(self, some: Sequence[paths.Path | Decision], end: EndName) -> Directions:
        """[path, 3], in that end's own frame, whatever sign `channel.convention` gives the result's departures."""
        sign = -1 if end == "bs" and self.plan.experiment.channel.convention == "hermitian" else 1
        return from_angles(*sign * np.reshape([angles_deg(path, end) for path in some], (-1, 2)).T)

    def as_aimed(self, some: Sequence[paths.Path]) -> list[paths.Path]:
        """The paths with their departures in the BS's own frame, likewise."""
        if self.plan.experiment.channel.convention != "hermitian":
            return list(some)
        return [replace(p, aod_deg=-p.aod_deg, aod_el_deg=p.aod_el_deg and -p.aod_el_deg) for p in some]

    def track(self, end: EndName) -> RecordedEnd:
        return self.recording.bs if end == "bs" else self.recording.ms

    def rows(self, end: EndName, first: int, last: int) -> Ints:
        """The recorded beams that the end used in those slots, each once, in the order of first use."""
        rows = self.track(end).rows[first:last]
        rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
        return np.asarray(rows[rows >= 0])

    def weights(self, end: EndName, rows: Ints) -> Complex:
        """[row, output, element] at unit norm, from the recorded codes; zero for an unused output, or silence."""
        if not len(self.track(end).beams.phase):
            return np.zeros((len(rows), 1, self.arrays[end].elements), dtype=np.complex128)
        return np.asarray(unit_norm(self._loaded(end, rows)[0]) * (rows >= 0)[:, None, None])

    def training_samples(self) -> Iterator[tuple[Ints, Complex]]:
        """All the training's slots, a few at a time, with their samples [slot, subcarrier, chain]."""
        recording, plan = self.recording, self.plan
        control = GainControl(plan.bs.profile, plan.ms.profile, recording.mean_gain, plan.band)
        codes, block = recording.ms.levels[: len(self.sent_db)], max(_BLOCK // plan.band.subcarriers, 1)
        for code in np.unique(codes).tolist():
            alike = np.flatnonzero(codes == code)
            for slots in np.split(alike, range(block, len(alike), block)):
                yield (
                    slots,
                    control.samples(recording.words[slots], code).reshape(len(slots), -1, plan.ms.chains),
                )

    def received_db(self) -> Real:
        """[training slot]: the power of the MS's strongest output, over that output's noise and the band."""
        powers = np.empty(len(self.sent_db))
        for slots, samples in self.training_samples():
            rows, places = np.unique(self.recording.ms.rows[slots], return_inverse=True)
            weights, baseband = self._loaded("ms", rows)
            outputs = (baseband / _norms(weights))[places] @ samples.mT
            powers[slots] = (np.abs(outputs) ** 2).mean(axis=2).max(axis=1)
        return decibels(powers)

    def _loaded(self, end: EndName, rows: Ints) -> tuple[Complex, Complex]:
        """Element weights [row, output, element], and the baseband weights [row, output, chain] in them."""
        array, beams = self.plan.bs if end == "bs" else self.plan.ms, self.track(end).beams.take(rows)
        if end == "bs":
            codes = [beams.baseband]
        elif self.outputs is None:
            codes = [np.tile(chain, (len(rows), 1)) for chain in np.eye(array.chains, dtype=np.complex128)]
        else:
            codes = [beams.baseband * mask for mask in self.outputs]
        weights = [element_weights(array.profile, replace(beams, baseband=each)) for each in codes]
        bits = array.profile.baseband.weight_bits
        return np.stack(weights, axis=1), baseband_weights(np.stack(codes, axis=1), bits)


def angles_deg(path: paths.Path | Decision, end: EndName) -> tuple[float, float]:
    """Its azimuth and elevation at that end."""
    name = "aod" if end == "bs" else "aoa"
    return getattr(path, f"{name}_deg"), getattr(path, f"{name}_el_deg", None) or 0


def unit_norm(weights: Complex) -> Complex:
    return np.asarray(weights / _norms(weights))


def _norms(weights: Complex) -> Real:
    norms = np.linalg.norm(weights, axis=-1, keepdims=True)
    return np.asarray(np.where(norms > 0, norms, np.inf))


def read_trace(folder: Path) -> Trace:
    recording = read_recording(folder)
    events: list[Event] = []
    result = replay_recording(recording, observe=events.append)
    purposes = list(recording.purposes)
    start = purposes.index("training") if "training" in purposes else 0  # a meter's noise slots come first
    stages, first = [], start
    for turn in result.stages:
        if turn.slots > first:
            stages.append(Stage(first, turn.slots, turn.decision))
            first = turn.slots
    if start + result.slots > first:
        stages.append(Stage(first, start + result.slots, None))
    training = [event for event in events if isinstance(event, Slots) and event.purpose == "training"]
    sent_db = np.concatenate([np.zeros(0), *(event.power_db for event in training)])
    sent_db[np.isinf(sent_db)] = np.nan
    plan, builder = recording.plan, ScheduleBuilder(recording.plan.experiment.emulator)
    for event in events:
        builder(event)
    timeline = Timeline(builder.schedule(), (plan.bs.profile, plan.ms.profile), plan.pacing)
    return Trace(recording, result, timeline, stages, sent_db, recording.plan.outputs(recording.mean_gain))

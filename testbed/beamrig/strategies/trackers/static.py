"""The baseline that never updates: both ends keep the weights of frame 0, and take no slots."""

from collections.abc import Generator
from dataclasses import replace

from beamrig.protocol.strategy import Estimate, Outline
from beamrig.protocol.tracker import Tracker, TrackerSetup


def half(setup: TrackerSetup, estimate: Estimate) -> Generator[Estimate, None, None]:
    estimate = replace(estimate, warnings=())
    while True:
        yield estimate


TRACKER = Tracker(half, half, lambda setup: Outline((), 0, 0, 0))

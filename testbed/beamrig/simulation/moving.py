"""The truth of each frame of a track."""

from dataclasses import replace

import numpy as np

from beamrig.channels.moving import moving_channel
from beamrig.simulation.scenario import Scenario, Truth
from beamrig_drivers.simulator import Scene


class MovingScenario:
    """`frames` is how many a file has, and None for a model."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._channel = moving_channel(scenario.source, scenario.experiment.tracking)
        self.frames = self._channel.frames
        self._last: tuple[int, Truth] | None = None  # the simulator and the scoring ask for the same frame
        self._log_level = None
        if scenario.source.kind == "log":  # its unit is its own, so the rows' best beams get a mean gain of 1
            best = np.abs(np.asarray(scenario.source.stored)).max(axis=(1, 2))
            self._log_level = float(np.sqrt(np.mean(best**2))) or 1.0

    @property
    def scene(self) -> Scene:
        """That of a run, which moves once it is told of frames."""
        return replace(self.scenario.truth().scene, frames=lambda frame: self.truth(frame).scene)

    def truth(self, frame: int) -> Truth:
        if self._last is None or self._last[0] != frame:
            self._last = frame, self._truth(frame)
        return self._last[1]

    def _truth(self, frame: int) -> Truth:
        scenario = self.scenario
        truth = scenario.truth_of(*self._channel.draw(frame))
        if self._log_level is not None:
            truth = replace(truth, channel=truth.scene.channel / self._log_level)
        return truth if frame else replace(truth, warnings=scenario.warnings)

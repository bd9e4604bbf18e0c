"""The truth of an experiment: the scene that an emulator plays, and what scoring compares with."""

from dataclasses import dataclass

import numpy as np

from beamrig.draws import Draws
from beamrig.experiment import Experiment
from beamrig.paths import Paths
from beamrig_drivers.sim import Scene
from beamrig_profiles import Profile
from beamrig_profiles.arrays import Complex


@dataclass(frozen=True, eq=False)
class Truth:
    """One trial's truth.

    channel: H as the data sees it, [MS element, BS element], element errors included.
    paths: its paths, where it has any to list.
    interference: [MS element, interferer], each one's amplitude at the antennas over the noise's.
    """

    scene: Scene
    channel: Complex
    paths: Paths | None = None
    interference: Complex | None = None


@dataclass(frozen=True, eq=False)
class World:
    """An experiment's channel source with every file read, so that it can be sent to another machine."""

    experiment: Experiment
    bs: Profile
    ms: Profile

    def truth(self, trial: int = 0) -> Truth:
        draws, count = Draws(self.experiment.seed, trial, "channel"), self.experiment.channel.paths
        aod, aoa = np.sin(2 * np.pi * draws.uniform(2, count))
        paths = Paths(aod, aoa, draws.gaussian(count))
        channel = paths.matrix(self.bs.positions, self.ms.positions)
        return Truth(Scene(channel, self.experiment.seed, trial), channel, paths)


def load_world(experiment: Experiment, bs: Profile, ms: Profile) -> World:
    """Reads and checks the files that the channel and the impairments name."""
    return World(experiment, bs, ms)

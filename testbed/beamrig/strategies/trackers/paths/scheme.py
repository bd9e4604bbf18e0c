"""What both ends work out alike: the sizes of a frame's parts, the report's code, and the BS's beams."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.tracker import TrackerSetup
from beamrig.strategies.compressive import random_beams
from beamrig.strategies.trackers.paths import probes
from beamrig.strategies.trackers.paths.budget import Sizes, sizes_for
from beamrig.strategies.trackers.paths.messages import Codec, Entry, Report
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Real

_FEWEST_REPORTED = 4  # paths in a report, or one more than there are streams


@dataclass(frozen=True)
class Scheme:
    """Where one program runs both halves, equal schemes share the work on equal reports. `key` is their seed."""

    bs: AntennaArray
    ms: AntennaArray
    key: int
    streams: int
    sizes: Sizes

    @cached_property
    def axes(self) -> int:
        return self.bs.view.axes + self.ms.view.axes

    @cached_property
    def codec(self) -> Codec:
        paths = max(self.streams + 1, _FEWEST_REPORTED)
        return Codec(self.bs, self.ms, paths, self.streams, len(probes.offsets(self.axes)))

    def paths(self, places: Real, gains: list[complex]) -> Paths:
        """From coordinates [path, axis]."""
        split, gain = self.bs.view.axes, np.array(gains, np.complex128)
        return Paths.from_coordinates(self.bs, self.ms, places[:, :split], places[:, split:], gain)


def scheme_for(setup: TrackerSetup) -> Scheme:
    for end in (setup.bs, setup.ms):
        if end.profile.rf.fixed_beams:
            raise InputError(
                f'tracking.tracker = "paths" steers its own beams, and {end.profile.name} has fixed ones; '
                'set it to "beams"'
            )
    return Scheme(setup.bs, setup.ms, setup.key, setup.streams, sizes_for(setup))


@lru_cache(maxsize=2)
def entries_of(scheme: Scheme, report: Report) -> list[Entry]:
    return scheme.codec.entries(report.words)


@lru_cache(maxsize=2)
def aimed_slots(scheme: Scheme, frame: int, report: Report) -> tuple[probes.Schedule, Beams]:
    """The schedule and the BS's beams, in the frame after that report."""
    bs, at_once = scheme.bs, probes.heard_at_once(scheme.ms)
    aimed = [entry for entry in entries_of(scheme, report) if entry.turn is not None]
    turns = tuple(entry.turn or 0 for entry in aimed)
    plan = probes.schedule(scheme.sizes.aimed[report.pace], turns, at_once, scheme.axes)
    aims = np.array([entry.place[: bs.view.axes] + entry.lead for entry in aimed])
    return plan, probes.bs_beams(
        bs, plan, aims.reshape(len(aimed), bs.view.axes), at_once > len(aimed), frame
    )


@lru_cache(maxsize=2)
def search_slots(scheme: Scheme, frame: int, code: int) -> Beams:
    """The BS's beams for a search."""
    return random_beams(scheme.bs, scheme.sizes.searches[code], RandomStream(scheme.key, "search", frame))

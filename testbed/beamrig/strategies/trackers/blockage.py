"""Tells a blockage from fading, by a path's or a beam's level over the frames, and names each frame's event."""

import math
from dataclasses import dataclass

from beamrig.protocol.strategy import LinkEvent

_BLOCKED_DB, _CLEAR_DB = 10.0, 5.0  # below the usual level; a body takes 15 dB and more
_DEVIATIONS = 4.0  # a level that fades must fall by so many of its mean steps too
_MEMORY = 16  # readings that make the usual level, so that a body's slow entry does not drag it along
_LONGEST = 500  # readings, after which a blocked level is the usual one


@dataclass
class Level:
    """`blocked` from when the level drops far below `usual_db`, until it has `returned` or has long stayed there.

    >>> level = Level()
    >>> [level.add(reading_db) for reading_db in (-60, -61, -80, -68, -62)]
    [False, False, True, True, False]
    """

    usual_db: float = -math.inf
    blocked: bool = False
    returned: bool = False
    readings: int = 0
    _scatter_db: float = 0.0
    _blocked_for: int = 0

    @property
    def settled(self) -> bool:
        """Whether more than one reading vouches for the usual level."""
        return self.readings > 1

    def is_usual(self, level_db: float) -> bool:
        return level_db > self.usual_db - _CLEAR_DB

    def is_far_above(self, level_db: float) -> bool:
        return level_db > self.usual_db + _BLOCKED_DB

    def is_far_below(self, level_db: float) -> bool:
        return level_db < self.usual_db - max(_BLOCKED_DB, _DEVIATIONS * self._scatter_db)

    def add(self, level_db: float, heard: bool = True) -> bool:
        """Gives `blocked`. For a reading that was not `heard`, the level is the most that it can have been."""
        if self.blocked:
            self._blocked_for += 1
            self.returned = heard and self.is_usual(level_db)
            if heard and self._blocked_for > _LONGEST:
                self.readings = 0
            self.blocked = not self.returned and self.readings > 0
        else:
            self.blocked, self._blocked_for = self.is_far_below(level_db), 0
        if heard and not self.blocked:
            self.readings += 1
            step_db = level_db - self.usual_db if self.readings > 1 else 0.0
            self._scatter_db += (min(abs(step_db), _BLOCKED_DB) - self._scatter_db) / _MEMORY
            self.usual_db = level_db - step_db * (1 - 1 / min(self.readings, _MEMORY))
        return self.blocked


class Events:
    """A loss hides the blockages within it, and its recovery is told once.

    >>> events = Events(lost=False)
    >>> [events.of(True, "blocked"), events.of(False, None), events.of(False, "recovered")]
    ['lost', 'recovered', None]
    """

    def __init__(self, lost: bool) -> None:
        self._lost, self._just_found = lost, False

    def of(self, lost: bool, event: LinkEvent | None) -> LinkEvent | None:
        """From whether the link is lost in this frame, and the event of a path or a beam."""
        if lost != self._lost:
            self._lost, self._just_found = lost, not lost
            return "lost" if lost else "recovered"
        if lost or (event == "recovered" and self._just_found):
            return None
        self._just_found &= event is None
        return event

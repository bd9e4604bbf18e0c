"""What a track came to, summed up as its frames go by, in memory that does not grow with them."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any, get_args

from numpy.typing import NDArray

from beamrig.link.plan import Plan
from beamrig.numerics.notebook import data_frame, html_table, html_warnings, short_repr
from beamrig.protocol.strategy import LinkEvent
from beamrig.tracking.rows import Row, columns_of, csv_line

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = Callable[[], Iterable[Row]]

OUTAGE_SHARE = 0.25
"""Below this fraction of the ideal rate a frame is in outage. One good stream of three still has more."""
OUTAGE_LOSS_DB = 6.0
"""Likewise for a selected beam: it is then two beams or so from the best."""

_MEANS = ("rate_true", "rate_ideal", "loss_db", "power_dbm")
_MOST_WARNINGS = 20
_FRAMES_KEPT = 1000  # so few cost nothing, and their table then outlives the folder
_SLOW = 1.1  # a desktop's sleep overshoots by less than this


def in_outage(row: Row) -> bool:
    """Whether the link is down: nothing is detected, or the true channel shows that the beams miss it."""
    if not row["detected"]:
        return True
    if "loss_db" in row:
        return bool(row["loss_db"] > OUTAGE_LOSS_DB)
    return "rate_true" in row and bool(row["rate_true"] < OUTAGE_SHARE * row["rate_ideal"])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrackResult:
    """A track in sum: the fields of `beamrig track --json`. `table` and `to_frame()` have each frame.

    Attributes
    ----------
    frames, training_slots
        How many frames were finished, and the slots of frame 0.
    slots, feedback_bits, interval_ms
        Means over the frames after the first: the slots, all bits fed back, and the time from frame to frame.
    rate_true, rate_ideal, share
        Means over all frames in bit/s/Hz, and their ratio. None where the true channel is not known.
    loss_db, loss_90_db, power_dbm
        The selected beam's mean loss and its 90th percentile; a power meter's mean reading.
    events
        How often the link was "blocked", "recovered" and "lost".
    outage_frames, outages, recovery_ms, longest_outage_ms
        The frames with the link down, the runs that they form, the mean length of those that ended, and the longest.
    samples_sha256
        Of the frames' own, in turn.
    complete
        False if an interrupt, a kill or a fault cut it short.

    Examples
    --------
    >>> import beamrig
    >>> result = beamrig.track(frames=10)
    >>> result.frames, result.training_slots, result.table["rate_true"].shape
    (10, 540, (10,))
    """

    frames: int
    training_slots: int | None
    slots: float | None
    feedback_bits: float | None
    interval_ms: float | None
    rate_true: float | None
    rate_ideal: float | None
    share: float | None
    loss_db: float | None
    loss_90_db: float | None
    power_dbm: float | None
    events: dict[str, int]
    outage_frames: int
    outages: int
    recovery_ms: float | None
    longest_outage_ms: float | None
    samples_sha256: str
    warnings: tuple[str, ...]
    complete: bool
    _lines: list[bytes] | None
    _again: Rows | None

    @cached_property
    def table(self) -> dict[str, NDArray[Any]]:
        """The columns of frames.csv, each [frame], with NaN where a frame has no value."""
        if self._lines is None and self._again is not None:
            return columns_of(map(csv_line, islice(self._again(), self.frames)))
        return columns_of(self._lines or ())

    def to_frame(self) -> "DataFrame":
        """The `table` as a pandas DataFrame, a row for each frame."""
        return data_frame(self.table)

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name[0] != "_"}
        return values | {"warnings": list(self.warnings)}

    def _figures(self) -> dict[str, Any]:
        names = "frames", "slots", "feedback_bits", "share", "loss_db", "power_dbm", "outage_frames"
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return short_repr("TrackResult", self._figures() | {"warnings": len(self.warnings) or None})

    def _repr_html_(self) -> str:
        row = self._figures() | self.events
        return html_table("Track, with means over its frames", [row]) + html_warnings(self.warnings)


class Totals:
    """If it can get the rows `again`, it keeps only those of a short track."""

    def __init__(self, plan: Plan, again: Rows | None = None) -> None:
        self._interval_ms = plan.experiment.tracking.interval_ms
        self._lines: list[bytes] | None = []
        self._again = again
        self.frames = self._slots = self._bits = self._down = self._outages = 0
        self._training_slots: int | None = None
        self._sums, self._counts = dict.fromkeys(_MEANS, 0.0), Counter[str]()
        self._losses_cdb, self._hash = Counter[int](), hashlib.sha256()
        self._second_s = self._last_s = self._recoveries_s = self._longest_s = self._longest_us = 0.0
        self._down_since_s: float | None = None
        self._warnings: dict[str, tuple[str, int, int]] = {}

    def add(self, row: Row) -> None:
        if self._again is not None and self.frames >= _FRAMES_KEPT:
            self._lines = None
        if self._lines is not None:
            self._lines.append(csv_line(row))
        self._last_s = row["time_s"]
        if self.frames:
            self._slots += row["slots"]
            self._bits += row["feedback_bits"] + row["report_bits"]
            self._second_s = self._second_s or self._last_s
            self._longest_us = max(self._longest_us, row.get("air_time_us", 0))
        else:
            self._training_slots = row["slots"]
        for name in filter(row.__contains__, _MEANS):
            self._sums[name] += row[name]
            self._counts[name] += 1
        if "event" in row:
            self._counts[row["event"]] += 1
        if "loss_db" in row:
            self._losses_cdb[round(100 * row["loss_db"])] += 1
        self._hash.update(row["samples_sha256"].encode())
        self._note_outage(in_outage(row))
        for text in row.get("warnings", ()):
            self._note_warning(text)
        self.frames += 1

    def _note_outage(self, down: bool) -> None:
        self._down += down
        if down and self._down_since_s is None:
            self._down_since_s, self._outages = self._last_s, self._outages + 1
        elif not down and self._down_since_s is not None:
            self._recoveries_s += self._last_s - self._down_since_s
            self._longest_s, self._down_since_s = (
                max(self._longest_s, self._last_s - self._down_since_s),
                None,
            )

    def _note_warning(self, text: str) -> None:
        """Those that differ only in their figures are one."""
        kind = re.sub(r"[-+\d.]", "", text)
        if kind in self._warnings or len(self._warnings) < _MOST_WARNINGS:
            text, first, count = self._warnings.get(kind, (text, self.frames, 0))
            self._warnings[kind] = text, first, count + 1

    def _loss_90_db(self) -> float | None:
        levels = sorted(self._losses_cdb)
        reached = zip(levels, accumulate(map(self._losses_cdb.__getitem__, levels)), strict=True)
        return next((level / 100 for level, count in reached if count >= 0.9 * self._counts["loss_db"]), None)

    def _too_slow(self, interval_ms: float | None) -> list[str]:
        """Fewer slots would not shorten a recovery, so only the interval is advised, and for the longest frame."""
        longest_ms = math.ceil(self._longest_us) / 1e3
        if interval_ms and interval_ms > _SLOW * self._interval_ms:
            enough_ms = math.ceil(max(interval_ms, longest_ms))
            return [
                f"the frames came every {interval_ms:,.1f} ms, as fast as these devices could, and not every "
                f"{self._interval_ms:g}; raise tracking.interval_ms to {enough_ms} or more, for the longest frame"
            ]
        if self._longest_us > 1e3 * self._interval_ms:
            return [
                f"the longest frame took {longest_ms:g} ms on the air, which is more than "
                f"the interval of {self._interval_ms:g} ms; raise tracking.interval_ms to that or more"
            ]
        return []

    def result(self, complete: bool, notes: tuple[str, ...] = ()) -> TrackResult:
        """`notes` are further warnings, about the track as a whole."""
        later, ongoing = self.frames - 1, self._down_since_s is not None
        means = {
            name: total / self._counts[name] if self._counts[name] else None
            for name, total in self._sums.items()
        }
        interval_ms = _ms((self._last_s - self._second_s) / (later - 1)) if later > 1 else None
        longest_s = self._longest_s
        if self._down_since_s is not None:
            longest_s = max(
                longest_s, self._last_s - self._down_since_s + (interval_ms or self._interval_ms) / 1e3
            )
        warnings = [_with_frames(*noted) for noted in self._warnings.values()]
        ended = self._outages - ongoing
        return TrackResult(
            frames=self.frames,
            training_slots=self._training_slots,
            slots=self._slots / later if later > 0 else None,
            feedback_bits=self._bits / later if later > 0 else None,
            interval_ms=interval_ms,
            share=self._sums["rate_true"] / self._sums["rate_ideal"] if self._sums["rate_ideal"] else None,
            loss_90_db=self._loss_90_db(),
            events={name: self._counts[name] for name in get_args(LinkEvent)},
            outage_frames=self._down,
            outages=self._outages,
            recovery_ms=_ms(self._recoveries_s / ended) if ended else None,
            longest_outage_ms=_ms(longest_s) if self._outages else None,
            samples_sha256=self._hash.hexdigest(),
            warnings=(*warnings, *self._too_slow(interval_ms), *notes),
            complete=complete,
            _lines=self._lines,
            _again=self._again,
            **means,
        )


def _ms(seconds: float) -> float:
    return round(1e3 * seconds, 6)


def _with_frames(text: str, first: int, count: int) -> str:
    if count > 1:
        return f"in {count:,} frames, first in frame {first}: {text}"
    return f"in frame {first}: {text}"

"""Each point's means and its share of the ideal rate, from running sums, so that memory stays flat."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beamrig.sweep import rows
from beamrig.sweep.manifest import Manifest

_MEANS = (
    "slots",
    "training_snr_db",
    "feedback_bits",
    "report_bits",
    "air_time_us",
    "detected",
    "rate_true",
    "rate_ideal",
    "rate_measured",
    "rate_known",
    "rate_analog",
    "aod_error_deg",
    "aoa_error_deg",
    "loss_db",
)
_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Summary:
    """One point of a sweep. What too few trials leave unknown is None, or missing from `means`.

    Parameters
    ----------
    settings
        The values of the varied keys.
    trials, failed, first_failure
        How many rows it has, how many of them failed, and the first one's cause. The rest leaves those out.
    means
        By column of trials.csv, in its unit; that of `detected` is a fraction.
    share
        The fraction of the ideal rate: the mean `rate_true` over the mean `rate_ideal`.
    share_interval, rate_interval
        95% confidence intervals of `share` and of the mean `rate_true`, by Student's t.
    loss_90_db
        The 90th percentile of `loss_db`: nine trials of ten lose no more, to within 0.01 dB.

    Examples
    --------
    >>> from beamrig.sweep import sweep
    >>> (point,) = sweep(trials=3, out="reference", workers=1)
    >>> point.means["slots"], point.share_interval[0] < point.share < point.share_interval[1]
    (540.0, True)
    """

    settings: dict[str, Any]
    trials: int
    failed: int
    first_failure: str | None
    means: dict[str, float]
    share: float | None
    share_interval: tuple[float, float] | None
    rate_interval: tuple[float, float] | None
    loss_90_db: float | None = None


def number(cell: str) -> float:
    """A result's cell; NaN if it is empty."""
    value = _TRUTHS[cell] if cell in _TRUTHS else float(cell or "nan")
    if cell and not math.isfinite(value):
        raise ValueError(cell)
    return value


class _RunningSums:
    def __init__(self, names: list[str]) -> None:
        self._trials = self._failed = 0
        self._first_failure: str | None = None
        self._totals, self._counts = dict.fromkeys(names, 0.0), dict.fromkeys(names, 0)
        self._true_squares = self._products = self._ideal_squares = 0.0
        self._losses = Counter[float]()

    def add(self, cells: dict[str, str]) -> None:
        self._trials += 1
        if cells["error"]:
            self._failed += 1
            self._first_failure = self._first_failure or (
                f"trial {cells['trial']} of seed {cells['seed']}: {cells['error']}"
            )
            return
        for name in self._totals:
            if cells[name]:
                self._totals[name] += number(cells[name])
                self._counts[name] += 1
        if cells.get("loss_db"):
            self._losses[round(number(cells["loss_db"]), 2)] += 1
        true, ideal = float(cells["rate_true"]), float(cells["rate_ideal"])
        self._true_squares += true * true
        self._products += true * ideal
        self._ideal_squares += ideal * ideal

    def summary(self, settings: dict[str, Any]) -> Summary:
        """The share's error is a ratio estimator's: that of the mean of true − share·ideal, over the mean ideal."""
        means = {
            name: total / self._counts[name] for name, total in self._totals.items() if self._counts[name]
        }
        count, true, ideal = self._trials - self._failed, means.get("rate_true", 0), means.get("rate_ideal")
        share = share_interval = None
        if ideal:
            share = true / ideal
            squares = self._true_squares - 2 * share * self._products + share**2 * self._ideal_squares
            share_interval = _interval(share, squares / ideal**2, count)
        rate_interval = _interval(true, self._true_squares - count * true**2, count)
        return Summary(
            settings,
            self._trials,
            self._failed,
            self._first_failure,
            means,
            share,
            share_interval,
            rate_interval,
            self._loss_90_db(),
        )

    def _loss_90_db(self) -> float | None:
        levels, needed = sorted(self._losses), 0.9 * self._losses.total()
        totals = itertools.accumulate(self._losses[level] for level in levels)
        return next((level for level, total in zip(levels, totals, strict=True) if total >= needed), None)


def _interval(centre: float, squares: float, count: int) -> tuple[float, float] | None:
    """Student's, from the sum of `count` squared deviations."""
    from scipy.special import stdtrit

    if count < 2:
        return None
    half = float(stdtrit(count - 1, 0.975)) * math.sqrt(max(squares, 0) / (count - 1) / count)
    return centre - half, centre + half


def summarise(
    folder: Path, manifest: Manifest, also: Callable[[rows.Row], None] = lambda row: None
) -> tuple[Summary, ...]:
    """Reads trials.csv once, and shows each row to `also`."""
    path = folder / rows.TRIALS
    sums = [_RunningSums([name for name in _MEANS if name in manifest.columns]) for _ in manifest.points]
    for row in rows.scan(path, manifest.columns, len(sums)):
        try:
            sums[row.point].add(row.cells)
            also(row)
        except (ValueError, OverflowError):
            raise rows.damaged(path, row.number) from None
    return tuple(each.summary(point.settings) for each, point in zip(sums, manifest.points, strict=True))

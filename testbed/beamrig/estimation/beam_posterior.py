"""Finds the best of a board's beams from the powers of a few.

Theory of operation
-------------------
A hypothesis is a row of the `BeamModel` and a level, that of the row's best beam. It predicts every reading. Each
reading weighs the hypotheses by Student's t law, whose tails let a wild reading pass, plus a small chance that
another path has raised it. A beam that is not heard counts for the hypotheses that expect it to be weak, and
so does a low reading, since many receivers give their floor in place of a blank.

The next probe is the beam whose reading tells the most: the entropy of its predicted reading, less the entropy
that its own noise gives (Lindley, "On a measure of the information provided by an experiment", 1956). Without that
subtraction, noisy sidelobes would look informative. A beam that is likely to be the best gets a bonus, since its
reading settles the matter.

Once the best beam of the path that was found has been read, that path may still be only a reflection. So it
becomes a known background, the readings are weighed again for a second path on top of it, and any probes that
are left look for that one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.estimation.beam_model import LEAST_UNHEARD, BeamModel, Single
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.arrays import Real

# Widths in dB are multiples of the table's contrast, so that none of these depends on the board.
_LEVELS = 28  # about as far apart as the least spread of a reading
_LEVEL_MARGIN = 1.0  # the levels reach this far past those that the strongest reading allows
_RAISED = 0.1  # the chance that a reading lies anywhere between its prediction and the best beam's
_WILD, _WILD_WIDTH = 0.02, 8.0  # the chance that it lies anywhere at all, in so wide a range
_FADE_WIDTH = 1.5  # from sure to be heard to likely not, below the weakest reading so far
_FLOOR_WIDTH = 0.02  # the lowest readings, if they lie this close together, are the receiver's floor
_SUNK = 0.1  # the density of a reading below its prediction, for a beam that goes unheard in the table
_BEAT_DB = 4.0  # the spread of the sum of two equal paths, whose phases are unknown
_DRAWS = 256  # hypotheses drawn for a choice
_BIN, _BINS = 0.3, 40  # of the histogram of predicted readings
_TIE = 0.1  # beams this near to the best count as the best
_BEST_BONUS = 2.0  # nats, times the squared chance that a beam is the best
_COMMON = 0.7  # of a prediction's spread is common to neighbouring beams, and does not change their order
_SETTLED = 0.95  # the chance that the best beam has been read, from which a second path is sought
_HOPELESS = 1e-5  # a row this much less likely than the best would need two wild readings to come back
_LEAST_WEIGHT = np.float32(1e-20)  # keeps the arithmetic clear of subnormal numbers, which are slow


class _Draws(NamedTuple):
    """What some hypotheses predict, each [draw, beam]. `values` has the readings in place, where there are some."""

    mean_db: Single
    spread_db: Single
    unheard: Single
    values: Single


class BeamPosterior:
    """Takes readings in dB on any one scale, with NaN for a beam that was not heard.

    >>> from beamrig.estimation.beam_model import learn_beams
    >>> table = -abs(np.arange(16.0) - np.linspace(0, 15, 200)[:, None]) * 3
    >>> posterior = BeamPosterior(learn_beams(table))
    >>> for _ in range(4):
    ...     beam = posterior.next_probe()
    ...     posterior.add(beam, -70 - 3.0 * abs(beam - 11))
    >>> posterior.best()
    11
    """

    def __init__(self, model: BeamModel) -> None:
        self.model = model
        self.readings: dict[int, float] = {}
        self._heard: dict[int, float] = {}  # the same, with NaN for those that are only the receiver's floor
        self._background: Single | None = None  # [beam]: the readings that the first path alone would give
        self._anchor = -math.inf  # the reading that the levels were laid round
        self._levels = np.zeros((1, 1), dtype=np.float32)  # [level, 1]
        self._weights = np.ones((1, len(model.rows)), dtype=np.float32)  # [level, row]
        self._rows = np.arange(len(model.rows))  # those that still have a chance
        self._drawn: _Draws | None = None

    def add(self, beam: int, reading_db: float) -> None:
        self.readings[beam], self._drawn = reading_db, None
        before, self._heard = self._heard, _without_floor(self.readings, self.model)
        reading_db = self._heard[beam]
        revised = any(math.isnan(self._heard[other]) != math.isnan(before[other]) for other in before)
        if revised or reading_db > self._anchor + 2 * _LEVEL_MARGIN * self.model.contrast_db:
            self._lay_levels()
        else:
            self._weigh(beam, reading_db)

    def next_probe(self) -> int:
        """A beam that has not been read."""
        chances = self._chances_of_best()
        found = self._anchor > -math.inf and self._chance_that_best_was_read() > _SETTLED
        if found and self._background is None:
            self._seek_second_path()
            chances = self._chances_of_best()
        score = self._information() + _BEST_BONUS * chances**2
        score[list(self.readings)] = -np.inf
        return int(score.round(6).argmax())

    def best(self) -> int:
        """The beam, read or not, with the least expected loss."""
        values = self._draws().values
        losses = np.minimum(values.max(axis=1, keepdims=True) - values, 2 * self.model.contrast_db)
        return int(losses.mean(axis=0).round(5).argmin())

    def row_chances(self, beam: int) -> Real:
        """[row]: where the path that this beam serves comes from, as the model's rows."""
        alone = BeamPosterior(self.model)
        for probed, reading_db in self.readings.items():
            alone.add(probed, reading_db)
        served = np.exp(
            -0.5 * (self.model.shape_db[:, beam].astype(np.float64) / self.model.contrast_db) ** 2
        )
        chances = served * (np.bincount(alone._rows, alone._weights.sum(axis=0), len(served)) + _HOPELESS**2)
        return np.asarray(chances / chances.sum())

    def _lay_levels(self) -> None:
        """From the strongest reading up to where its beam would be a weak one."""
        heard = [(level_db, beam) for beam, level_db in self._heard.items() if not math.isnan(level_db)]
        self._anchor, beam = max(heard, default=(-math.inf, 0))
        lowest_db = self._anchor if heard else 0.0
        self._weigh_all(lowest_db, lowest_db + float(np.quantile(-self.model.shape_db[:, beam], 0.95)))

    def _seek_second_path(self) -> None:
        self._background = np.median(self._draws().mean_db, axis=0).astype(np.float32)
        self._anchor, self._drawn = float(np.nanmax(list(self._heard.values()))), None
        self._weigh_all(self._anchor - self.model.contrast_db, self._anchor + self.model.contrast_db)

    def _weigh_all(self, lowest_db: float, highest_db: float) -> None:
        margin = _LEVEL_MARGIN * self.model.contrast_db
        self._levels = np.linspace(lowest_db - margin, highest_db + margin, _LEVELS, dtype=np.float32)[
            :, None
        ]
        self._weights = np.ones((_LEVELS, len(self.model.rows)), dtype=np.float32)
        self._rows = np.arange(len(self.model.rows))
        for beam, reading_db in self._heard.items():
            self._weigh(beam, reading_db)

    def _weigh(self, beam: int, reading_db: float) -> None:
        model, contrast = self.model, self.model.contrast_db
        shape, spread, unheard = (
            values[self._rows, beam] for values in (model.shape_db, model.spread_db, model.unheard)
        )
        mean, spread, unheard = self._with_background(shape + self._levels, spread, unheard, beam)
        if self._anchor == -math.inf:
            self._weights *= unheard
        elif math.isnan(reading_db):
            weakest = float(np.nanmin(list(self._heard.values())))
            self._weights *= np.maximum(
                unheard, np.clip((weakest - mean) / (_FADE_WIDTH * contrast) + 0.2, 0, 0.7)
            )
        else:
            error = reading_db - mean
            raised = (error > 0) * (reading_db < self._levels) * (_RAISED / (contrast - shape))
            likelihood = _student(error, spread) + raised + _WILD / (_WILD_WIDTH * contrast)
            sunk = (error < 0) * (_SUNK / contrast * (unheard - LEAST_UNHEARD))
            self._weights *= likelihood * (1 - 0.7 * unheard) + sunk
        by_row = self._weights.sum(axis=0)
        alive = by_row > _HOPELESS * by_row.max()
        self._rows = self._rows[alive]
        self._weights = self._weights.compress(alive, axis=1) / by_row.sum() + _LEAST_WEIGHT

    def _with_background(
        self, mean_db: Single, spread_db: Single, unheard: Single, beams: int | slice
    ) -> tuple[Single, Single, Single]:
        """The predictions for one path, as they are with the first path's power added."""
        if self._background is None:
            return mean_db, spread_db, unheard
        background = self._background[beams]
        above = mean_db - background
        balance = 1 / (1 + (above / (2 * _BEAT_DB)) ** 2)  # 1 where the paths are equally strong
        total = np.maximum(mean_db, background) + 2 * balance**2
        return (
            total,
            np.maximum(spread_db, _BEAT_DB * balance * min(self.model.contrast_db / _BEAT_DB, 1)),
            unheard,
        )

    def _draws(self) -> _Draws:
        """Systematic sampling, so that the same readings always give the same choice."""
        if self._drawn is None:
            model, places = self.model, (np.arange(_DRAWS) + 0.5) / _DRAWS
            by_row = np.cumsum(self._weights.sum(axis=0), dtype=np.float64)
            drawn = np.searchsorted(by_row, places * by_row[-1])
            rows, by_level = self._rows[drawn], np.cumsum(self._weights[:, drawn], axis=0)
            levels = self._levels[(by_level < _noise(1)[1][:, 0] * by_level[-1]).sum(axis=0)]
            mean, spread, unheard = self._with_background(
                model.shape_db[rows] + levels, model.spread_db[rows], model.unheard[rows], slice(None)
            )
            values = mean + (1 - _COMMON) * spread * _noise(mean.shape[1])[0]
            values[:, list(self.readings)] = np.nan_to_num(list(self._heard.values()), nan=-1e9)
            self._drawn = _Draws(mean, spread, unheard, values)
        return self._drawn

    def _chances_of_best(self) -> Real:
        values = self._draws().values
        return np.asarray(
            (values >= values.max(axis=1, keepdims=True) - _TIE * self.model.contrast_db).mean(axis=0)
        )

    def _chance_that_best_was_read(self) -> float:
        values = self._draws().values
        return float((values[:, list(self.readings)].max(axis=1) >= values.max(axis=1)).mean())

    def _information(self) -> Real:
        """[beam]: in nats. It is discounted where a beam may go unheard, which depends on the day's level."""
        mean, spread, unheard, _ = self._draws()
        beams, width = mean.shape[1], _BIN * self.model.contrast_db
        normal, uniform = _noise(beams)
        readings = mean + spread * normal
        bins = 1 + np.minimum((readings.max() - readings) / width, _BINS - 2).astype(np.int64)
        counts = np.bincount(
            (bins * (uniform >= unheard) + _BINS * np.arange(beams)).ravel(), minlength=_BINS * beams
        )
        shares = counts.reshape(beams, _BINS) / _DRAWS
        entropy = -(shares * np.log(shares + 1e-12)).sum(axis=1)
        heard = 1 - unheard
        of_noise = 0.5 * np.log(2 * math.pi * math.e * ((spread / width) ** 2 + 1 / 12))
        own = heard * (of_noise - np.log(heard)) - unheard * np.log(unheard)
        return np.asarray((entropy - own.mean(axis=0)) * heard.mean(axis=0))


def _without_floor(readings: dict[int, float], model: BeamModel) -> dict[int, float]:
    """Where the table has blanks, a board may give its floor instead: readings all alike, or deeper than any row."""
    levels = np.array(list(readings.values()))
    if model.depth_db is None or np.isnan(levels).any():
        return dict(readings)
    lowest = levels <= levels.min() + _FLOOR_WIDTH * model.contrast_db
    floor = (lowest & (lowest.sum() > 1)) | (levels < levels.max() - model.depth_db)
    return dict(zip(readings, np.where(floor, np.nan, levels).tolist(), strict=True))


def _student(error: Single, scale: Single) -> Single:
    """The density of Student's t law with three degrees of freedom."""
    return np.asarray((2 / (math.pi * math.sqrt(3))) / scale / np.square(1 + np.square(error / scale) / 3))


@lru_cache(maxsize=8)
def _noise(beams: int) -> tuple[Single, Single]:
    """Normal and uniform numbers [draw, beam], the same in every run."""
    from scipy.special import ndtri

    first, second = RandomStream("beam posterior").uniform(2, _DRAWS, beams)
    return ndtri(np.clip(first, 1e-4, 1 - 1e-4)).astype(np.float32), second.astype(np.float32)

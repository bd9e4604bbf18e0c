"""The places that a path can have among a board's beams: what each beam hears from there, and where it goes next.

Beams that are numbered in order of angle put the places on a line, along which a path has a speed. Without a table
that order is assumed, and the lobes' width is one more unknown. The beams of other tables have no line, and a path
then wanders to the places that look most alike.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamrig.estimation.beam_model import BeamModel, Single
from beamrig_profiles.arrays import Ints, Real

FLOOR_QUANTILE = 0.25
"""Of the beams that miss a path: what they read counts as the floor."""

_MOST_ON_LINE, _MOST_SCATTERED = 160, 400  # places
_HALF_WIDTHS = (0.3, 0.7, 1.2, 2.0, 3.0, 4.5)  # in beams, to half power. The first suits beams in no order.
_SIDELOBES = 0.2  # their level beside the main lobe, from where they fall as the square of the distance
_FASTEST = 0.1  # the share of all beams that a path may cross in a frame
_SPEEDS = 25  # that are told apart
_JITTER = 0.3  # places
_IN_ORDER = 0.7  # of a table's rows must have their two best beams side by side
_STAYS, _NEIGHBOURS = 0.5, 6  # off a line: the chance of no move, and the mean rank of the place moved to


@dataclass(frozen=True, eq=False)
class BeamPlaces:
    """A kind is a lobe width, of which a table has only its own.

    Parameters
    ----------
    gains : [kind, place, beam]
        Power gains over the floor, 1 for the best beam.
    moves : [speed, place, earlier place]
        The chances of a frame's move.
    stopped : [speed, place]
        1 where that move would leave the line, and else 0.
    of_row : [row], optional
        The place of each row of the `BeamModel`.
    """

    gains: Single
    moves: Single
    stopped: Single
    of_row: Ints | None = None


@lru_cache(maxsize=4)
def assumed_places(beams: int) -> BeamPlaces:
    """For so many beams, of which nothing is known.

    >>> assumed_places(8).gains.argmax(axis=2)[0, ::2].tolist()
    [0, 1, 2, 3, 4, 5, 6, 7]
    """
    line = np.linspace(0, beams - 1, min(2 * beams - 1, _MOST_ON_LINE))
    widths = np.array(_HALF_WIDTHS) * max(beams / 64, 1)
    squares = ((line[:, None] - np.arange(beams)) / widths[:, None, None]) ** 2
    gains = np.maximum(0.5 ** np.minimum(squares, 60), _SIDELOBES / (1 + squares / 16))
    return BeamPlaces(_over_floor(gains), *_along(line, beams))


@lru_cache(maxsize=4)
def learnt_places(model: BeamModel) -> BeamPlaces:
    """From what a table says of the beams."""
    gains = _over_floor(10 ** (model.shape_db / 10))
    beams = gains.shape[1]
    second, best = np.argsort(gains, axis=1, kind="stable")[:, -2:].T
    if np.isin(np.abs(best - second), (1, beams - 1)).mean() >= _IN_ORDER:
        near = np.abs(np.arange(beams) - best[:, None]) <= np.count_nonzero(gains > 0.5, axis=1)[:, None]
        lobes = near * gains**3 + 1e-12
        step = max(0.5, beams / _MOST_ON_LINE)
        ticks, of_row = np.unique(
            np.rint(lobes @ np.arange(beams) / lobes.sum(axis=1) / step), return_inverse=True
        )
        means = (of_row == np.arange(len(ticks))[:, None]).astype(np.float32) @ gains
        return BeamPlaces(_over_floor(means)[None], *_along(ticks * step, beams), of_row)
    kept = np.linspace(0, len(gains) - 1, min(len(gains), _MOST_SCATTERED)).round().astype(np.int64)
    features = np.sqrt(gains.astype(np.float64))
    features /= np.linalg.norm(features, axis=1, keepdims=True) + 1e-12
    likeness = (features @ features[kept].T).round(9)
    ranks = np.argsort(np.argsort(-likeness[kept], axis=0, kind="stable"), axis=0)
    moves = np.exp(-np.minimum(ranks / _NEIGHBOURS, 30))
    moves = (1 - _STAYS) * moves / moves.sum(axis=0) + _STAYS * np.eye(len(kept))
    stopped = np.zeros((1, len(kept)), np.float32)
    return BeamPlaces(gains[None, kept], moves[None].astype(np.float32), stopped, likeness.argmax(axis=1))


def _over_floor(powers: Real | Single) -> Single:
    """[..., beam]: less the floor, and over the best beam's."""
    excess = np.maximum(powers - np.quantile(powers, FLOOR_QUANTILE, axis=-1, keepdims=True), 0) + 1e-6
    return np.asarray(excess / excess.max(axis=-1, keepdims=True), np.float32)


def _along(line: Real, beams: int) -> tuple[Single, Single]:
    """`BeamPlaces.moves` and `stopped`, for places at these beam numbers. The speeds are finest round 0."""
    even = np.linspace(-1, 1, _SPEEDS)
    speeds = _FASTEST * beams * even * (1 + 2 * np.abs(even)) / 3
    wanted = line + speeds[:, None]
    reached, step = np.clip(wanted, line[0], line[-1]), np.diff(line).mean() if len(line) > 1 else 1.0
    spread = np.hypot(_JITTER * step, np.gradient(speeds) / 2)[:, None, None]
    squares = ((line[:, None] - reached[:, None]) / spread) ** 2
    moves = np.exp(-np.minimum(squares - squares.min(axis=1, keepdims=True), 50) / 2)
    return (moves / moves.sum(axis=1, keepdims=True)).astype(np.float32), (wanted != reached).astype(
        np.float32
    )

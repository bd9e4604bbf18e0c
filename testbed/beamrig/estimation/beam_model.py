"""What a beam table says of a board's beams: for each row, what a new sweep from there would read.

A row is one noisy sweep, so it is not believed as it stands. Its nearest rows, those of the likest shape, are
other sweeps from about the same place. Their mean is its expected shape, their scatter tells how far each beam's
reading can be trusted there, and their blanks how often that beam goes unheard. This is what tells a narrow
beam's noisy sidelobes from a wide beam's weak but steady readings. It needs no directions and no common level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamrig_profiles.arrays import Ints, Real

Single = NDArray[np.float32]

_ROWS_A_NEIGHBOUR, _NEIGHBOURS = 250, (2, 12)  # a denser table has more sweeps from about one place
_OWN_WEIGHT = 2.0  # of a row beside each of its neighbours
_MOST_ROWS = 2500  # of a longer table an even selection is kept, whose neighbours stand for the others
_BLANK_QUANTILE = 0.1  # a blank counts as a reading this low among the table's, or as its row's lowest
_DEEPEST_QUANTILE = 0.01  # the few readings below this may be wild
_LEAST_CONTRAST_DB = 0.1
# How far another day's readings lie from the table, as fractions of its contrast. The first holds at any level.
# The second is a small field that leaks into every beam, so it grows towards the nulls; it is given at the median.
_DRIFT, _LEAK = 0.1, 0.2
LEAST_UNHEARD, _MOST_UNHEARD = 0.03, 0.83  # whatever the table shows, no beam is sure to be heard, or not
_CHUNK = 512  # rows whose distances are held at once


@dataclass(frozen=True, eq=False)
class BeamModel:
    """The first three are [row, beam].

    Parameters
    ----------
    shape_db
        The expected reading, below that of the row's best beam.
    spread_db
        The scale of a reading's error.
    unheard
        The chance of no reading.
    rows : [row]
        The table's rows that these stand for.
    contrast_db
        How much the beams of a typical row differ: their standard deviation.
    depth_db
        How far below its row's best beam a reading can lie and still be heard; None if the table has no blanks.
    """

    shape_db: Single
    spread_db: Single
    unheard: Single
    rows: Ints
    contrast_db: float
    depth_db: float | None


def learn_beams(table_db: Real) -> BeamModel:
    """From sweeps [row, beam] in dB, with NaN for a beam that was not heard. Every row has a reading.

    >>> learn_beams(np.array([[-60, -70, np.nan], [-31, -41, np.nan]])).shape_db[0].round().tolist()
    [0.0, -10.0, -10.0]
    """
    heard = ~np.isnan(table_db)
    below_peak = table_db - np.nanmax(table_db, axis=1, keepdims=True)
    blank = np.minimum(
        np.nanmin(below_peak, axis=1, keepdims=True), np.nanquantile(below_peak, _BLANK_QUANTILE)
    )
    filled = np.where(heard, below_peak, blank).astype(np.float32)
    contrast_db = max(float(np.median(filled.std(axis=1))), _LEAST_CONTRAST_DB)
    groups = _neighbours(filled)
    weights = np.ones(groups.shape[1], dtype=np.float32)
    weights[0] = _OWN_WEIGHT
    weights /= weights.sum()
    centred = filled - filled.mean(axis=1, keepdims=True)
    shape, square, unheard = (
        np.einsum("n,rnb->rb", weights, values[groups])
        for values in (centred, centred**2, (~heard).astype(np.float32))
    )
    scatter = np.maximum(square - shape**2, 0)
    shape -= shape.max(axis=1, keepdims=True)
    drift = contrast_db * np.minimum(
        _DRIFT + _LEAK * 10 ** (np.minimum(np.median(shape) - shape, 60) / 20), 1
    )
    unheard = LEAST_UNHEARD + (_MOST_UNHEARD - LEAST_UNHEARD) * unheard
    depth_db = None if heard.all() else -float(np.nanquantile(below_peak, _DEEPEST_QUANTILE))
    spread = np.sqrt(scatter + drift**2)
    return BeamModel(shape, spread, unheard, groups[:, 0], contrast_db, depth_db)


def _neighbours(shapes_db: Single) -> Ints:
    """[row, neighbour]: each row that is kept, and then its likest. Strong beams count most."""
    rows = len(shapes_db)
    count = min(int(np.clip(rows // _ROWS_A_NEIGHBOUR, *_NEIGHBOURS)), rows - 1)
    features = 10 ** (shapes_db / 40)
    features -= features.mean(axis=1, keepdims=True)
    features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-9)
    kept = np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).round().astype(np.int64)
    groups = []
    for own in np.split(kept, range(_CHUNK, len(kept), _CHUNK)):
        distance = -features[own] @ features.T
        distance[np.arange(len(own)), own] = np.inf
        groups.append(np.c_[own, np.argpartition(distance, max(count - 1, 0), axis=1)[:, :count]])
    return np.concatenate(groups)

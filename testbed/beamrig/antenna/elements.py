"""How one element radiates: the amplitude E(u) that multiplies every element's plane wave."""

import numpy as np

from beamrig.antenna.directions import Directions, to_angles
from beamrig_profiles.arrays import Real
from beamrig_profiles.patterns.table import PatternTable

# 3GPP TR 38.901, Table 7.3-1
_PEAK_DBI, _BEAMWIDTH_DEG, _FLOOR_DB = 8.0, 65.0, 30.0


def element_amplitude(model: str | PatternTable, directions: Directions) -> Real:
    """[direction]: the square root of the gain over an isotropic antenna; NaN outside a pattern file's coverage.

    `model` is a profile's `array.element_model`. "cosine" is the cosine of the angle off boresight, and 0 behind.

    >>> from beamrig.antenna.directions import from_angles
    >>> (20 * np.log10(element_amplitude("tr38901", from_angles([0, 32.5, 180])))).round().tolist()
    [8.0, 5.0, -22.0]
    """
    if isinstance(model, PatternTable):
        return np.asarray(np.abs(model.at(directions)[0]))
    if model == "cosine":
        return np.maximum(directions[:, 0], 0)
    if model == "tr38901":
        azimuth, elevation = to_angles(directions)
        loss_db = 12 * (azimuth**2 + elevation**2) / _BEAMWIDTH_DEG**2
        return np.asarray(10 ** ((_PEAK_DBI - np.minimum(loss_db, _FLOOR_DB)) / 20))
    return np.ones(len(directions))

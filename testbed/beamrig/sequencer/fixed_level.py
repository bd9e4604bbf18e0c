"""A BS whose level cannot be set: a free-running source, or a beamformer fed by a signal generator."""

import math
from dataclasses import replace

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.protocol.requests import Transmit
from beamrig.protocol.strategy import Estimate
from beamrig_profiles.arrays import Real

_NOTICED_DB = 3.0


class FixedLevel:
    """Such a BS is taken to radiate `full_db` with every element at full gain, by default the first power asked
    for, and less with a tapered beam. Samples are scaled to the power asked for, and their noise with them.

    A `staged` plan compares samples only within one batch. There they are scaled only against each other, which
    keeps the noise at 1 or below, and `corrected` takes the rest out of the gains from the last batch.
    `boosted` counts the slots whose noise was scaled up by much.
    """

    def __init__(self, bs: AntennaArray, full_db: float | None, staged: bool) -> None:
        self._bs, self._full_db, self._staged = bs, full_db, staged
        self._left_db, self.boosted = 0.0, 0

    def radiate(self, transmit: Transmit) -> tuple[Transmit, Real]:
        """The slots at the powers that they will really have, and what to multiply each one's samples by."""
        if self._full_db is None:
            self._full_db = round(float(np.max(transmit.power_db)), 2)
        level_cdb = round(100 * self._full_db - 1000 * math.log10(self._bs.profile.active_elements))
        power_db = (level_cdb + self._bs.shapes(transmit.beams).norm_cdb[transmit.rows]) / 100
        short_db = transmit.power_db - power_db
        if self._staged:
            self._left_db = float(short_db.max())
        self.boosted += int(np.count_nonzero(short_db - self._left_db > _NOTICED_DB))
        return transmit._replace(power_db=power_db), 10 ** ((short_db - self._left_db) / 20)

    def corrected(self, estimate: Estimate) -> Estimate:
        gains = estimate.paths.gain * 10 ** (self._left_db / 20)
        return replace(estimate, paths=replace(estimate.paths, gain=gains))

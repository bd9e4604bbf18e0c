"""Ends a run on a meter: loads the best beams, reads the power through them, and leaves them loaded.

That reading is also the only check on the estimate that the training's own samples did not shape. A wrong direction
can fit them well, as on an array that is not calibrated, but its beam does not deliver the power that it promises.
"""

import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.beamforming.omp import HybridWeights
from beamrig.link.plan import Plan
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles import Beams, element_weights

_BETTER_DB = 0.3  # three times a usual detector's scatter
_SHORTFALL_DB = 3.0
_LEAST_SNR = 3.0  # of the last reading; noise alone passes it one time in twenty at most


class Pointing(NamedTuple):
    """The beams that stay loaded, and their reading: None from a meter that does not read absolute power."""

    precoder: HybridWeights
    combiner: HybridWeights
    power_dbm: float | None
    heard: bool
    warnings: list[str]


def point(
    plan: Plan, sequencer: Sequencer, precoder: HybridWeights, combiner: HybridWeights, paths: Paths
) -> Pointing:
    """Takes the designed beams, unless a beam of the training was stronger. `paths` are the MS's."""
    readings, first = sequencer.readings, np.zeros(1, np.int64)
    assert readings is not None
    strongest = readings.strongest
    power_db = strongest.transmit.power_db if strongest else 0.0
    beams = _bank(precoder), _bank(combiner)

    def read() -> tuple[float, bool]:
        sample = sequencer.measure("pointing", Transmit(beams[0], first, power_db), Listen(beams[1], first))
        return readings.last_db.item(), abs(sample.item()) ** 2 > _LEAST_SNR * sequencer.gain.antennas

    (level_db, heard), warnings = read(), []
    if strongest is not None:
        earlier = (
            strongest.transmit.beams.take(strongest.transmit.rows),
            strongest.listen.beams.take(strongest.listen.rows),
        )
        rise_db = level_db - strongest.level_db - (0 if sequencer.fixed else float(np.max(power_db)))
        shortfall_db = _promised_rise_db(plan, sequencer, paths, earlier, beams) - rise_db
        if shortfall_db > _SHORTFALL_DB:
            warnings.append(
                f"the beam towards the estimated direction reads {shortfall_db:.0f} dB less than the estimate "
                "promises, so do not trust that direction; run `beamrig calibrate` and use its file, or else raise "
                "training.slots, and check the profile's geometry and carrier"
            )
        if rise_db < -_BETTER_DB:
            beams = earlier
            level_db, heard = read()
    power_dbm = None if readings.coherent else level_db
    return Pointing(weights_of(beams[0]), weights_of(beams[1]), power_dbm, heard, warnings)


def _promised_rise_db(
    plan: Plan, sequencer: Sequencer, paths: Paths, before: tuple[Beams, Beams], after: tuple[Beams, Beams]
) -> float:
    """By how much the estimated channel is stronger through the one pair of beams than through the other."""
    channel, gains = paths.channel(plan.bs, plan.ms), []
    for bs, ms in (before, after):
        sent = element_weights(plan.bs.profile, bs) if sequencer.fixed else plan.bs.shapes(bs).weights
        gains.append(abs((element_weights(plan.ms.profile, ms) @ channel @ sent.T).item()))
    return 20 * math.log10(gains[1] / gains[0]) if all(gains) else 0.0


def _bank(weights: HybridWeights) -> Beams:
    return Beams(weights.phase[None].copy(), weights.gain[None].copy(), weights.baseband.T[:1].copy())


def weights_of(bank: Beams) -> HybridWeights:
    """The bank's first beam, as one stream's weights."""
    return HybridWeights(bank.phase[0], bank.gain[0], bank.baseband[0, :, None])

"""Ends a run on a meter: loads the best beams, reads the power through them, and leaves them loaded.

That reading is also the only check on the estimate that the training's own samples did not shape. A wrong direction
can fit them well, as on an array that is not calibrated, but its beam does not deliver the power that it promises.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamrig.beamforming.omp import HybridWeights
from beamrig.link.plan import Plan
from beamrig.numerics.units import abs_squared
from beamrig.protocol.requests import Listen, Transmit
from beamrig.protocol.strategy import Estimate
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rf_weights

_BETTER_DB = 0.3  # three times a usual detector's scatter
_SHORTFALL_DB = 3.0  # what phase errors of 48° rms cost
_LEAST_SNR = 3.0  # of the last reading; noise alone passes it one time in twenty at most


class Pointing(NamedTuple):
    """The beams that stay loaded, and their reading: None from a meter that does not read absolute power.

    `detected` is the estimate's, unless the reading contradicts it; a `warning` then says how, if there is a signal.
    """

    precoder: HybridWeights
    combiner: HybridWeights
    power_dbm: float | None
    noise_floor_dbm: float | None
    detected: bool
    warning: str | None

    def fields(self) -> dict[str, Any]:
        """Its part of a Result."""
        names = ("precoder", "combiner", "power_dbm", "noise_floor_dbm")
        return {name: getattr(self, name) for name in names}


def point(
    plan: Plan, sequencer: Sequencer, precoder: HybridWeights, combiner: HybridWeights, estimate: Estimate
) -> Pointing:
    """Takes the designed beams, unless a beam of the training was stronger. `estimate` is the MS's."""
    readings, first = sequencer.readings, np.zeros(1, np.int64)
    assert readings is not None
    strongest = readings.strongest
    power_db = float(np.max(strongest.transmit.power_db)) if strongest else 0.0
    transmit, listen = Transmit(_bank(precoder), first, power_db), Listen(_bank(combiner), first)
    size = _rms(sequencer.measure("pointing", transmit, listen))
    promised = _promised(plan, sequencer, estimate, transmit, listen)
    level_db = readings.last_db.item() - (0 if sequencer.fixed else power_db)
    best = size
    if strongest is not None and level_db < strongest.level_db - _BETTER_DB:
        transmit, listen = strongest.transmit, strongest.listen
        best = _rms(sequencer.measure("pointing", transmit, listen))
    noise = math.sqrt(sequencer.gain.antennas)
    detected, warning = estimate.detected and max(size, best) ** 2 > _LEAST_SNR * noise**2, None
    if detected and promised > (size + noise) * 10 ** (_SHORTFALL_DB / 20):
        detected, warning = False, _falls_short(20 * math.log10(promised / max(size, noise)))
    return Pointing(
        weights_of(transmit.beams.take(transmit.rows)),
        weights_of(listen.beams.take(listen.rows)),
        None if readings.coherent else readings.last_db.item(),
        readings.floor_dbm,
        detected,
        warning,
    )


def hold(
    sequencer: Sequencer, precoder: HybridWeights, combiner: HybridWeights, power_db: float
) -> dict[str, Any]:
    """Leaves these weights loaded. A power meter reads through them, which gives a Result's two powers."""
    readings, first = sequencer.readings, np.zeros(1, np.int64)
    transmit, listen = Transmit(_bank(precoder), first, power_db), Listen(_bank(combiner), first)
    if readings is None or readings.coherent or "air" in sequencer.lacks:
        sequencer.hold(transmit, listen)
        return {}
    sequencer.measure("pointing", transmit, listen)
    return {"power_dbm": readings.last_db.item(), "noise_floor_dbm": readings.floor_dbm}


def _promised(
    plan: Plan, sequencer: Sequencer, estimate: Estimate, transmit: Transmit, listen: Listen
) -> float:
    """The size of the sample that the estimate predicts; 0 from a strategy that does not vouch for its gains."""
    if estimate.evidence is None or plan.needs.beam_patterns or plan.has_fixed_beams:
        return 0.0
    scale = 1.0
    if sequencer.fixed:
        transmit, scales = sequencer.fixed.radiate(transmit)
        scale = scales.item()
    sent = plan.bs.shapes(transmit.beams).weights[0] * 10 ** (np.max(transmit.power_db) / 20) * scale
    heard = rf_weights(plan.ms.profile, listen.beams.phase[0], listen.beams.gain[0])[:, 0]
    offsets_hz = plan.band.offsets_hz if plan.band.wide else None
    return _rms(heard @ estimate.paths.channel(plan.bs, plan.ms, offsets_hz) @ sent)


def _rms(samples: Complex) -> float:
    """Over the subcarriers, if there are several."""
    return math.sqrt(abs_squared(samples).mean())


def _falls_short(shortfall_db: float) -> str:
    return (
        f"the beam towards the estimated direction reads {shortfall_db:.0f} dB less than the estimate promises, so the "
        "direction is only a guess; if the array is not calibrated, run `beamrig calibrate` and use its file; "
        "otherwise check the profile's geometry, and that the detector does not saturate"
    )


def _bank(weights: HybridWeights) -> Beams:
    return Beams(
        weights.phase[None].copy(), weights.gain[None].copy(), weights.at_carrier.baseband.T[:1].copy()
    )


def weights_of(bank: Beams) -> HybridWeights:
    """The bank's first beam, as one stream's weights."""
    return HybridWeights(bank.phase[0], bank.gain[0], bank.baseband[0, :, None])

"""Measures the receiver's noise after a training, and holds the strategy's detection against it.

A strategy takes one antenna's noise to have power 1, as the profile says. A real receiver's may be several dB
off, and noise would then pass for a path. So the MS listens on for a few slots with the BS silent. They come
after the training, and count neither as its slots nor as its air time.

A test `snr > t` that unit noise passes with probability e^−t becomes that of a cell-averaging CFAR detector
(Richards, Fundamentals of Radar Signal Processing, "Cell-Averaging CFAR"). With the noise's power estimated
from M independent samples,

    snr / power > M·(e^(t/M) − 1)

is passed as rarely, whatever the true power is. Few samples make that a high bar, so a signal that does not
clear it at once gets a second, longer look at the noise.

A fit without phase also gains from the samples' mere power: under noise of power p, up to p − 1 − ln p a sample,
which is the Kullback-Leibler divergence of that noise from unit noise. This is taken out first.
"""

import math
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.estimation.detection import detection_threshold
from beamrig.numerics.tails import tail_exponent
from beamrig.numerics.units import abs_squared
from beamrig.protocol.requests import Listen, Transmit
from beamrig.protocol.strategy import Estimate, Evidence
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rf_weights

NOTABLE_NOISE_DB = 4.5
"""Eight samples put the noise this far from its true power about once in a hundred runs."""

FIRST_SLOTS = 8  # enough for a signal some 5 dB above its threshold, and all that a slow receiver takes
_ENOUGH_SAMPLES = 128  # these raise a threshold by a quarter of a dB
_DEVIATIONS = 3.0  # an estimate this far from 1 shows that the profile is wrong
_RAYLEIGH_VARIANCE = 1 - math.pi / 4  # of the magnitude of unit noise
_RAYLEIGH_COST = 2.25  # that variance takes so many times the samples for the same accuracy


class Noise(NamedTuple):
    """One antenna's noise power over the profile's, and how many independent samples it was measured from."""

    power: float
    samples: float

    @property
    def deviations(self) -> float:
        """How far it lies above 1, in standard deviations of its estimate."""
        return math.log(self.power) * math.sqrt(self.samples)

    @property
    def most(self) -> float:
        """The highest power that the estimate allows: a χ² quantile, by Wilson and Hilferty's formula."""
        root = 1 - 1 / (9 * self.samples) - _DEVIATIONS / (3 * math.sqrt(self.samples))
        return self.power / max(root, 0.01) ** 3

    def passes(self, evidence: Evidence, rounding: float) -> bool:
        """The CFAR test. `rounding` is the power that the ADC added to the training's samples."""
        threshold = evidence.threshold + math.log(2)  # for the two looks
        most = max(self.most + rounding, 1)
        snr = max(evidence.snr - evidence.pooled * (most - 1 - math.log(most)), 0)
        return tail_exponent(snr / (self.power + rounding), evidence.summed, self.samples) > threshold


def confirm_detection(
    sequencer: Sequencer, ms: AntennaArray, estimate: Estimate
) -> tuple[bool, Noise | None]:
    """Whether the MS's estimate stands out of the real noise, and that noise; None if it cannot be measured."""
    slow = "phase" in sequencer.opened.ms.lacks  # a lab receiver, whose driver scales by a noise of its own
    if sequencer.last is None or sequencer.readings or (slow and "silence" in sequencer.lacks):
        return estimate.detected, None
    evidence, gain = estimate.evidence or _strongest_sample(sequencer), sequencer.gain
    rounding = min(gain.rounding(int(sequencer.codes[-1])), 1)  # more than 1 only beside a strong signal
    meter = _NoiseMeter(sequencer, ms, *sequencer.last)
    if (recorded := sequencer.recorded_slots("noise")) is not None:
        noise = meter.take(recorded)
        while more := sequencer.recorded_slots("noise"):
            noise = meter.take(more)
    else:
        noise = meter.take(FIRST_SLOTS)
        if noise and not slow and not noise.passes(evidence, rounding):
            looks = _ENOUGH_SAMPLES * evidence.summed / noise.samples
            noise = meter.take(max(math.ceil(FIRST_SLOTS * (looks - 1)), 0))
    if noise is None:
        return estimate.detected, None
    if abs(noise.deviations) > _DEVIATIONS:
        gain.learn_noise(noise.power)
    if estimate.evidence is None:  # its own test stands, unless the noise is higher than it took it to be
        stands = noise.deviations < _DEVIATIONS or noise.passes(evidence, rounding)
        return estimate.detected and stands, noise
    vetoed = evidence.passed and not estimate.detected  # for a reason of the strategy's own
    return noise.passes(evidence, rounding) and not vetoed, noise


def _strongest_sample(sequencer: Sequencer) -> Evidence:
    """What can be said for a strategy that gives no evidence."""
    return Evidence(sequencer.peak**2 / sequencer.gain.antennas, detection_threshold(sequencer.sample_count))


class _NoiseMeter:
    """Listens with the training's last beam, which the board still holds.

    A source that cannot be silenced goes on sending. The noise is then read from how the samples' magnitudes
    scatter, which overstates it by up to 3.7 dB where they hold a signal.
    """

    def __init__(
        self, sequencer: Sequencer, ms: AntennaArray, transmit: Transmit | None, listen: Listen
    ) -> None:
        self._sequencer, self._listen = sequencer, listen
        self._transmit = transmit if "silence" in sequencer.lacks else None
        self._code = int(sequencer.codes[-1]) if self._transmit else sequencer.gain.for_noise()
        row = listen.rows[-1]
        weights = rf_weights(ms.profile, listen.beams.phase[row], listen.beams.gain[row])
        covariance = weights.T @ weights.conj()  # of the chains, which share the antennas' noise
        self._expected = covariance.trace().real
        self._independent = self._expected**2 / abs_squared(covariance).sum()  # Satterthwaite's count
        self._taken: list[Complex] = []

    def take(self, slots: int) -> Noise | None:
        """The noise in so many more slots and all before; None if there are none, or the ADC cannot show it."""
        if slots:
            listen = Listen(self._listen.beams, np.full(slots, self._listen.rows[-1]))
            transmit = self._transmit and Transmit(
                self._transmit.beams,
                np.full(slots, self._transmit.rows[-1]),
                np.ravel(self._transmit.power_db)[-1],
            )
            self._taken.append(self._sequencer.measure("noise", transmit, listen, code=self._code))
        if not self._taken or self._sequencer.gain.is_coarse(self._code):
            return None
        samples = np.concatenate(self._taken)
        tones = self._sequencer.band.subcarriers  # each has a noise of its own
        count = float(len(samples) * tones)
        power = abs_squared(samples).sum() / count
        if self._transmit and len(samples) > 1:
            scatter = np.abs(samples).var(axis=0, ddof=1).sum() / (tones * _RAYLEIGH_VARIANCE)
            count, power = count / _RAYLEIGH_COST, min(power, scatter)
        rounding = self._sequencer.gain.rounding(self._code)
        return Noise(float(max(power / self._expected - rounding, rounding)), count * self._independent)

"""Adaptive training: the MS keeps a belief over directions, and aims each slot where it will learn most.

Before each slot it feeds back the index of one of the BS's beams, which both ends can generate, and one of
four powers. The BS holds the mean power to the budget by itself, whatever bits arrive.
"""

import math
from functools import lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.overlapping import overlapping_beams, pencil_count, sector_counts
from beamrig.estimation.coherence import fit_warnings
from beamrig.estimation.estimate import estimate_paths, fit_evidence
from beamrig.estimation.grid import angle_grids
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import most_paths
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol import feedback
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits, report_bits
from beamrig.protocol.requests import Bits, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Display, Estimate, MsHalf, Outline, Round, Setup, Strategy
from beamrig.strategies.budget import budget_for
from beamrig.strategies.compressive import fit_slots, random_beams
from beamrig.strategies.posterior.beam_choice import aim, patterns_of
from beamrig.strategies.posterior.state import EstimatorState, before_any_slot, updated
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Real
from beamrig_profiles.codes import join_beams

_FACTORS = (1.0, 0.2, 0.5, 1.8)  # the powers on offer, over the one that could be kept up to the end
_MOST_POWER = 4.0  # times the mean
_RANDOM_BEAMS = 32
_OPEN_SNR = 3.0  # random beams open the training where one slot of them collects this from a mean path
_MOST_CELLS = 1 << 19
_MOST_WEIGHTS = 1 << 22


class _Course:
    """What both ends work out alike, and the energy that one end knows to have been spent.

    holds: the slots of each round. The first round is the `opening`, of random beams, if that is not 0.
    """

    def __init__(self, setup: Setup) -> None:
        self._slots, looks, power_db = budget_for(setup, looks=256, collected_db=25)
        self.power, self._stops = 10 ** (power_db / 10), setup.training.confidence is not None
        self.beams = _bank_size(setup.bs)
        self._factors = np.array(_FACTORS if self.beams > 1 else _FACTORS[:1])
        self.bits = feedback.width(self.beams * len(self._factors) + self._stops)
        self.variance = max(setup.mean_gain, 10 / (self.power * self._slots * setup.ms.chains))
        self.opening = 0
        if setup.bs.span and self.power * setup.mean_gain * setup.ms.chains >= _OPEN_SNR:
            wanted = max(8, math.ceil(16 * setup.training.paths / setup.ms.chains))
            self.opening = min(wanted * (2 - setup.training.coherent), looks * 2 // 3, _RANDOM_BEAMS)
        each, more = divmod(self._slots - self.opening, looks - self.opening)
        self.holds = [each + (look < more) for look in range(looks - self.opening)]
        self._taken, self._spent = self.opening, self.opening * self.power

    def powers(self, hold: int) -> Real:
        """What the next `hold` slots may be sent at. A training that may stop early can only spend savings."""
        left = self._slots - self._taken
        energy = self._slots * self.power - self._spent
        most = (energy - (left - hold) * self.power * (1 if self._stops else 0.1)) / hold
        return np.asarray(np.minimum(self._factors * (energy / left), min(most, _MOST_POWER * self.power)))

    def spend(self, hold: int, level: int) -> float:
        power = float(self.powers(hold)[level])
        self._taken, self._spent = self._taken + hold, self._spent + hold * power
        return power

    def encode(self, choice: tuple[int, int] | None) -> Bits:
        """A beam and a power level, or None to stop."""
        levels = len(self._factors)
        return feedback.to_bits(
            self.beams * levels if choice is None else choice[0] * levels + choice[1], self.bits
        )

    def decode(self, bits: Bits) -> tuple[int, int] | None:
        """Every pattern of bits is some choice: one past the last wraps round."""
        beam, level = divmod(feedback.from_bits(bits), len(self._factors))
        return None if self._stops and (beam, level) == (self.beams, 0) else (beam % self.beams, level)


def _bank_size(bs: AntennaArray) -> int:
    if not bs.span:
        return 1
    directions = bs.beamwidths
    return (
        _RANDOM_BEAMS
        + sum(count * sets for count, sets in sector_counts(directions))
        + pencil_count(directions)
    )


@lru_cache(maxsize=4)
def posterior_beams(bs: AntennaArray) -> Beams:
    """The BS's bank, which is the same for every seed: some random beams, then sectors of every width."""
    random = random_beams(bs, _RANDOM_BEAMS if bs.span else 1, RandomStream("posterior"))
    return join_beams([random, overlapping_beams(bs, bs.beamwidths)]) if bs.span else random


def outline(setup: Setup) -> Outline:
    course, (bs, ms) = _Course(setup), angle_grids(setup)
    if (
        len(bs.sines) * max(len(ms.sines), course.beams) > _MOST_CELLS * 2
        or course.beams * setup.bs.elements * setup.bs.chains > _MOST_WEIGHTS
        or len(ms.sines) ** 2 > 8 * _MOST_CELLS
    ):
        raise InputError(
            f"training.strategy = 'posterior': {setup.bs.profile.name} and {setup.ms.profile.name} resolve "
            f"{setup.bs.beamwidths} and {setup.ms.beamwidths} directions, which takes its belief or its beams "
            "past their limits; use compressive, or fewer elements or chains"
        )
    bits = course.bits or None
    rounds = [Round(course.opening, course.opening, course.opening, bits)] * bool(course.opening)
    rounds += [Round(hold, 1, 1, bits) for hold in course.holds]
    rounds[-1] = rounds[-1]._replace(feedback_bits=None)
    slots = sum(round_.slots for round_ in rounds)
    return Outline(tuple(rounds), report_bits(setup, most_paths(setup, slots)), course.beams, None)


def _first_beam(setup: Setup) -> int:
    """With no opening, the first slot comes before any feedback: it takes the first sector a quarter wide."""
    counts = sector_counts(setup.bs.beamwidths)
    return _RANDOM_BEAMS + sum(count * sets for count, sets in counts if count < 4) if setup.bs.span else 0


def bs_half(setup: Setup) -> BsHalf:
    course, bank = _Course(setup), posterior_beams(setup.bs)
    if course.opening:
        yield Transmit(bank, np.arange(course.opening), 10 * math.log10(course.power))
    for look, hold in enumerate(course.holds):
        choice = (
            course.decode((yield Expect(course.bits))) if look or course.opening else (_first_beam(setup), 0)
        )
        if choice is None:
            break
        yield Transmit(bank, np.full(hold, choice[0]), 10 * math.log10(course.spend(hold, choice[1])))
    report = yield Expect(report_bits(setup, most_paths(setup, course.opening + sum(course.holds))))
    return Estimate(paths_from_bits(setup, report))


def _confident(setup: Setup, known: EstimatorState) -> bool:
    """Whether the training.paths strongest paths are all found, and located with the confidence asked for."""
    wanted, confidence = setup.training.paths, setup.training.confidence
    if confidence is None or known.fit.paths < wanted:
        return False
    strongest = np.argsort(-np.abs(known.fit.gain), kind="stable")[:wanted]
    return math.prod(known.certainty[path] for path in strongest) >= confidence


def ms_half(setup: Setup) -> MsHalf:
    course, data, draws = _Course(setup), Measurements(setup), setup.draws("posterior")
    bank, known = patterns_of(data.bs, posterior_beams(setup.bs)), before_any_slot(data, course.variance)
    if course.opening:
        beams = random_beams(setup.ms, course.opening, draws)
        samples = yield Listen(beams, np.arange(course.opening))
        data.add(bank.weights[: course.opening] * math.sqrt(course.power), beams, samples)
        for _ in range(setup.training.paths):
            known = updated(data, known)
    for look, hold in enumerate(course.holds):
        if _confident(setup, known):
            yield Feedback(course.encode(None))
            break
        left, powers = len(course.holds) - look, course.powers(hold)
        if look or course.opening:
            beam, level, beams = aim(data, known, bank, powers * hold, left, draws)
            if course.bits:
                yield Feedback(course.encode((beam, level)))
        else:
            beam, level = _first_beam(setup), 0
            beams = aim(data, known, bank.only(beam), powers[:1] * hold, left, draws).listen
        samples = yield Listen(beams, np.zeros(hold, dtype=np.int64))
        data.add(bank.weights[[beam]] * math.sqrt(course.spend(hold, level)), beams, samples)
        known = updated(data, known)
    fit, found, detected = estimate_paths(data, known.fit)
    yield Feedback(paths_to_bits(setup, found), report=True)
    return Estimate(found, detected, fit_warnings(data, fit), evidence=fit_evidence(data, fit))


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    defaults=lambda setup: {"slots": 48},
    display=Display(outputs=lambda setup: None),
    refit=fit_slots,
)

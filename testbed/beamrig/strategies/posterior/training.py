"""Adaptive training: the MS keeps a posterior over directions, and aims each slot where it will learn most.

Theory of operation
-------------------
Both ends can generate the BS's `bank` of beams. Before each slot the MS picks one of them and one of four powers
(`beam_choice`), feeds that back, and listens; the sample then updates what it knows (`state`). Where the SNR is
high enough for them, a round of random beams comes first, since nothing is known yet to aim by. At the end the
paths are fitted once more and reported, as `compressive` does. The BS holds the mean power to the budget by
itself, whatever bits arrive.

The scheme is that of Chiu, Ronquillo and Javidi, "Active learning and CSI acquisition for mmWave initial
alignment" (IEEE JSAC 37(11), 2019), for several paths of unknown gain, and with arrays at both ends.
"""

import math
from dataclasses import replace

import numpy as np

from beamrig.estimation.measurements import measure
from beamrig.protocol import feedback
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits
from beamrig.protocol.requests import Bits, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Display, Estimate, MsHalf, Outline, Round, Setup, Strategy
from beamrig.strategies.budget import budget_for
from beamrig.strategies.compressive import random_beams
from beamrig.strategies.path_fitting import estimate_from, fit_slots, grids_for, longest_report, measurements
from beamrig.strategies.posterior.bank import RANDOM_BEAMS, bank_beams, bank_on, bank_size, first_beam
from beamrig.strategies.posterior.beam_choice import next_slot
from beamrig.strategies.posterior.state import EstimatorState, first_state, updated
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_FACTORS = (1.0, 0.2, 0.5, 1.8)  # the powers on offer, over the one that could be kept up to the end
_MOST_POWER, _LEAST_POWER = 4.0, 0.1  # times the mean: of any slot, and what is kept for each later one
_MOST_ROUNDS = 256  # each refits all before it; further slots repeat beams
_COLLECTED_DB = 25  # the default SNR, summed over the slots: 5 dB less than random beams need
_FAINTEST = 10  # the prior lets a mean path collect at least this SNR, or no sample could move the posterior
_OPENING_SNR = 3.0  # random beams open the training where one slot of them collects this from a mean path
_OPENING_SAMPLES, _OPENING_SLOTS = 16, 8  # for each path; and at least, to tell departures apart
_MOST_CELLS = 1 << 21  # in any one table of the MS's, of which it holds a dozen: 16 MB each
_MOST_WEIGHTS = 1 << 23  # in the bank
_FLIPPED_BITS = ". Flipped feedback bits look the same, and compressive needs none"


class _PowerBudget:
    """What both ends work out alike, and the energy that one end knows to have been spent.

    opening: the slots of random beams that come first. repeats: the slots of each later round.
    """

    def __init__(self, setup: Setup) -> None:
        self.slots, rounds, power_db = budget_for(setup, _MOST_ROUNDS, _COLLECTED_DB)
        self.power, self._may_stop = 10 ** (power_db / 10), setup.training.confidence is not None
        self.beams = bank_size(setup.bs)
        self._factors = np.array(_FACTORS if self.beams > 1 else _FACTORS[:1])
        self.bits = feedback.width(self.beams * len(self._factors) + self._may_stop)
        self.opening = 0
        if self.beams > 1 and self.power * setup.mean_gain * setup.ms.chains >= _OPENING_SNR:
            wanted = max(_OPENING_SLOTS, math.ceil(_OPENING_SAMPLES * setup.training.paths / setup.ms.chains))
            self.opening = min(wanted * (2 - setup.training.coherent), rounds * 2 // 3, RANDOM_BEAMS)
        each, more = divmod(self.slots - self.opening, rounds - self.opening)
        self.repeats = [each + (round_ < more) for round_ in range(rounds - self.opening)]
        self._taken, self._spent = self.opening, self.opening * self.power

    def powers(self, slots: int) -> Real:
        """What the next so many slots may be sent at. A training that may stop early can only spend savings."""
        left, energy = self.slots - self._taken, self.slots * self.power - self._spent
        most = (energy - (left - slots) * self.power * (1 if self._may_stop else _LEAST_POWER)) / slots
        return np.asarray(np.minimum(self._factors * (energy / left), min(most, _MOST_POWER * self.power)))

    def spend(self, slots: int, level: int) -> float:
        power = float(self.powers(slots)[level])
        self._taken, self._spent = self._taken + slots, self._spent + slots * power
        return power

    def encode(self, choice: tuple[int, int] | None) -> Bits:
        """A beam and a power level, or None to stop."""
        beam, level = choice or (self.beams, 0)
        return feedback.to_bits(beam * len(self._factors) + level, self.bits)

    def decode(self, bits: Bits) -> tuple[int, int] | None:
        """Every pattern of bits is some choice: one past the last wraps round."""
        beam, level = divmod(feedback.from_bits(bits), len(self._factors))
        return None if self._may_stop and (beam, level) == (self.beams, 0) else (beam % self.beams, level)


def outline(setup: Setup) -> Outline:
    budget, (departures, arrivals) = _PowerBudget(setup), map(len, grids_for(setup))
    cells = max(departures * arrivals, departures * budget.beams, arrivals**2 // 2)
    if cells > _MOST_CELLS or budget.beams * setup.bs.elements * setup.bs.chains > _MOST_WEIGHTS:
        raise InputError(
            f"training.strategy = 'posterior': {setup.bs.profile.name} and {setup.ms.profile.name} resolve "
            f"{setup.bs.view.resolved.prod()} and {setup.ms.view.resolved.prod()} directions, which takes its "
            "posterior or its beams past their limits; use compressive, or narrow training.azimuth_deg"
        )
    bits = budget.bits or None
    rounds = [Round(budget.opening, budget.opening, budget.opening, bits)] * bool(budget.opening)
    rounds += [Round(slots, 1, 1, bits) for slots in budget.repeats]
    rounds[-1] = rounds[-1]._replace(feedback_bits=None)
    return Outline(tuple(rounds), longest_report(setup, budget.slots), budget.beams, None)


def bs_half(setup: Setup) -> BsHalf:
    budget, beams = _PowerBudget(setup), bank_beams(setup.bs)
    if budget.opening:
        yield Transmit(beams, np.arange(budget.opening), 10 * math.log10(budget.power))
    for round_, slots in enumerate(budget.repeats):
        fed_back = round_ or budget.opening
        choice = budget.decode((yield Expect(budget.bits))) if fed_back else (first_beam(setup.bs), 0)
        if choice is None:
            break
        yield Transmit(beams, np.full(slots, choice[0]), 10 * math.log10(budget.spend(slots, choice[1])))
    report = yield Expect(longest_report(setup, budget.slots))
    return Estimate(paths_from_bits(setup, report))


def ms_half(setup: Setup) -> MsHalf:
    budget, grids, draws = _PowerBudget(setup), grids_for(setup), setup.draws("posterior")
    bank, chains = bank_on(grids[0]), setup.ms.chains
    shapes = (0, setup.bs.elements), (0, chains, setup.ms.elements), (0, chains)
    data = measure(grids, *(np.zeros(shape, dtype=np.complex128) for shape in shapes))
    state = first_state(setup, data, max(setup.mean_gain, _FAINTEST / (budget.power * budget.slots * chains)))
    if budget.opening:
        listen = Listen(random_beams(setup.ms, budget.opening, draws), np.arange(budget.opening))
        sent = bank.weights[: budget.opening] * math.sqrt(budget.power)
        data = measurements(setup, sent, *listen, (yield listen))
        for _ in range(setup.training.paths):  # each update finds one path at most
            state = updated(setup, state, data)
    for round_, slots in enumerate(budget.repeats):
        if _is_confident(setup, state):
            yield Feedback(budget.encode(None))
            break
        left, energies = len(budget.repeats) - round_, budget.powers(slots) * slots
        if round_ or budget.opening:
            beam, level, beams = next_slot(state, bank, energies, left, draws)
            if budget.bits:
                yield Feedback(budget.encode((beam, level)))
        else:
            beam, level = first_beam(setup.bs), 0
            beams = next_slot(state, bank.only(beam), energies[:1], left, draws).listen
        listen = Listen(beams, np.zeros(slots, dtype=np.int64))
        sent = bank.weights[beam : beam + 1] * math.sqrt(budget.spend(slots, level))
        data += measurements(setup, sent, *listen, (yield listen))
        state = updated(setup, state, data)
    estimate = estimate_from(setup, data, state.fit)
    yield Feedback(paths_to_bits(setup, estimate.paths), report=True)
    return replace(
        estimate, warnings=tuple(text + _FLIPPED_BITS * bool(budget.bits) for text in estimate.warnings)
    )


def _is_confident(setup: Setup, state: EstimatorState) -> bool:
    """Whether the training.paths strongest paths are all found, and located with the confidence asked for."""
    if setup.training.confidence is None or state.fit.paths < state.wanted:
        return False
    strongest = np.argsort(-np.abs(state.fit.gain), kind="stable")[: state.wanted]
    return math.prod(state.certainty[path] for path in strongest) >= setup.training.confidence


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    defaults=lambda setup: {"slots": 48},
    display=Display(outputs=lambda setup: None),
    refit=fit_slots,
)

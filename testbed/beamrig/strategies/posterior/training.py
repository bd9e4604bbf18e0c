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
from beamrig.strategies.posterior.beam_choice import next_slots
from beamrig.strategies.posterior.state import EstimatorState, first_state, updated
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_FACTORS = (1.0, 0.2, 0.5, 1.8)  # the powers on offer, over the one that could be kept up to the end
_MOST_POWER, _LEAST_POWER = 4.0, 0.1  # times the mean: of any slot, and what is kept for each later one
_MOST_DISTINCT = 256  # slots that are aimed, since each update goes over all before it; more repeat them
_PAIRED_FROM = 32  # with so many slots, two share a round, which halves the turnarounds and the computing
_SEARCHING_SLOTS, _SEARCHING_SHARE = 4, 1 / 3  # share one early in a faint training, when each tells little
_UNPAIRED_LAST = 3  # a path that shows late must be closed in on at once
_COLLECTED_DB = 25  # the default SNR, summed over the slots: 5 dB less than random beams need
_FAINTEST = 10  # the prior lets a mean path collect at least this SNR, or no sample could move the posterior
_OPENING_SNR = 3.0  # random beams open the training where one slot of them collects this from a mean path
_OPENING_SAMPLES, _OPENING_SLOTS = 16, 8  # for each path; and at least, to tell departures apart
_MOST_CELLS = 1 << 21  # in any one table of the MS's, of which it holds a dozen: 16 MB each
_MOST_WEIGHTS = 1 << 23  # in the bank
_FLIPPED_BITS = ". Flipped feedback bits look the same, and compressive needs none"


class _Schedule:
    """The rounds and powers, which both ends work out alike; and the energy that one end knows to be spent.

    opening: the slots of random beams that come first. rounds: for each later one, how many beams it has and
    how often each is repeated. bits: of one choice of a beam and a power.
    """

    def __init__(self, setup: Setup) -> None:
        self.slots, distinct, power_db = budget_for(setup, _MOST_DISTINCT, _COLLECTED_DB)
        self.power, self._may_stop = 10 ** (power_db / 10), setup.training.confidence is not None
        self.beams = bank_size(setup.bs)
        self._factors = np.array(_FACTORS if self.beams > 1 else _FACTORS[:1])
        self.bits = feedback.width(self.beams * len(self._factors) + self._may_stop)
        self.opening = 0
        if self.beams > 1 and self.power * setup.mean_gain * setup.ms.chains >= _OPENING_SNR:
            wanted = max(_OPENING_SLOTS, math.ceil(_OPENING_SAMPLES * setup.training.paths / setup.ms.chains))
            self.opening = min(wanted * (2 - setup.training.coherent), distinct * 2 // 3, RANDOM_BEAMS)
        aimed = distinct - self.opening
        each, more = divmod(self.slots - self.opening, aimed)
        self.rounds = [(1, each + (beam < more)) for beam in range(aimed)]
        if self.beams > 1 and setup.ms.chains > 1 and not self._may_stop and distinct >= _PAIRED_FROM:
            searching = min(round(_SEARCHING_SHARE * aimed), aimed - _PAIRED_FROM)
            self.rounds = _grouped(self.rounds, 0 if self.opening else searching)
        self._taken, self._spent = self.opening, self.opening * self.power

    def powers(self, slots: int) -> Real:
        """What the next so many slots may be sent at. A training that may stop early can only spend savings."""
        left, energy = self.slots - self._taken, self.slots * self.power - self._spent
        most = (energy - (left - slots) * self.power * (1 if self._may_stop else _LEAST_POWER)) / slots
        return np.asarray(np.minimum(self._factors * (energy / left), min(most, _MOST_POWER * self.power)))

    def spend(self, levels: list[int], repeats: int) -> Real:
        """[beam]: the powers of a round's beams."""
        slots = len(levels) * repeats
        powers = self.powers(slots)[levels]
        self._taken, self._spent = self._taken + slots, self._spent + repeats * float(powers.sum())
        return powers

    def encode(self, beams: list[int], levels: list[int]) -> Bits:
        """The beam after the last stands for a stop."""
        codes = (beam * len(self._factors) + level for beam, level in zip(beams, levels, strict=True))
        return tuple(bit for code in codes for bit in feedback.to_bits(code, self.bits))

    def decode(self, bits: Bits, count: int) -> tuple[list[int], list[int]] | None:
        """Beams and levels, or None to stop. Any bits are some choice: codes past the last wrap round."""
        codes = [feedback.from_bits(bits[slot * self.bits : (slot + 1) * self.bits]) for slot in range(count)]
        levels = len(self._factors)
        if self._may_stop and codes[0] == self.beams * levels:
            return None
        return [code // levels % self.beams for code in codes], [code % levels for code in codes]


def _grouped(rounds: list[tuple[int, int]], searching: int) -> list[tuple[int, int]]:
    """With like neighbours joined, but for the first round and the last few. The first so many are `searching`."""
    joined = rounds[:2]
    for number, (_, repeats) in enumerate(rounds[2 : len(rounds) - _UNPAIRED_LAST], 2):
        if joined[-1][1] == repeats and joined[-1][0] < (_SEARCHING_SLOTS if number <= searching else 2):
            joined[-1] = (joined[-1][0] + 1, repeats)
        else:
            joined.append((1, repeats))
    return joined + rounds[max(len(rounds) - _UNPAIRED_LAST, 2) :]


def outline(setup: Setup) -> Outline:
    schedule, (departures, arrivals) = _Schedule(setup), map(len, grids_for(setup))
    cells = max(departures * arrivals, departures * schedule.beams, arrivals**2 // 2)
    if cells > _MOST_CELLS or schedule.beams * setup.bs.elements * setup.bs.chains > _MOST_WEIGHTS:
        raise InputError(
            f"training.strategy = 'posterior': {setup.bs.profile.name} and {setup.ms.profile.name} resolve "
            f"{setup.bs.view.resolved.prod()} and {setup.ms.view.resolved.prod()} directions, which takes its "
            "posterior or its beams past their limits; use compressive, or narrow training.azimuth_deg"
        )
    shapes = [(schedule.opening, 1)] * bool(schedule.opening) + schedule.rounds
    bits = [count * schedule.bits or None for count, _ in shapes[1:]] + [None]
    rounds = (
        Round(count * repeats, count, count, fed) for (count, repeats), fed in zip(shapes, bits, strict=True)
    )
    return Outline(tuple(rounds), longest_report(setup, schedule.slots), schedule.beams, None)


def bs_half(setup: Setup) -> BsHalf:
    schedule, bank = _Schedule(setup), bank_beams(setup.bs)
    if schedule.opening:
        yield Transmit(bank, np.arange(schedule.opening), 10 * math.log10(schedule.power))
    choice: tuple[list[int], list[int]] | None = [first_beam(setup.bs)], [0]
    for round_, (count, repeats) in enumerate(schedule.rounds):
        if round_ or schedule.opening:
            choice = schedule.decode((yield Expect(count * schedule.bits)), count)
        if choice is None:
            break
        powers_db = 10 * np.log10(schedule.spend(choice[1], repeats))
        yield Transmit(bank, np.array(choice[0] * repeats), np.array(powers_db.tolist() * repeats))
    report = yield Expect(longest_report(setup, schedule.slots))
    return Estimate(paths_from_bits(setup, report))


def ms_half(setup: Setup) -> MsHalf:
    schedule, grids, draws = _Schedule(setup), grids_for(setup), setup.draws("posterior")
    bank, chains = bank_on(grids[0]), setup.ms.chains
    shapes = (0, setup.bs.elements), (0, chains, setup.ms.elements), (0, chains)
    data = measure(grids, *(np.zeros(shape, dtype=np.complex128) for shape in shapes))
    state = first_state(
        setup, data, max(setup.mean_gain, _FAINTEST / (schedule.power * schedule.slots * chains))
    )
    if schedule.opening:
        listen = Listen(random_beams(setup.ms, schedule.opening, draws), np.arange(schedule.opening))
        sent = bank.weights[: schedule.opening] * math.sqrt(schedule.power)
        data = measurements(setup, sent, *listen, (yield listen))
        for _ in range(setup.training.paths):  # each update finds one path at most
            state = updated(setup, state, data)
    for round_, (count, repeats) in enumerate(schedule.rounds):
        if _is_confident(setup, state):
            yield Feedback(schedule.encode([schedule.beams], [0]))
            break
        left, energies = len(schedule.rounds) - round_, schedule.powers(count * repeats) * repeats
        if round_ or schedule.opening:
            beams, levels, combiners = next_slots(state, bank, energies, count, left, draws)
            if schedule.bits:
                yield Feedback(schedule.encode(beams, levels))
        else:
            beams, levels = [first_beam(setup.bs)], [0]
            combiners = next_slots(state, bank.only(beams[0]), energies[:1], 1, left, draws).listen
        listen = Listen(combiners, np.arange(count * repeats) % count)
        sent = bank.weights[beams] * np.sqrt(schedule.spend(levels, repeats))[:, None]
        data += measurements(setup, sent, *listen, (yield listen))
        state = updated(setup, state, data)
    estimate = estimate_from(setup, data, state.fit)
    yield Feedback(paths_to_bits(setup, estimate.paths), report=True)
    return replace(
        estimate, warnings=tuple(text + _FLIPPED_BITS * bool(schedule.bits) for text in estimate.warnings)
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

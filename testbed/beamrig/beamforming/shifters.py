"""The weights that one beam can give its elements, and the codes that give them."""

from typing import NamedTuple, Self

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.field_of_view import Coordinates
from beamrig.beamforming.tiling import array_factor
from beamrig.experiment.sizes import rewired
from beamrig_profiles import Beams, Profile
from beamrig_profiles.arrays import Complex, Ints, Mask
from beamrig_profiles.codes import STATE_ONE, baseband_codes, gain_amplitudes, rf_codes, state_table

DEEPEST_TAPER = 0.25  # a deeper one gains next to nothing, and costs a real board power


def with_shifters(array: AntennaArray, chains: int | None, phase_bits: int | None) -> AntennaArray:
    """The same elements behind so many chains, and shifters of so many bits. None keeps the array's own."""
    profile = rewired(array.profile, {"chains": chains, "phase_bits": phase_bits}, array.profile.name)
    return antenna_array(profile, array.errors, array.azimuth_deg, array.elevation_deg)


def pencil_weights(array: AntennaArray, coordinates: Coordinates) -> Complex:
    """[direction, element]: the unit phasors that bring all elements into phase in each direction."""
    return np.asarray(np.exp(-1j * np.angle(array_factor(array).steering(coordinates).T)))


def paired_phases(weights: Complex, least_swing: float = 0.0) -> Complex:
    """[..., element, 2]: two unit phasors for each weight, whose sums are in proportion to the weights.

    >>> paired_phases(np.array([1, 0.5j])).sum(axis=-1).round(6).tolist()
    [(2+0j), 1j]
    """
    size = np.abs(weights) / np.abs(weights).max(axis=-1, keepdims=True)
    size = size.round(12)  # arccos is steep at 1, and the phase of nothing is rounding luck
    turn, swing = np.where(size > 1e-9, np.angle(weights), 0), np.maximum(np.arccos(size), least_swing)
    return np.asarray(np.exp(1j * np.stack([turn + swing, turn - swing], axis=-1)))


class Shifters(NamedTuple):
    """Some chains of a board, summed at equal weights into one beam.

    An element has two codes, [..., 2]. Where two chains reach it (`paired`) they are both chains' phases; otherwise
    they are its one shifter's phase and gain.

    chains: [chain], those that are used. elements: [element], those that they reach.
    """

    profile: Profile
    chains: Mask
    elements: Mask
    paired: bool

    @classmethod
    def of(cls, array: AntennaArray, chains: range | None = None) -> Self:
        chains = chains or range(array.chains)
        paired = array.profile.rf.connection == "full" and len(chains) > 1
        used = np.isin(np.arange(array.chains), chains[:2] if paired else chains)
        return cls(array.profile, used, np.asarray(array.profile.connected[:, used].any(axis=1)), paired)

    @property
    def floor(self) -> float:
        """The least amplitude that a design may ask for; the most is 1."""
        rf = self.profile.rf
        if self.paired:
            return DEEPEST_TAPER
        return max(DEEPEST_TAPER, gain_amplitudes(rf)[0]) if rf.gain_bits > 1 else 1

    @property
    def coarse(self) -> bool:
        """Whether rounding to the nearest codes changes a beam enough to matter."""
        rf = self.profile.rf
        return rf.phase_bits <= 4 or (0 < rf.gain_bits <= 3 and not self.paired)

    def turns(self, count: int) -> Complex:
        """Common phases within one step of the shifters; by the golden ratio, so that any few lie far apart."""
        steps = np.arange(count) * (5**0.5 - 1) / 2 % 1
        return np.asarray(np.exp(2j * np.pi * steps / 2**self.profile.rf.phase_bits))

    def nearest(self, weights: Complex) -> Ints:
        """Codes [..., element, 2] for `weights` [..., element], with each beam's strongest at full gain."""
        rf = self.profile.rf.model_copy(update={"connection": "full"})
        unwired = self.profile.model_copy(update={"rf": rf})
        if self.paired:  # two phases one step apart sum to the phase between them
            least_swing = np.pi / 2 / 2**rf.phase_bits if rf.phase_bits > 1 else 0  # but opposite ones cancel
            return rf_codes(unwired, paired_phases(weights, least_swing))[0].astype(np.int64)
        scaled = weights / np.abs(weights).max(axis=-1, keepdims=True)
        return np.stack(rf_codes(unwired, scaled), axis=-1).astype(np.int64)

    def weights(self, codes: Ints) -> Complex:
        """[...]: what the codes [..., 2] multiply an element by."""
        states = state_table(self.profile.rf) / STATE_ONE
        if self.paired:
            return np.asarray(states[-1, codes[..., 0]] + states[-1, codes[..., 1]])
        return np.asarray(states[codes[..., 1], codes[..., 0]])

    def neighbours(self, codes: Ints) -> Ints:
        """[move, ..., 2]: the codes [..., 2] themselves, and then those a step away."""
        gains, phases = state_table(self.profile.rf).shape
        turn, rise = max(phases // 16, 1), max(gains // 16, 1)  # a finer step would change too little
        moves = [(0, 0), (turn, 0), (-turn, 0)]
        if self.paired:
            moves += [(0, turn), (0, -turn), (turn, turn), (-turn, -turn)]
        elif gains > 1:
            moves += [(0, rise), (0, -rise)]
        moved = np.stack([codes + move for move in moves])
        if self.paired:
            return np.asarray(moved % phases)
        return np.stack([moved[..., 0] % phases, np.clip(moved[..., 1], 0, gains - 1)], axis=-1)

    def beams(self, codes: Ints) -> Beams:
        """The bank with these codes [beam, element, 2], and with 0 for the other elements and chains."""
        profile, reach = self.profile, self.profile.connected & self.chains
        phase, gain = np.zeros((2, len(codes), *reach.shape), dtype=np.uint16)
        if self.paired:
            phase[..., self.chains], gain[..., self.chains] = codes, 2**profile.rf.gain_bits - 1
        else:
            phase[:, reach], gain[:, reach] = codes[..., 0], codes[..., 1]
        summed = np.tile(self.chains.astype(np.complex128), (len(codes), 1))
        return Beams(phase, gain, baseband_codes(summed, profile.baseband.weight_bits))

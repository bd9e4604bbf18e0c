"""The link as a bring-up sees it: one analog beam at each end, and one output a slot."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.directions import Directions
from beamrig.experiment import EndName
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles import Beams, Profile
from beamrig_profiles.arrays import Codes, Complex, Ints, Real
from beamrig_profiles.codes import baseband_codes, fixed_beams, rf_codes, state_table

_BLOCK_WEIGHTS = 1 << 18  # slots × elements × chains that are encoded at a time


class AnalogBeams(NamedTuple):
    """Beams with every element at full gain: their phase codes and unit-norm weights, [beam, element].

    For a board with fixed beams, both are 1 at the beam's own port and 0 elsewhere.
    """

    phase: Codes
    weights: Complex

    @property
    def size(self) -> int:
        return len(self.phase)

    def one(self, row: int) -> "AnalogBeams":
        return AnalogBeams(self.phase[[row]], self.weights[[row]])


def nearest_beams(profile: Profile, angles: Real) -> AnalogBeams:
    """The beams nearest to these phases [beam, element], in radians."""
    rf = profile.rf.model_copy(update={"connection": "full", "gain_bits": 0})
    phase = rf_codes(profile.model_copy(update={"rf": rf}), np.exp(1j * angles))[0]
    weights = state_table(profile.rf)[-1].take(phase)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return AnalogBeams(phase, weights)


def without_element_pattern(array: AntennaArray) -> AntennaArray:
    """A pattern that all elements share only scales what one source gives, and need not cover where they steer."""
    geometry = array.profile.array.model_copy(update={"element_model": "isotropic"})
    return antenna_array(array.profile.model_copy(update={"array": geometry}), array.errors)


def responses(array: AntennaArray, directions: Directions) -> Complex:
    """[element, direction], and 0 where measured responses do not cover the direction."""
    return array.steering(array.view.coordinates(directions))


def steered_beams(array: AntennaArray, directions: Directions) -> AnalogBeams:
    """Beams to unit vectors [beam, 3], by the array's calibration if it has one."""
    return nearest_beams(array.profile, -np.angle(responses(without_element_pattern(array), directions).T))


def own_beams(array: AntennaArray, numbers: Ints) -> AnalogBeams:
    """Those of a board with fixed beams."""
    ports = np.eye(array.elements, dtype=np.uint16)[numbers]
    return AnalogBeams(ports, ports.astype(np.complex128))


def random_beams(array: AntennaArray, random: RandomStream, count: int) -> AnalogBeams:
    """Beams of random phases, which hear every direction alike on average, whatever the errors."""
    if array.profile.rf.fixed_beams:
        return own_beams(array, random.integers(array.elements, count))
    return nearest_beams(array.profile, 2 * np.pi * random.uniform(count, array.elements))


@dataclass(frozen=True)
class AnalogLink:
    """`own` is the array at `end`, which is under test, and `far` the other.

    The power never changes, so a source that takes no commands serves as well as one that does.
    """

    sequencer: Sequencer
    end: EndName
    own: AntennaArray
    far: AntennaArray
    power_db: float
    random: RandomStream

    def reversed(self) -> "AnalogLink":
        """The same link, with the far end under test."""
        return replace(self, end="ms" if self.end == "bs" else "bs", own=self.far, far=self.own)

    def sweep(self, own: AnalogBeams, far: AnalogBeams, order: Ints | None = None) -> Complex:
        """[own beam, far beam]: the output for every pair. They are taken in `order`, by default a random one,
        so that what drifts cannot pass for an effect of the beams."""
        if order is None:
            order = self.random_order(own.size * far.size)
        rows = np.divmod(order, far.size)
        sides = [(self.own, own, rows[0]), (self.far, far, rows[1])]
        sender, receiver = sides if self.end == "bs" else sides[::-1]
        block = _BLOCK_WEIGHTS // max(array.elements * array.chains for array in (self.own, self.far))
        outputs = np.empty(len(order), dtype=np.complex128)
        for first in range(0, len(order), block):
            slots = slice(first, first + block)
            transmit = Transmit(*_encoded(*sender, slots), self.power_db)
            listen = Listen(*_encoded(*receiver, slots))
            samples = self.sequencer.measure("calibration", transmit, listen)
            combining = receiver[0].shapes(listen.beams).baseband[listen.rows]
            outputs[order[slots]] = (samples * combining).sum(axis=1)
        return outputs.reshape(own.size, far.size)

    def random_order(self, count: int) -> Ints:
        return np.argsort(self.random.uniform(count), kind="stable")


def _encoded(array: AntennaArray, bank: AnalogBeams, rows: Ints, slots: slice) -> tuple[Beams, Ints]:
    """The beams of those slots for the board, and each slot's row in them."""
    used, places = np.unique(rows[slots], return_inverse=True)
    return board_beams(array, bank.phase[used]), places


def board_beams(array: AntennaArray, phase_codes: Codes) -> Beams:
    """What the board loads for phase codes [beam, element].

    Subarrays are summed with equal weights, so a chain's own gain and phase count as its elements'.
    Of a fully connected network only the first chain is used.
    """
    profile = array.profile
    if profile.rf.fixed_beams:
        return fixed_beams(profile).take(phase_codes.argmax(axis=1))
    phase = phase_codes[..., None] * profile.connected
    gain = np.full_like(phase, 2**profile.rf.gain_bits - 1) * profile.connected
    baseband = np.ones((len(phase), array.chains), dtype=np.complex128)
    if profile.rf.connection == "full":
        baseband[:, 1:] = 0
    return Beams(phase, gain, baseband_codes(baseband, profile.baseband.weight_bits))

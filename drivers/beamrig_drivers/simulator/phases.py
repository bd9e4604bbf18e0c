"""Phases that move with the clock, as 64-bit fractions of a turn that wrap by themselves."""

import math
from fractions import Fraction

import numpy as np

from beamrig_drivers.simulator import fixed, noise
from beamrig_drivers.simulator.noise import Hashes, Purpose
from beamrig_drivers.simulator.scene import Carrier, Scene
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.codes import STATE_ONE, state_table
from beamrig_profiles.schema import Rf

_ROTATOR = Rf(phase_bits=12)


def turns_per_tick(hz: float) -> int:
    numerator, denominator = float(hz).as_integer_ratio()
    return (numerator << 64) // (denominator * 10**9) % 2**64


def rotate(values: Complex, phases: Hashes) -> Complex:
    """The values, turned by the nearest of 4,096 steps."""
    steps = (phases + np.uint64(1 << 51)) >> np.uint64(52)
    return fixed.rounded(values * state_table(_ROTATOR)[0].take(steps.view(np.int64)), 1 / STATE_ONE)


class Oscillator:
    """The carrier's phase: an offset, a random walk, and a jump in each slot."""

    def __init__(self, carrier: Carrier, scene: Scene) -> None:
        self._rate, self._jumps = np.uint64(turns_per_tick(carrier.offset_hz)), carrier.jumps
        self._stride = math.isqrt(Fraction(carrier.linewidth_hz) * 113 * 2**88 // (355 * 10**9))
        self._walk_key = noise.stream_key(scene.seed, scene.trial, Purpose.WALK)
        self._jump_key = noise.stream_key(scene.seed, scene.trial, Purpose.JUMP)
        self.reset()

    def reset(self) -> None:
        self._time, self._walked = 0, np.uint64(0)

    def advance(self, first: int, times: Ints) -> Hashes:
        """[slot, word]: the phase at those times, in slots from number `first` on."""
        phases = times.view(np.uint64) * self._rate
        if self._jumps:
            phases += noise.hashes(self._jump_key, first, len(times), 1, 1)[:, 0]
        if self._stride:
            gaps = np.clip(np.diff(times.ravel(), prepend=self._time), 0, 1 << 35)
            roots = np.floor(np.sqrt(gaps * 65536.0))  # exact: IEEE 754 rounds a square root correctly
            bits = noise.hashes(self._walk_key, first, len(times), times.shape[1], 1)
            draws = noise.gaussian(bits).real.ravel()
            steps = (roots * draws).astype(np.int64).view(np.uint64) * np.uint64(self._stride)
            walked = np.cumsum(steps) + self._walked
            self._time, self._walked = int(times[-1, -1]), walked[-1]
            phases += walked.reshape(times.shape)
        return phases

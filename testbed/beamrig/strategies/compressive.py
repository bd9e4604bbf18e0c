"""Pseudo-random beams from the shared seed at both ends, with no feedback before the report.

A random beam hears every direction a little, and each with its own gain, so every slot tells of all paths at
once. A few paths then need slots in proportion to the logarithm of the directions (Ramasamy, Venkateswaran and
Madhow, "Compressive parameter estimation in AWGN", IEEE Trans. Signal Processing 62(8), 2014).

Over a band the beams are the same, and each slot gives a sample on every subcarrier. The report then has delays.
"""

import math
from functools import lru_cache

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.experiment import EndName
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import (
    BsHalf,
    Codebook,
    Display,
    Estimate,
    MsHalf,
    Needs,
    Outline,
    Round,
    Setup,
    Strategy,
)
from beamrig.strategies.budget import Budget, budget_for
from beamrig.strategies.path_fitting import estimate_from, fit_slots, longest_report, measurements
from beamrig_profiles import Beams
from beamrig_profiles.codes import baseband_codes

_SLOTS, _SAMPLES = (
    24,
    96,
)  # by default, at least so many of each: twice what three paths need on the reference link
_MOST_DISTINCT = 1024  # slots with beams of their own; more would only slow the fit
_COLLECTED_DB = 30  # the default SNR, summed over the slots: paths 15 dB below the mean are still found


def defaults(setup: Setup) -> dict[str, int]:
    return {
        "slots": max(_SLOTS, math.ceil(_SAMPLES / setup.ms.chains)) * (1 if setup.training.coherent else 2)
    }


def _budget(setup: Setup) -> Budget:
    return budget_for(setup, _MOST_DISTINCT, _COLLECTED_DB)


def random_beams(array: AntennaArray, count: int, draws: RandomStream) -> Beams:
    """Every shifter takes a random phase code at full gain, and every chain a random phase."""
    profile = array.profile
    shape, reach = (count, array.elements, array.chains), profile.connected
    phase = draws.integers(2**profile.rf.phase_bits, *shape).astype(np.uint16) * (
        reach & (array.elements > 1)
    )
    gain = (np.uint16(2**profile.rf.gain_bits - 1) * reach)[None].repeat(count, axis=0)
    turns = draws.phasors(count, array.chains) if array.chains > 1 else np.ones((count, 1), np.complex128)
    baseband = baseband_codes(turns, profile.baseband.weight_bits)
    return Beams(phase, gain, baseband)


def training_beams(setup: Setup, end: EndName) -> Beams:
    """That end's beams for this seed and trial. Slot i uses beam i, starting again if there are more slots."""
    return _drawn_beams(setup.array(end), _budget(setup).distinct, setup.key, end)


@lru_cache(maxsize=2)  # both halves draw the BS's
def _drawn_beams(array: AntennaArray, count: int, key: int, end: EndName) -> Beams:
    return random_beams(array, count, RandomStream(key, "sounding", end))


def outline(setup: Setup) -> Outline:
    slots, distinct, _ = _budget(setup)
    return Outline(
        (Round(slots, distinct, distinct, None),), longest_report(setup, slots), distinct, distinct
    )


def bs_half(setup: Setup) -> BsHalf:
    slots, distinct, power_db = _budget(setup)
    yield Transmit(training_beams(setup, "bs"), np.arange(slots) % distinct, power_db)
    report = yield Expect(longest_report(setup, slots))
    return Estimate(paths_from_bits(setup, report))


def ms_half(setup: Setup) -> MsHalf:
    slots, distinct, power_db = _budget(setup)
    sent = setup.bs.shapes(training_beams(setup, "bs")).weights * 10 ** (power_db / 20)
    listen = Listen(training_beams(setup, "ms"), np.arange(slots) % distinct)
    estimate = estimate_from(setup, measurements(setup, sent, *listen, (yield listen)))
    yield Feedback(paths_to_bits(setup, estimate.paths), report=True)
    return estimate


def codebook(setup: Setup, end: EndName) -> Codebook:
    return Codebook(
        _budget(setup).distinct,
        lambda: training_beams(setup, end),
        "the compressive set",
        lambda most: f"use --set training.slots={most}",
        "compressive",
    )


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    needs=Needs(wideband=True),
    defaults=defaults,
    codebook=codebook,
    display=Display(outputs=lambda setup: None),
    refit=fit_slots,
)

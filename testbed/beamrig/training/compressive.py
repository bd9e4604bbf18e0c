"""Pseudo-random beams from the shared seed at both ends, with no feedback before the report."""

import math

import numpy as np

from beamrig.beams.aperture import Aperture
from beamrig.draws import Draws
from beamrig.experiment import EndName
from beamrig.training.budget import Budget, budget_for
from beamrig.training.coherence import fit_warnings
from beamrig.training.estimation import conclude
from beamrig.training.report import paths_from_bits, paths_to_bits, report_bits
from beamrig.training.selection import most_paths
from beamrig.training.soundings import Soundings
from beamrig.training.strategy import (
    BsHalf,
    Estimate,
    Expect,
    Feedback,
    Listen,
    MsHalf,
    Outline,
    Round,
    Setup,
    Strategy,
    Transmit,
)
from beamrig_profiles import Beams
from beamrig_profiles.codes import baseband_codes


def _budget(setup: Setup) -> Budget:
    slots = max(24, math.ceil(96 / setup.ms.chains)) * (1 if setup.training.coherent else 2)
    return budget_for(setup, slots, looks=1024, collected_db=30)


def random_beams(aperture: Aperture, count: int, draws: Draws) -> Beams:
    """Every shifter takes a random phase code at full gain, and every chain a random phase."""
    profile = aperture.profile
    shape, reach = (count, aperture.elements, aperture.chains), profile.connected
    phase = draws.integers(2**profile.rf.phase_bits, *shape) * reach * (aperture.elements > 1)
    gain = np.full(shape, 2**profile.rf.gain_bits - 1) * reach
    turns = (
        draws.phasors(count, aperture.chains) if aperture.chains > 1 else np.ones((count, 1), np.complex128)
    )
    baseband = baseband_codes(turns, profile.baseband.weight_bits)
    return Beams(phase.astype(np.uint16), gain.astype(np.uint16), baseband)


def sounding_beams(setup: Setup, end: EndName) -> Beams:
    """That end's beams for this seed and trial. Slot i uses beam i, starting again if there are more slots."""
    return random_beams(
        setup.bs if end == "bs" else setup.ms, _budget(setup).looks, setup.draws("sounding", end)
    )


def outline(setup: Setup) -> Outline:
    slots, looks, _ = _budget(setup)
    return Outline(
        (Round(slots, looks, looks, None),), report_bits(setup, most_paths(setup, slots)), looks, looks
    )


def bs_half(setup: Setup) -> BsHalf:
    slots, looks, power_db = _budget(setup)
    yield Transmit(sounding_beams(setup, "bs"), np.arange(slots) % looks, power_db)
    report = yield Expect(report_bits(setup, most_paths(setup, slots)))
    return Estimate(paths_from_bits(setup, report))


def ms_half(setup: Setup) -> MsHalf:
    slots, looks, power_db = _budget(setup)
    data, beams = Soundings(setup), sounding_beams(setup, "ms")
    sent = setup.bs.shapes(sounding_beams(setup, "bs")).weights * 10 ** (power_db / 20)
    data.add(sent, beams, (yield Listen(beams, np.arange(slots) % looks)))
    fit, found, detected = conclude(data)
    yield Feedback(paths_to_bits(setup, found), report=True)
    return Estimate(found, detected, fit_warnings(data, fit))


STRATEGY = Strategy(bs_half, ms_half, outline)

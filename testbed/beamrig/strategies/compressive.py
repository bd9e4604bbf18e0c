"""Pseudo-random beams from the shared seed at both ends, with no feedback before the report."""

import math

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.estimation.coherence import fit_warnings
from beamrig.estimation.estimate import estimate_paths, fit_evidence
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import most_paths
from beamrig.experiment import EndName
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits, report_bits
from beamrig.protocol.requests import Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import (
    BsHalf,
    Codebook,
    Display,
    Estimate,
    MsHalf,
    Outline,
    Round,
    Setup,
    Strategy,
)
from beamrig.strategies.budget import Budget, budget_for
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.codes import baseband_codes


def defaults(setup: Setup) -> dict[str, int]:
    return {"slots": max(24, math.ceil(96 / setup.ms.chains)) * (1 if setup.training.coherent else 2)}


def _budget(setup: Setup) -> Budget:
    return budget_for(setup, looks=1024, collected_db=30)


def random_beams(array: AntennaArray, count: int, draws: RandomStream) -> Beams:
    """Every shifter takes a random phase code at full gain, and every chain a random phase."""
    profile = array.profile
    shape, reach = (count, array.elements, array.chains), profile.connected
    phase = draws.integers(2**profile.rf.phase_bits, *shape) * reach * (array.elements > 1)
    gain = np.full(shape, 2**profile.rf.gain_bits - 1) * reach
    turns = draws.phasors(count, array.chains) if array.chains > 1 else np.ones((count, 1), np.complex128)
    baseband = baseband_codes(turns, profile.baseband.weight_bits)
    return Beams(phase.astype(np.uint16), gain.astype(np.uint16), baseband)


def training_beams(setup: Setup, end: EndName) -> Beams:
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
    yield Transmit(training_beams(setup, "bs"), np.arange(slots) % looks, power_db)
    report = yield Expect(report_bits(setup, most_paths(setup, slots)))
    return Estimate(paths_from_bits(setup, report))


def ms_half(setup: Setup) -> MsHalf:
    slots, looks, power_db = _budget(setup)
    data, beams = Measurements(setup), training_beams(setup, "ms")
    sent = setup.bs.shapes(training_beams(setup, "bs")).weights * 10 ** (power_db / 20)
    data.add(sent, beams, (yield Listen(beams, np.arange(slots) % looks)))
    fit, found, detected = estimate_paths(data)
    yield Feedback(paths_to_bits(setup, found), report=True)
    return Estimate(found, detected, fit_warnings(data, fit), evidence=fit_evidence(data, fit))


def fit_slots(setup: Setup, sent: Complex, beams: Beams, rows: Ints, samples: Complex) -> Estimate:
    """The estimate from any slots: see `Strategy.refit`."""
    data = Measurements(setup)
    data.add(sent, beams.take(rows), samples)
    fit, found, detected = estimate_paths(data)
    return Estimate(found, detected, fit_warnings(data, fit), evidence=fit_evidence(data, fit))


def codebook(setup: Setup, end: EndName) -> Codebook:
    return Codebook(
        _budget(setup).looks,
        lambda: training_beams(setup, end),
        "the compressive set",
        lambda most: f"use --set training.slots={most}",
        "compressive",
    )


STRATEGY = Strategy(
    bs_half,
    ms_half,
    outline,
    defaults=defaults,
    codebook=codebook,
    display=Display(outputs=lambda setup: None),
    refit=fit_slots,
)

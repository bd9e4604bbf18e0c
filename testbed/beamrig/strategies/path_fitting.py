"""What the strategies that fit paths share: from a `Setup` and slots to the estimator, and on to the report."""

import numpy as np

from beamrig.estimation.band_measurements import measure_band
from beamrig.estimation.estimate import estimate_paths
from beamrig.estimation.grid import AngleGrid, angle_grids
from beamrig.estimation.measurements import Measurements
from beamrig.estimation.model_order import Priors, most_paths
from beamrig.estimation.path_fit import PathFit
from beamrig.protocol.path_report import report_bits
from beamrig.protocol.strategy import Estimate, Setup
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.codes import rf_weights


def grids_for(setup: Setup) -> tuple[AngleGrid, AngleGrid]:
    return angle_grids(setup.bs, setup.ms, setup.training.aoa_grid_deg, setup.band.wide)


def longest_report(setup: Setup, slots: int) -> int:
    """The bits that the BS waits for after so many slots."""
    coherent, subcarriers = setup.training.coherent, setup.band.subcarriers
    return report_bits(setup, most_paths(setup.bs, setup.ms, slots, setup.ms.chains, coherent, subcarriers))


def measurements(setup: Setup, sent: Complex, beams: Beams, rows: Ints, samples: Complex) -> Measurements:
    """Slot i gave `samples[i]`, with `sent[rows[i]]` at the BS's elements and `beams[rows[i]]` at the MS.

    Every row is used, the first ones in order. Repeats are averaged where the phase holds, so that the work does
    not grow with them.
    """
    heard = rf_weights(setup.ms.profile, beams.phase, beams.gain).transpose(0, 2, 1)
    if len(rows) > len(sent) and setup.training.coherent:
        sums, scale = np.zeros_like(samples[: len(sent)]), np.sqrt(np.bincount(rows))
        np.add.at(sums, rows, samples)
        return measure_band(grids_for(setup), setup.band, sent * scale[:, None], heard, (sums.T / scale).T)
    return measure_band(grids_for(setup), setup.band, sent[rows], heard[rows], samples)


def estimate_from(setup: Setup, data: Measurements, start: PathFit | None = None) -> Estimate:
    """The MS's estimate. `start` is the fit that aimed the slots, if one did."""
    priors = Priors(setup.mean_gain, setup.training.paths, setup.training.coherent)
    found = estimate_paths(data, priors, start)
    return Estimate(found.paths, found.detected, found.warnings, evidence=found.evidence)


def fit_slots(setup: Setup, sent: Complex, beams: Beams, rows: Ints, samples: Complex) -> Estimate:
    """The estimate from any slots: see `Strategy.refit`."""
    return estimate_from(setup, measurements(setup, sent, beams.take(rows), np.arange(len(rows)), samples))

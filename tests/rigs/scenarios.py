"""Scenarios from experiment keys, and the channel formula written out a path at a time."""

import cmath
import math

import numpy as np

from beamrig.experiment import end_profile, load_experiment
from beamrig.simulation.scenario import load_scenario
from rigs.random_links import board


def scenario(keys=None, elements=None, **channel):
    """`elements` is (MS, BS) for small arrays in place of the paper's; `channel` holds [channel] keys."""
    experiment = load_experiment(None, {**(keys or {}), **{f"channel.{k}": v for k, v in channel.items()}})
    small = [board(size, timing={"capture_ns": 1000}) for size in elements or ()]
    ms, bs = small or (end_profile(experiment, end) for end in ("ms", "bs"))
    return load_scenario(experiment, bs, ms)


def by_the_formula(paths, ms, bs):
    """H for λ/2 lines, from (sin aod, sin aoa, gain) triples."""
    return np.array(
        [
            [
                sum(g * cmath.exp(1j * math.pi * (t * aod + r * aoa)) for aod, aoa, g in paths)
                for t in range(bs)
            ]
            for r in range(ms)
        ]
    )


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))

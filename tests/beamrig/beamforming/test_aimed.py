"""Weights with a chain for each path, against the singular values and against the pursuit."""

import numpy as np
import pytest

from beamrig import Experiment
from beamrig.antenna import Paths, antenna_array
from beamrig.beamforming import spectral_efficiency
from beamrig.beamforming.aimed import aimed_weights
from beamrig.beamforming.precoding import design_combiner, design_precoder, loaded_weights
from beamrig.beamforming.shifters import with_shifters

BS, MS = antenna_array("paper-bs"), antenna_array("paper-ms")


@pytest.mark.parametrize("names", [("paper-bs", "paper-ms"), ("planar-8x8", "planar-4x8")])
@pytest.mark.parametrize("streams", [1, 3])
def test_they_reach_the_rate_of_the_singular_vectors_and_that_of_the_pursuit(names, streams):
    (bs, ms), draw, aimed_at = map(antenna_array, names), np.random.default_rng(0), 0
    for _ in range(10):
        angles = draw.uniform(-50, 50, (4, 4))
        gain = draw.normal(size=4) + 1j * draw.normal(size=4)
        paths = Paths.from_angles(*angles[:2], gain=gain, aod_el_deg=angles[2] / 2, aoa_el_deg=angles[3] / 2)
        channel, aimed = paths.channel(bs, ms), [aimed_weights(end, bs, ms, paths, streams) for end in (0, 1)]
        if None in aimed:
            continue
        pursued = [
            design(bs, ms, paths, streams, Experiment()) for design in (design_precoder, design_combiner)
        ]
        rate, other = (
            spectral_efficiency(channel, loaded_weights(bs, f), loaded_weights(ms, w).conj(), snr_db=0)
            for f, w in (aimed, pursued)
        )
        ideal = np.log2(1 + np.linalg.svd(channel, compute_uv=False)[:streams] ** 2 / streams).sum()
        assert other - 0.01 < rate <= ideal + 1e-3 and rate > 0.999 * ideal
        aimed_at += 1
    assert aimed_at >= 8


@pytest.mark.parametrize(
    ("bs", "departures"),
    [
        (with_shifters(BS, None, 3), [20, -40]),
        (with_shifters(BS, 2, None), [20, -40, 5]),
        (antenna_array(BS.profile, np.linspace(0.3, 1, 64)), [20, -40]),
        (BS, [20, 20]),
        (BS, [20, 20.05]),
        (BS, [20]),
    ],
    ids=["coarse", "few chains", "uneven elements", "one direction", "nearly one", "few paths"],
)
def test_the_pursuit_is_left_what_a_chain_for_each_path_cannot_do(bs, departures):
    paths = Paths.from_angles(departures, [0, 30, -50][: len(departures)])
    assert aimed_weights(0, bs, MS, paths, 2) is None

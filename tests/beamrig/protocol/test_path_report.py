"""The closing report of paths."""

import numpy as np
import pytest

from beamrig.antenna.directions import from_angles
from beamrig.antenna.paths import Paths
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits, report_bits
from rigs.trials import planned


def test_a_report_keeps_its_paths_and_its_filling_adds_none():
    setup = planned()[0].setup()
    paths = Paths(np.array([0.3137, -0.999]), np.array([-0.41, 0.2]), np.array([2j, -0.5]))
    bits = paths_to_bits(setup, paths)
    assert len(bits) == report_bits(setup, 2) == 2 * (12 + 11 + 13)
    back = paths_from_bits(setup, bits + (0,) * report_bits(setup, 3))
    assert back.aod_sin == pytest.approx(paths.aod_sin, abs=2**-12)
    assert back.aoa_sin == pytest.approx(paths.aoa_sin, abs=2**-11)
    assert back.gain == pytest.approx(paths.gain / 2, abs=0.01)


def test_a_panels_report_keeps_the_elevations():
    ends = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8", "training.strategy": "compressive"}
    setup = planned(ends)[0].setup()
    paths = Paths.from_directions(from_angles(40, -20), from_angles(-10, 25), np.ones(1, complex))
    bits = paths_to_bits(setup, paths)
    assert len(bits) == 9 + 9 + 9 + 8 + 13
    (back,) = paths_from_bits(setup, bits).listed()
    assert (back.aod_deg, back.aod_el_deg, back.aoa_deg, back.aoa_el_deg) == pytest.approx(
        (40, -20, -10, 25), abs=0.3
    )


def test_a_report_over_a_band_keeps_the_delays():
    band = {"band.subcarriers": 32, "band.width_hz": 2e9, "training.strategy": "compressive"}
    setup = planned(band)[0].setup()
    bits = paths_to_bits(setup, Paths.from_angles([20, -40, 5], 0, delay_ns=[0, 11.37, 16 + 3]))
    assert len(bits) == report_bits(setup, 3) == 3 * (12 + 11 + 13 + 10)
    back = paths_from_bits(setup, bits + (0,) * report_bits(setup, 2))
    assert back.delay_s * 1e9 == pytest.approx([0, 11.37, 3], abs=1 / 128)

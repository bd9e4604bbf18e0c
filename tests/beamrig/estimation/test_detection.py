"""The threshold of detection has the manual's false-alarm rate."""

import pytest
from scipy import stats

from beamrig.estimation.detection import detection_threshold


@pytest.mark.parametrize("outputs", [1, 36, 9216])
def test_the_best_of_many_outputs_of_noise_passes_once_in_ten_thousand(outputs):
    one_passes = stats.chi2(2).sf(2 * detection_threshold(outputs))
    assert 1 - (1 - one_passes) ** outputs == pytest.approx(1e-4, rel=0.01)

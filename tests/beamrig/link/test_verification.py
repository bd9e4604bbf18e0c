"""The measured rate, and the weights that it checks, on one path whose ideal rate is a closed form."""

import numpy as np
import pytest

from support import cli, sets


@pytest.fixture
def one_path(tmp_path):
    (tmp_path / "path.csv").write_text("aod_deg,aoa_deg,gain_db,phase_deg\n-30,10,0,0\n")
    return {"channel.file": tmp_path / "path.csv"}


@pytest.mark.parametrize("snr_db", [20, 45, 60])
def test_rounding_in_the_adc_never_passes_for_signal(one_path, snr_db):
    found = cli("run", "--json", *sets(one_path | {"precoding.snr_db": snr_db})).json
    assert found["rate_measured"] < np.log2(1 + 10 ** (snr_db / 10) * 64 * 32 / 3) + 0.2
    assert any("ADC's range" in warning for warning in found["warnings"]) == (snr_db > 45)


@pytest.mark.parametrize("seed", range(3))
def test_no_subarray_serves_a_stream_that_has_no_path(one_path, seed):
    settings = {"ms.profile": "cn0566", "training.strategy": "compressive", "seed": seed}
    found = cli("run", "--json", *sets(one_path | settings)).json
    assert found["rate_true"] == pytest.approx(np.log2(1 + 64 * 8 / 2), abs=0.3)


def test_clipping_names_the_key_and_the_last_slot_that_held(one_path):
    failed = cli("run", *sets(one_path | {"precoding.snr_db": 120}))
    assert failed.status == 3 and "lower precoding.snr_db. The last good slot is 547." in failed.err

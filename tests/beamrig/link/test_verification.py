"""The measured rate, and the weights that it checks, on one path whose ideal rate is a closed form."""

import numpy as np
import pytest

from beamrig.link.verification import assess, pilot_symbols
from beamrig.sequencer.events import Slots
from rigs.trials import EVERY_STRATEGY, line_link, trial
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


@pytest.mark.parametrize(("streams", "slots"), [(1, 16), (2, 32)])
def test_few_pilots_do_not_flatter_a_weak_link(streams, slots):
    """Left in, the fit's own noise would add 0.08 bit/s/Hz to each stream; with the wrong sign, twice that."""
    random, snr, pilots = np.random.default_rng(0), 0.1, pilot_symbols(slots, streams)
    noises = random.normal(size=(600, slots, streams, 2)) @ [1, 1j] / 2**0.5
    rates = [assess(pilots, snr**0.5 * pilots + noise, np.zeros((streams, streams))).rate for noise in noises]
    assert np.mean(rates) / streams == pytest.approx(np.log2(1 + snr), abs=0.03)


@pytest.mark.parametrize("adc_bits", [4, 6])
@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_the_pilots_fill_a_small_adcs_range(tmp_path, one_path, strategy, adc_bits):
    keys = line_link(tmp_path, 8, more=f"[baseband]\nadc_bits = {adc_bits}") | one_path
    keys |= {"training.strategy": strategy, "training.slots": 24, "training.snr_db": 15}
    result, _, events = trial(keys, verified=True)
    pilots = [event for event in events if isinstance(event, Slots) and event.purpose == "verification"]
    assert abs(pilots[0].capture.words).max() >= 0.6 * 2 ** (adc_bits - 1)
    assert result.rate_measured == pytest.approx(result.rate_true, abs=0.9 if adc_bits == 4 else 0.25)


def test_the_pilots_that_set_the_gain_replay(tmp_path, one_path):
    keys = line_link(tmp_path, more="[baseband]\nadc_bits = 4") | one_path
    ran = cli("run", *sets(keys), "--out", tmp_path / "r", "--json").json
    assert '"ranging"' in (tmp_path / "r/events.jsonl").read_text()
    assert cli("replay", tmp_path / "r", "--json").json == ran

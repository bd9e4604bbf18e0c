"""Each warning and refusal of a link names a remedy, and the remedy works."""

import re

import pytest

from beamrig import InputError
from rigs.trials import EVERY_STRATEGY, line_link, one_path, profile_file, trial
from support import cli, sets

TIMED = "[timing]\nsettle_ns = 2000\ncapture_ns = 8000"


@pytest.fixture
def link(tmp_path):
    return line_link(tmp_path, more=TIMED) | one_path(tmp_path)


def warned(keys, words):
    (warning,) = (warning for warning in trial(keys, verified=True)[0].warnings if words in warning)
    return warning


def assert_mended(keys, aoa_deg=-31):
    result = trial(keys, verified=True)[0]
    assert not result.warnings and result.detected and result.rate_true > 0.85 * result.rate_ideal
    assert result.paths[0].aoa_deg == pytest.approx(aoa_deg, abs=2.5)


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_no_signal(link, strategy):
    keys = link | {"training.strategy": strategy, "training.snr_db": -35, "training.slots": 24}
    assert "raise training.snr_db well above this run's -35 dB" in warned(keys, "no signal")
    assert_mended(keys | {"training.snr_db": 15})


@pytest.mark.slow
@pytest.mark.parametrize(("adc_bits", "snr_db"), [(4, 5), (8, 30), (14, 65)])
def test_an_adc_that_limits_the_rate(tmp_path, link, adc_bits, snr_db):
    board = profile_file(tmp_path, 16, 1, more=f"[baseband]\nadc_bits = {adc_bits}", name="adc")
    keys = link | {"ms.profile": board, "precoding.snr_db": snr_db}
    advised = re.search(r"lower precoding.snr_db to (-?\d+)", warned(keys, "ADC's range"))[1]
    assert_mended(keys | {"precoding.snr_db": int(advised)})


@pytest.mark.parametrize(("key", "short", "enough"), [("timing.guard_us", 1, 2), ("timing.slot_us", 9, 10)])
def test_slots_that_are_too_short(link, key, short, enough):
    assert f"raise {key}" in warned(link | {key: short}, "slots")
    assert_mended(link | {key: enough})


def test_a_grating_lobe(tmp_path, link):
    keys = link | {"ms.profile": profile_file(tmp_path, 16, 1, spacing=1.0, name="wide")}
    keys |= {"training.strategy": "compressive"}
    assert "narrow training.azimuth_deg" in warned(keys, "grating lobe")
    assert_mended(keys | {"training.azimuth_deg": [-35, 25]})


def test_fewer_chains_than_paths(link):
    keys = link | {"training.paths": 2, "training.strategy": "compressive"}
    assert "set precoding.streams = 1" in warned(keys, "RF chains")
    assert_mended(keys | {"precoding.streams": 1})
    del keys["training.paths"]  # nobody asked for more
    assert_mended(keys)


def test_a_codebook_file_that_is_not_used(tmp_path, link):
    assert (
        cli(
            "export",
            *sets(link),
            "--end",
            "bs",
            "--beams",
            "sweep",
            "--out",
            tmp_path / "b.npz",
            "--format",
            "npz",
        ).status
        == 0
    )
    keys = link | {"bs.codebook": str(tmp_path / "b.npz")}
    advised = re.search(r"set training.strategy to (\w+)", warned(keys, "codebook file"))[1]
    assert_mended(keys | {"training.strategy": advised})


@pytest.mark.slow
@pytest.mark.parametrize(("bs", "ms"), [("hb100", "vector-64"), ("eder", "paper-ms"), ("paper-bs", "cn0566")])
def test_boards_of_different_bands(bs, ms):
    keys = {"training.strategy": "compressive", "training.coherent": False, "training.slots": 8}
    assert "carrier_hz" in warned(keys | {"bs.profile": bs, "ms.profile": ms}, "GHz")


def test_boards_of_one_band(tmp_path, link):
    (tmp_path / "x.toml").write_text("carrier_hz = 10.525e9\n[array]\nelements = 16\n[rf]\nphase_bits = 6\n")
    keys = link | {"ms.profile": str(tmp_path / "x.toml")}
    assert "sends at 28 GHz and x listens at 10.525 GHz" in warned(keys, "GHz")
    assert_mended(keys | {"bs.profile": keys["ms.profile"]})
    assert_mended(keys | {"bs.profile": "horn"})


@pytest.mark.parametrize(
    "impairment",
    [{"carrier_offset_hz": 28000}, {"linewidth_hz": 1e4}, {"speed_mps": 30}, {"dropped_slots": [3]}],
)
@pytest.mark.parametrize("remedy", [{"ms.timing.capture_ns": 8000}, {"timing.slot_us": 8}])
def test_what_takes_time_needs_slots_that_do(tmp_path, impairment, remedy):
    clean = line_link(tmp_path) | one_path(tmp_path)
    keys = clean | {f"emulator.{key}": value for key, value in impairment.items()}
    with pytest.raises(InputError, match=r"ms.timing.capture_ns.*timing.slot_us"):
        trial(keys)
    before, after = trial(clean | remedy)[0], trial(keys | remedy)[0]
    assert (before.samples_sha256, before.air_time_us) != (after.samples_sha256, after.air_time_us)


def test_an_air_time_that_is_not_known_is_not_given(tmp_path):
    keys = line_link(tmp_path)
    assert cli("run", *sets(keys), "--json").json["air_time_us"] is None
    assert "air time  unknown" in cli("run", *sets(keys)).out
    assert "air time  at least 40.0 µs" in cli("run", *sets(keys | {"ms.timing.settle_ns": 2000})).out


@pytest.mark.slow
def test_a_fit_that_explains_little_names_the_carrier(tmp_path):
    """One chain, three paths and aimed slots: too few samples to find the offset, or to do without phase."""
    board = profile_file(tmp_path, 8, 1, more=f"{TIMED}\nturnaround_ns = 1500")
    keys = {"bs.profile": board, "ms.profile": board, "training.strategy": "posterior", "training.snr_db": 20}
    keys["emulator.carrier_offset_hz"] = 28000
    results = [trial(keys, number)[0] for number in range(16)]
    lost = [number for number, result in enumerate(results) if result.rate_true < 0.5 * result.rate_ideal]
    assert lost and all("carrier" in "".join(results[number].warnings) for number in lost)
    advised = [
        trial(keys | {"training.coherent": False, "training.slots": 128}, number)[0] for number in lost
    ]
    assert sum(result.rate_true for result in advised) > 0.8 * sum(result.rate_ideal for result in advised)


@pytest.mark.slow
def test_an_uncalibrated_panel_is_mostly_told_to_calibrate_and_a_sound_one_never():
    keys = {"bs.profile": "horn", "ms.rows": 4, "ms.columns": 4, "ms.rf_chains": 1, "channel.paths": 1}
    keys |= {
        "training.strategy": "compressive",
        "training.paths": 1,
        "training.slots": 20,
        "training.snr_db": 20,
    }

    def told(more):
        return sum("calibrate" in "".join(trial(keys | more, number)[0].warnings) for number in range(20))

    assert told({"emulator.phase_error_uniform": True}) >= 12
    assert told({"emulator.phase_error_deg": 10}) == 0

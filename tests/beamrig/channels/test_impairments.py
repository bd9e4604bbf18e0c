"""From the [emulator] keys to what the simulated device hears, against closed forms."""

import json
import subprocess

import numpy as np
import pytest

import beamrig
from beamrig_drivers.frontend import Flag, Pacing
from beamrig_drivers.simulator import simulated_link
from beamrig_profiles import InputError, encode_beams
from rigs.random_links import board, burst, opened, written
from rigs.scenarios import by_the_formula, scenario
from support import BEAMRIG, SAMPLES, sets

ERRORS, PATHS = SAMPLES / "channels" / "errors.csv", SAMPLES / "channels" / "paths.csv"
SLOT_S = 1e-6


def emulated(elements=(1, 1), keys=None, channel=None, **emulator):
    settings = {**(keys or {}), **{f"emulator.{key}": value for key, value in emulator.items()}}
    return scenario(settings, elements, **(channel or {}))


def listen(scene, slots, data=False, level_db=60, gain_db=-42):
    """([slot, MS element] over the amplitude sent, flags, ticks), with each BS element sending that."""
    elements, sending = scene.channel.shape
    baseband = {"adc_bits": 16, "rx_gain_min_db": float(gain_db + 54)}
    bs = board(sending)
    ms = board(
        elements, chains=elements, connection="subarrays", baseband=baseband, timing={"capture_ns": 1000}
    )
    f, w = (encode_beams(p, np.ones((1, p.array.elements, p.rf.chains), complex)) for p in (bs, ms))
    drive = np.full((slots, 1), 32767 + 0j) if data else None
    schedules = written(f, [100 * level_db] * slots, drive), written(w, [0] * slots)
    words, flags, ticks = burst(opened(bs, ms, scene), *schedules, Pacing())
    assert not (flags & Flag.CLIPPED).any()
    return words[:, 0] / 10 ** ((level_db + gain_db + 54) / 20), flags, ticks


def turns(slots, data=False, **emulator):
    truth = emulated(**emulator).truth()
    samples, _, ticks = listen(truth.scene, slots, data)
    return samples[:, 0] / truth.channel[0, 0], (ticks + 500) * 1e-9


def test_errors_from_files_multiply_rows_and_columns():
    errors = np.ones(9, complex)
    errors[[0, 3, 7]] = 10 ** (np.array([-1.5, 0.75, -20]) / 20) * np.exp(
        1j * np.radians([12.25, -170.5, 90])
    )
    alive = np.arange(9) != 2
    found = emulated((8, 9), bs_errors=ERRORS, ms_errors=ERRORS, bs_dead=[2]).truth()
    wanted = np.diag(errors[:8]) @ emulated((8, 9)).truth().channel @ np.diag(errors * alive)
    assert found.channel == pytest.approx(wanted) and found.scene.channel is found.channel


def test_random_errors_belong_to_the_array_not_the_trial():
    def errors(trial=0, keys=None, **more):
        spoiled = emulated((1, 1000), keys, **{"gain_error_db": 1.5, "error_ends": "bs", **more})
        return (spoiled.truth(trial).channel / emulated((1, 1000), keys).truth(trial).channel)[0]

    normal, uniform = errors(phase_error_deg=10), errors(phase_error_uniform=True)
    assert np.sqrt(np.mean((20 * np.log10(abs(normal))) ** 2)) == pytest.approx(1.5, rel=0.07)
    assert np.sqrt(np.mean(np.angle(normal, deg=True) ** 2)) == pytest.approx(10, rel=0.07)
    assert np.histogram(np.angle(uniform), 4, (-np.pi, np.pi))[0] == pytest.approx(250, abs=50)
    assert errors(7) == pytest.approx(errors()) != errors(keys={"seed": 1})
    assert errors(keys={"seed": 1}, error_seed=0) == pytest.approx(errors())
    assert np.ptp(abs(errors(error_ends="ms"))) < 1e-9


def test_a_carrier_offset_turns_with_the_clock():
    samples, seconds = turns(500, carrier_offset_hz=-12_345.6)
    assert samples == pytest.approx(np.exp(-2j * np.pi * 12_345.6 * seconds), abs=0.01)


def test_phase_noise_is_a_random_walk_of_that_linewidth():
    phase = np.unwrap(np.angle(turns(40_000, linewidth_hz=2000)[0]))
    for lag in (1, 10):
        assert np.mean(np.diff(phase[::lag]) ** 2) == pytest.approx(2 * np.pi * 2000 * lag * SLOT_S, rel=0.06)


def test_phase_jumps_are_uniform_and_independent():
    samples = turns(10_000, phase_jumps=True)[0]
    assert abs(samples) == pytest.approx(1, abs=0.01)
    assert abs(np.mean([samples[1:], samples[1:] ** 2, samples[1:] / samples[:-1]], axis=1)).max() < 0.03


def test_data_is_spared_while_the_carrier_is_tracked():
    keys = {"phase_jumps": True, "carrier_offset_hz": 1e4, "linewidth_hz": 1e3}
    assert turns(50, True, **keys)[0] == pytest.approx(1, abs=0.01)
    assert turns(50, True, carrier_tracked=False, **keys)[0] == pytest.approx(turns(50, **keys)[0])


def test_doppler_is_the_ms_moving_along_its_axis():
    """At each instant, the channel is the one that elements so much further along would have."""
    loaded = emulated((3, 2), channel={"file": PATHS}, speed_mps=40, data_at_us=200, bs_dead=[1])
    truth = loaded.truth()
    samples, _, ticks = listen(truth.scene, 600)
    paths = list(zip(truth.paths.aod_sin, truth.paths.aoa_sin, truth.paths.gain, strict=True))
    for slot in (0, 199, 400, 599):
        moved = 40 * ((ticks[slot] + 500) * 1e-9 - 200e-6) * 28e9 / 299_792_458  # in wavelengths
        shifted = [(aod, aoa, g * np.exp(2j * np.pi * moved * aoa)) for aod, aoa, g in paths]
        assert samples[slot] == pytest.approx(by_the_formula(shifted, 3, 1)[:, 0], abs=0.005)
    assert listen(truth.scene, 600, data=True)[0][-1] == pytest.approx(truth.channel.sum(axis=1), abs=0.005)


@pytest.mark.parametrize(("when", "heard"), [("training", (1, 0)), ("data", (0, 1))])
def test_interferers_add_their_covariance(when, heard):
    keys = {"model": "cellular", "interference": when, "interferers": 4, "tx_power_dbm": 50}
    scene = emulated((3, 2), channel=keys, ms_dead=[1]).truth().scene
    v = scene.interferers.amplitudes
    assert not v[1].any() and np.linalg.norm(v) > 3
    for data in (False, True):
        samples = listen(scene, 10_000, data, level_db=-200, gain_db=-24)[0] * 1e-10
        wanted = np.eye(3) + heard[data] * v @ v.conj().T
        assert samples.T @ samples.conj() / 10_000 == pytest.approx(wanted, abs=0.04 * abs(wanted).max())


def test_timing_faults_fall_on_their_slots():
    _, flags, ticks = listen(emulated(late_slots=[[2, 0.25]], dropped_slots=[4]).truth().scene, 6)
    assert ticks.tolist() == [0, 1000, 2250, 3250, 5250, 6250]
    assert flags.tolist() == [0, 0, Flag.LATE, 0, Flag.LATE, 0]
    _, flags, ticks = listen(emulated(jitter_us=0.1).truth().scene, 3000)
    assert set(ticks - 1000 * np.arange(3000)) == set(range(101)) and not flags.any()


def test_a_slow_turnaround_adds_its_time_once():
    keys = {"training.paths": 1, "training.resolution": 64, "precoding.pilots": 0}
    slow = {"emulator.slow_turnarounds": [[3, 40], [9, 2.5]]}
    plain, slowed = (beamrig.run(beamrig.load_experiment(None, keys | more)) for more in ({}, slow))
    assert slowed.air_time_us - plain.air_time_us == pytest.approx(42.5)
    assert slowed.samples_sha256 == plain.samples_sha256


EACH = [
    {"bs_errors": ERRORS},
    {"gain_error_db": 1},
    {"ms_dead": [0]},
    {"carrier_offset_hz": 10},
    {"carrier_offset_hz": 10, "carrier_tracked": False},
    {"linewidth_hz": 10},
    {"phase_jumps": True},
    {"speed_mps": 1},
    {"speed_mps": 2},
    {"speed_mps": 1, "data_at_us": 5},
    {"late_slots": [[1, 1]]},
    {"dropped_slots": [1]},
    {"slow_turnarounds": [[1, 1]]},
    {"jitter_us": 1},
    *(
        {"channel": {"model": "cellular", "interference": when}}
        for when in ("both", "training", "data", "none")
    ),
]


def test_every_impairment_enters_the_scenes_digest():
    def digest(keys):
        loaded = emulated((2, 8), **keys)
        return simulated_link(loaded.bs, loaded.ms, loaded.truth().scene)[0].open(loaded.bs, "tx").scene

    assert len({digest(keys) for keys in [{}, *EACH, *EACH]}) == len(EACH) + 1


EVERYTHING = {
    **{f"emulator.{key}": value for one in EACH[:-4] for key, value in one.items()},
    **{"channel.model": "cellular", "training.paths": 1, "training.resolution": 64, "precoding.pilots": 16},
}


def outcome(mode, **devices):
    result = beamrig.run(beamrig.load_experiment(None, EVERYTHING | {"link.mode": mode}), **devices)
    return result.samples_sha256, result.air_time_us, result.rate_measured, result.rate_true


def test_a_run_with_everything_on_is_the_same_stepped_and_in_bursts():
    assert outcome("stepped") == outcome("burst")


@pytest.mark.slow
def test_a_run_with_everything_on_is_the_same_across_the_wire():
    ends = ["--bs", "serial:pty", "--ms", "zmq:tcp://127.0.0.1:0"]
    with subprocess.Popen([*BEAMRIG, "serve", *sets(EVERYTHING), *ends], stdout=subprocess.PIPE) as server:
        try:
            devices = json.loads(server.stdout.readline())
            assert outcome("stepped", **devices) == outcome("burst", **devices) == outcome("burst")
        finally:
            server.kill()


def test_bad_impairments_are_refused(tmp_path):
    (tmp_path / "twice.csv").write_text("element,gain_db,phase_deg\n1,0,0\n1,0,5\n")
    np.save(tmp_path / "h.npy", np.ones((4, 4)))
    for keys, cause in (
        (
            {"ms_errors": ERRORS},
            "emulator.ms_errors: .*line 4: element is 7; give a whole number from 0 to 3",
        ),
        ({"bs_errors": tmp_path / "twice.csv"}, "line 3: element 1 is listed twice"),
        ({"bs_dead": [4]}, "bs_dead lists element 4"),
        ({"phase_error_deg": 1, "phase_error_uniform": True}, "set only one"),
        ({"late_slots": [[1, 1], [1, 2]]}, "names a slot twice"),
        ({"speed_mps": 1, "channel": {"file": tmp_path / "h.npy"}}, "matrices have none"),
    ):
        with pytest.raises(InputError, match=cause):
            emulated((4, 4), **keys)

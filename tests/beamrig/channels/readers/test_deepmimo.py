"""DeepMIMO scenario folders: small ones written here, and one that its converter wrote."""

import json
import shutil

import numpy as np
import pytest
import scipy.io

from beamrig_profiles import InputError
from rigs.scenarios import error_db, scenario
from support import shared

NAN = np.nan
FIELDS = {  # three receivers, of which the second is not reached
    "power": [[-80, -86], [NAN, NAN], [-90, NAN]],
    "phase": [[10, 20], [NAN, NAN], [30, NAN]],
    "delay": [[1.25e-9, 2e-9], [NAN, NAN], [3e-9, NAN]],
    "aod_az": [[20, -12], [NAN, NAN], [5, NAN]],
    "aod_el": [[100, 90], [NAN, NAN], [90, NAN]],
    "aoa_az": [[-41, 8], [NAN, NAN], [170, NAN]],
    "aoa_el": [[65, 90], [NAN, NAN], [90, NAN]],
}
PANELS = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8", "ms.columns": 4}
INSITE = "Remcom Wireless Insite"


def save(folder, link="t000_tx000_r001", suffix=".npz", **changes):
    folder.mkdir(exist_ok=True)
    for name, values in {**FIELDS, **changes}.items():
        arrays = {name: np.array(values, dtype=np.float32)}
        file = folder / f"{name}_{link}{suffix}"
        np.savez_compressed(file, **arrays) if suffix == ".npz" else scipy.io.savemat(file, arrays)
    return folder


def describe(folder, tracer=INSITE):
    (folder / "params.json").write_text(
        json.dumps({"rt_params": {"raytracer_name": tracer, "frequency": 1e9}})
    )
    return folder


def first_powers(folder, **keys):
    stored = scenario(file=folder, **keys).source.stored
    return [round(stored[n].listed()[0].gain_db) if stored[n] else None for n in range(len(stored))]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("tracer", "phase"), [(INSITE, 10), ("Sionna Ray Tracing", -80), ("MATLAB Ray Tracing", -10)]
)
def test_a_receiver_is_a_snapshot_with_its_tracers_phase(tmp_path, suffix, tracer, phase):
    loaded = scenario(PANELS, file=describe(save(tmp_path, suffix=suffix), tracer))
    truths = [loaded.truth(trial) for trial in range(3)]
    first, second = truths[0].paths.listed()
    found = first.aod_deg, first.aod_el_deg, first.aoa_deg, first.aoa_el_deg, first.phase_deg
    assert (*found, first.gain_db - second.gain_db) == pytest.approx((20, -10, -41, 25, phase, 6), abs=1e-3)
    assert truths[0].paths.delay_s * 1e9 == pytest.approx([1.25, 2])
    assert [np.mean(abs(truth.channel) ** 2) for truth in truths] == pytest.approx([1, 0, 1])


def test_an_unknown_tracers_phases_are_not_vouched_for(tmp_path):
    assert "taken as they stand" in scenario(file=describe(save(tmp_path), "Mine")).warnings[0]


def test_choosing_a_transmitter_and_a_set_of_receivers(tmp_path):
    links = ["t001_tx000_r001", "t001_tx000_r003", "t001_tx000_r004", "t001_tx001_r003", "t002_tx000_r003"]
    for number, link in enumerate(links):
        describe(save(tmp_path, link, power=np.add(FIELDS["power"], number)))
    for number, keys in enumerate([{"rx": 1}, {}, {"rx": 4}, {"tx": 1}, {"tx": 2}]):
        assert first_powers(tmp_path, **keys)[0] == number - 80
    assert "t001_tx000_r003 was read; choose with channel.tx" in scenario(file=tmp_path).warnings[0]
    assert not scenario(file=tmp_path, tx=0, rx=3).warnings
    for keys, cause in (({"tx": 3}, "has 3 transmitters"), ({"rx": 2}, r"are \[1, 3, 4\]")):
        with pytest.raises(InputError, match=cause):
            scenario(file=tmp_path, **keys)


def test_scenes_follow_one_another(tmp_path):
    for number in (10, 2):
        save(tmp_path / f"scene_{number}", power=np.add(FIELDS["power"], number))
    describe(tmp_path / "scene_2")
    assert first_powers(tmp_path) == [-78, None, -88, -70, None, -80]
    (tmp_path / "scene_2" / "params.json").rename(tmp_path / "params.json")
    assert first_powers(tmp_path / "scene_10") == [-70, None, -80]
    assert len(first_powers(tmp_path / "params.json")) == 6


def test_neither_a_folder_of_scenarios_nor_one_field_passes_for_a_scenario(tmp_path):
    parameters = {"rt_params": {"raytracer_name": INSITE, "frequency": 1e9}, "scene": {"num_scenes": 1}}
    for name in ("city", "street"):
        (save(tmp_path / name) / "params.json").write_text(json.dumps(parameters))
    with pytest.raises(InputError, match=r"holds 2 scenarios.*city"):
        scenario(file=tmp_path)
    with pytest.raises(InputError, match="give its folder"):
        scenario(file=next(tmp_path.glob("city/phase*")))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda folder: (folder / "params.json").unlink(), "has no params.json"),
        (lambda folder: (folder / "params.json").write_text("[]"), "rt_params.frequency"),
        (lambda folder: next(folder.glob("delay*")).unlink(), "has no delay_t000_tx000_r001"),
        (lambda folder: next(folder.glob("power*")).unlink(), "no file such as power"),
        (lambda folder: next(folder.glob("phase*")).write_bytes(b"PK"), "cannot read .*phase_t000"),
        (lambda folder: save(folder, aoa_el=[[1, 2]]), r"aoa_el.* is \[1, 2\], and the powers \[3, 2\]"),
        (lambda folder: save(folder, phase=[[1, 2], [3, 4], [NAN, 6]]), "path 0 of receiver 2 has nan"),
    ],
)
def test_a_damaged_scenario_is_refused(tmp_path, spoil, cause):
    spoil(describe(save(tmp_path)))
    with pytest.raises(InputError, match=cause):
        scenario(file=tmp_path)


def test_deepmimos_own_response(tmp_path):
    """It takes the phases as they stand, as beamrig does for any other tracer than Sionna."""
    theirs = np.load(shared("data/street/deepmimo_response.npz"))
    folder = shutil.copytree(
        shared("data/street/deepmimo"), tmp_path / "street", copy_function=shutil.copyfile
    )
    source = scenario(PANELS, file=describe(folder)).source
    count, spacing_hz = theirs["num_subcarriers"], theirs["bandwidth_hz"] / theirs["num_subcarriers"]
    for receiver, wanted in zip(theirs["rx_index"], theirs["H"], strict=True):
        paths = source.stored[receiver]
        for column, subcarrier in enumerate(theirs["subcarriers"]):
            delayed = paths.scaled(np.exp(-2j * np.pi * subcarrier * spacing_hz * paths.delay_s))
            assert error_db(delayed.channel(source.bs, source.ms), wanted[..., column] * count**0.5) < -60


def test_with_the_carriers_turn_it_is_the_street_that_sionna_traced():
    converted, listed = (
        scenario(PANELS, file=shared(f"data/street/{name}")).source for name in ("deepmimo", "receivers.csv")
    )
    assert len(converted.stored) == 40 and converted.carrier_hz == 28e9
    for receiver in (0, 1):
        ours, theirs = (
            source.stored[receiver].channel(source.bs, source.ms) for source in (converted, listed)
        )
        assert error_db(ours, theirs) < -45  # the delays are stored in single precision

"""Each kind of channel over a band, against the formula, the standard's tables and Sionna's own response."""

import cmath
import csv
import math

import numpy as np
import pytest
from scipy import stats

from beamrig import InputError, load_experiment
from beamrig.simulation.scenario import load_scenario
from rigs.random_links import board
from rigs.scenarios import error_db, scenario
from support import shared


def band(subcarriers, width_hz=2e9):
    return {"band.subcarriers": subcarriers, "band.width_hz": width_hz}


def listed(folder, *rows):
    (folder / "paths.csv").write_text("\n".join(["snapshot,aod_deg,aoa_deg,gain_db,delay_ns", *rows]))
    return folder / "paths.csv"


def aliasing(warnings):
    return [warning for warning in warnings if "aliased" in warning]


@pytest.mark.parametrize("subcarriers", [4, 5])
def test_a_list_of_paths_follows_the_formula(tmp_path, subcarriers):
    file = listed(tmp_path, "0,30,-50,0,0.3", "0,-70,10,-6,1.7")

    def entry(offset_hz, r, t):
        return sum(
            10 ** (db / 20)
            * cmath.exp(-2j * math.pi * offset_hz * ns * 1e-9)
            * cmath.exp(1j * math.pi * (1 + offset_hz / 28e9) * np.dot([t, r], np.sin(np.radians(angles))))
            for *angles, db, ns in ((30, -50, 0, 0.3), (-70, 10, -6, 1.7))
        )

    offsets_hz = [(k - 2) * 2e9 / subcarriers for k in range(subcarriers)]
    wanted = [[[entry(hz, r, t) for t in range(6)] for r in range(3)] for hz in offsets_hz]
    assert scenario(band(subcarriers), (3, 6), file=file).truth().channel == pytest.approx(np.array(wanted))


def test_squint_is_that_of_every_element_pair_traced_alone():
    theirs = np.load(shared("data/street/sionna_response.npz"))
    keys = {
        "channel.file": shared("data/street/receivers.csv"),
        "channel.bs_orientation_deg": theirs["bs_level_deg"],
        "channel.ms_orientation_deg": theirs["ms_level_deg"][0],
    }
    panels = []
    for side in (8, 4):
        places = ((np.arange(side) - (side - 1) / 2) / 2).tolist()
        positions = [[y, z] for z in places for y in places]
        panels.append(board(side**2, {"positions_wavelengths": positions, "element_model": "tr38901"}))
    found = []
    for offset_hz in theirs["offset_hz"].tolist():  # three subcarriers lie at −1, 0 and +1 spacings
        loaded = load_scenario(load_experiment(None, keys | band(3, 3 * abs(offset_hz) or 1e6)), *panels)
        found.append(loaded.truth().channel[1 + int(np.sign(offset_hz))])
    assert (
        error_db(np.array(found), theirs["H_squinted"])
        < -45
        < error_db(theirs["H_level"][0], theirs["H_squinted"])
    )


@pytest.mark.parametrize(
    "keys",
    [{"max_delay_ns": 12}, {"model": "cdl-d"}, {"model": "cellular", "max_delay_ns": 3, "interferers": 2}],
)
def test_the_carriers_subcarrier_is_the_narrowband_channel(keys):
    narrow = scenario({}, (3, 6), **{key: keys[key] for key in keys.keys() - {"max_delay_ns"}}).truth(2)
    wide = scenario(band(8, 100e6), (3, 6), **keys).truth(2)
    assert wide.channel[4] == pytest.approx(narrow.channel) and wide.paths.delay_s.any()


def test_the_geometric_models_delays_are_even():
    delays = [
        path.delay_ns
        for path in scenario(band(2), (1, 1), paths=1000, max_delay_ns=12).truth().paths.listed()
    ]
    assert stats.kstest(delays, "uniform", (0, 12)).pvalue > 0.001 and max(delays) < 12
    assert [path.delay_ns for path in scenario(band(2), (1, 1)).truth().paths.listed()] == [0] * 3


@pytest.mark.parametrize("letter", "abcde")
def test_a_cdl_model_has_its_delay_spread(letter):
    paths = scenario(band(2), (1, 1), model=f"cdl-{letter}", delay_spread_ns=30).truth().paths
    assert math.sqrt(np.cov(paths.delay_s, aweights=abs(paths.gain) ** 2, ddof=0)) == pytest.approx(
        30e-9, rel=0.01
    )


def test_cdl_delays_are_the_standards():
    with shared("data/tables/cdl_clusters.csv").open() as file:
        rows = list(csv.DictReader(file))
    for letter in "ABCDE":
        wanted = [
            float(row["delay_norm"])
            for row in rows
            if row["model"] == letter
            for _ in range(20 if row["kind"] == "laplacian" else 1)
        ]
        assert scenario(
            band(2), (1, 1), model=f"cdl-{letter.lower()}"
        ).truth().paths.delay_s * 1e8 == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["qd-json/L-Room", "qd-text/Indoor1", "street/deepmimo"])
def test_a_ray_traces_delays_turn_its_paths(name):
    keys = {"tx": 0, "rx": 1} if name.startswith("qd") else {}
    truth = scenario(band(4, 4e8), (1, 1), file=shared(f"data/{name}"), **keys).truth()
    turns = np.exp(-2j * np.pi * np.outer([-2e8, -1e8, 0, 1e8], truth.paths.delay_s))
    assert truth.paths.delay_s.min() > 1e-9 and truth.channel.ravel() == pytest.approx(
        turns @ truth.paths.gain
    )
    assert np.mean(abs(truth.channel) ** 2) == pytest.approx(1)


def test_moving_paths_add_up_to_the_channel_on_each_subcarrier():
    truth = scenario(
        band(5) | {"emulator.speed_mps": 3, "emulator.gain_error_db": 1}, (3, 6), max_delay_ns=2
    ).truth()
    assert truth.scene.motion.arrivals @ truth.scene.motion.departures.mT == pytest.approx(truth.channel)


def test_a_budget_spreads_its_power_over_the_band():
    narrow, wide = (scenario(keys, tx_power_dbm=30, distance_m=50) for keys in ({}, band(4, 1e9)))
    assert narrow.mean_gain() / wide.mean_gain() == pytest.approx(1e9 / narrow.ms.bandwidth_hz)


H = np.random.default_rng(0).normal(size=(2, 5, 3, 4, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "saved",
    [H, H[1], H.transpose(0, 2, 3, 1), H.transpose(2, 3, 1, 0), H.transpose(2, 3, 0, 1)[None, :, None]],
    ids=["ours", "one snapshot", "DeepMIMO", "MATLAB", "Sionna"],
)
def test_matrices_have_a_subcarrier_axis(tmp_path, saved):
    np.save(tmp_path / "h.npy", saved)
    assert np.array_equal(scenario(band(5), (3, 4), file=tmp_path / "h.npy").truth(1).channel, H[1])


@pytest.mark.parametrize(
    ("saved", "subcarriers", "message"),
    [
        (H, 7, "set band.subcarriers to the file's number"),
        (H[0, 0], 5, r"\[snapshots, 5, 3, 4\]"),
        (H, 1, "set band.subcarriers if it has an axis of them"),
        (H.mT, 5, "put its axes in that order"),
        (H[:, :3].mT, 3, "put its axes in that order"),
    ],
)
def test_matrices_that_do_not_fit_the_band_are_refused(tmp_path, saved, subcarriers, message):
    np.save(tmp_path / "h.npy", saved)
    with pytest.raises(InputError, match=message):
        scenario(band(subcarriers), (3, 4), file=tmp_path / "h.npy")


def test_an_aliased_delay_is_warned_of_with_the_subcarriers_that_mend_it(tmp_path):
    file = listed(tmp_path, "0,0,0,0,3", "0,9,9,-40,900", "1,0,0,0,3", "1,20,9,-20,20")

    def warned(subcarriers, trial):
        return aliasing(scenario(band(subcarriers), (2, 2), file=file).annotated_truth(trial).warnings)

    assert not warned(32, 0) and "band.subcarriers = 41 " in warned(32, 1)[0]
    assert warned(40, 1) and not warned(41, 1) and not warned(1, 1)
    assert aliasing(scenario(band(32), (2, 2), file=file).warnings)  # a sweep sees every snapshot
    assert "band.subcarriers = 24 " in scenario(band(23), (2, 2), max_delay_ns=12).warnings[0]
    assert not scenario(band(24), (2, 2), max_delay_ns=12).warnings


def test_past_the_most_subcarriers_the_advice_is_a_narrower_band():
    (warning,) = scenario(band(32), (1, 1), max_delay_ns=2000).warnings
    assert "4,000 subcarriers" in warning and "511500e3" in warning
    assert not scenario(band(1024, 511500e3), (1, 1), max_delay_ns=2000).warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (band(1025), "1,?024"),
        (band(1024) | {"bs.elements": 256}, "use at most 512"),
        (band(8, 2e12), "give the width in Hz"),
        (band(1024) | {"channel.model": "cdl-a", "emulator.speed_mps": 1}, "use at most 142"),
        ({"channel.delay_spread_ns": 5}, "would be ignored"),
    ],
)
def test_a_band_past_the_limits_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(keys).truth()

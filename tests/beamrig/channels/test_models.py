"""The random models, lists of paths, the link budget, and which keys go with which."""

import csv
import pickle

import numpy as np
import pytest
from scipy import special

from beamrig.antenna.directions import from_angles
from beamrig.simulation.scoring import simulate
from beamrig_profiles import InputError
from rigs.scenarios import by_the_formula, scenario
from rigs.trials import planned
from support import SAMPLES, shared

PATHS = SAMPLES / "channels" / "paths.csv"
NOISE_DBM = -173.975 + 80 + 7
FIRST_METRE_DB = 61.391  # at 28 GHz


def db(power):
    return 10 * np.log10(power)


def gathered(loaded, trials):
    drawn = [loaded.truth(trial).paths for trial in range(trials)]
    return (
        np.concatenate([getattr(paths, name) for paths in drawn]) for name in ("aod_sin", "aoa_sin", "gain")
    )


def test_the_random_model_is_the_papers():
    aod, aoa, gain = gathered(scenario(elements=(1, 1), paths=1000), 20)
    for sines in (aod, aoa):  # the characteristic function of the sine of a uniform angle
        assert np.exp(1j * np.outer([1, 3, 9], sines)).mean(axis=1) == pytest.approx(
            special.j0([1, 3, 9]), abs=0.02
        )
    moments = [
        np.mean(aod * aoa),
        gain.mean(),
        np.mean(gain**2),
        np.mean(abs(gain) ** 2),
        np.mean(abs(gain) ** 4) / 2,
    ]
    assert moments == pytest.approx([0, 0, 0, 1, 1], abs=0.04)


def test_a_seed_always_gives_the_same_channel():
    truth = scenario(elements=(3, 4)).truth()
    paths = list(zip(truth.paths.aod_sin, truth.paths.aoa_sin, truth.paths.gain, strict=True))
    assert truth.channel == pytest.approx(by_the_formula(paths, 3, 4))
    assert [path.aod_deg for path in truth.paths.listed()] == pytest.approx([-34.48, 87.35, 13.67], abs=0.005)
    assert not np.allclose(truth.channel, scenario({"seed": 1}, (3, 4)).truth().channel)


def test_no_paths_is_no_signal():
    assert np.array_equal(scenario({"emulator.speed_mps": 1}, paths=0).truth().channel, np.zeros((32, 64)))


def test_angles_on_grids_are_uniform_over_them():
    keys = {"training.resolution": 8, "training.paths": 1, "training.aoa_grid_deg": [-60, 30, 4]}
    aod, aoa, _ = gathered(scenario(keys, (2, 2), paths=1000, on_grid=True), 8)
    for drawn, grid in ((aod, np.arange(-4, 4) / 4), (aoa, np.sin(np.radians([-60, -30, 0, 30])))):
        values, counts = np.unique(drawn, return_counts=True)
        assert values == pytest.approx(grid) and counts == pytest.approx(8000 / len(grid), rel=0.12)


@pytest.mark.parametrize("strategy", ["hierarchical", "compressive"])
def test_on_grid_takes_the_resolution_that_the_plan_works_out(strategy):
    keys = {
        "channel.on_grid": True,
        "channel.paths": 1000,
        "training.paths": 1,
        "training.strategy": strategy,
    }
    plan, loaded = planned({**keys, "bs.elements": 16, "ms.elements": 8})
    steps = loaded.truth().paths.aod_sin * plan.training.resolution / 2
    assert steps == pytest.approx(steps.round()) and len(set(steps.round())) == plan.training.resolution


@pytest.mark.parametrize("strategy", ["hierarchical", "exhaustive"])
def test_a_search_meets_a_path_on_a_panels_grid_exactly(strategy):
    keys = {"channel.on_grid": True, "channel.paths": 1, "training.paths": 1, "training.snr_db": 40}
    keys |= {f"{end}.{key}": size for end in ("bs", "ms") for key, size in (("rows", 2), ("columns", 4))}
    plan, loaded = planned({**keys, "training.strategy": strategy})
    for number in range(4):
        result = simulate(plan, loaded, number)[0]
        found, true = (
            from_angles([path.aod_deg, path.aoa_deg], [path.aod_el_deg, path.aoa_el_deg])
            for path in (result.paths[0], result.true_paths[0])
        )
        assert np.exp(1j * np.pi * (found - true)[:, 1:]) == pytest.approx(1, abs=0.05)  # ±1 are one sine


def test_a_list_of_paths_is_used_as_given():
    loaded = scenario(elements=(3, 4), file=PATHS)
    rows = np.loadtxt(PATHS, delimiter=",", skiprows=1)
    paths = [(*np.sin(np.radians(r[1:3])), 10 ** (r[3] / 20) * np.exp(1j * np.radians(r[4]))) for r in rows]
    for trial, wanted in enumerate([paths[:2], [], paths[2:], paths[:2]]):
        assert loaded.truth(trial).channel == pytest.approx(by_the_formula(wanted, 3, 4))


def test_snapshots_may_count_from_one_and_come_in_any_order(tmp_path):
    (tmp_path / "p.txt").write_text(
        "aod_deg\taoa_deg\tgain_db\tphase_deg\tsnapshot\n5\t0\t0\t0\t2\n9\t0\t0\t0\t1\n"
    )
    loaded = scenario(file=tmp_path / "p.txt")
    assert [loaded.truth(trial).paths.listed()[0].aod_deg for trial in range(3)] == pytest.approx([9, 5, 9])


def test_a_list_with_units_and_without_phases(tmp_path):
    (tmp_path / "p.csv").write_text("AoD;AoA;Gain\n°;°;dB\n20;-41;-6,0206\n")
    wanted = by_the_formula([(*np.sin(np.radians([20, -41])), 0.5)], 3, 4)
    assert scenario(elements=(3, 4), file=tmp_path / "p.csv").truth().channel == pytest.approx(wanted)


def test_a_row_with_only_its_number_is_an_outage_even_at_either_end(tmp_path):
    (tmp_path / "p.csv").write_text("snapshot,aod_deg,aoa_deg,gain_db\n0,,,\n1,5,6,0\n2\n")
    loaded = scenario(file=tmp_path / "p.csv")
    assert [len(loaded.truth(trial).paths) for trial in range(5)] == [0, 1, 0, 0, 1]
    (tmp_path / "p.csv").write_text("snapshot,aod_deg,aoa_deg,gain_db\n0,5,,\n")
    with pytest.raises(InputError, match="line 2: aoa_deg is empty"):
        scenario(file=tmp_path / "p.csv")


@pytest.mark.parametrize("model", "abcde")
def test_cdl_rays_have_the_standards_powers_and_angles(model):
    """Against the standard's tables, each ray's offsets being independent."""

    def table(name):
        with shared(f"data/tables/{name}.csv").open() as file:
            return [row for row in csv.DictReader(file) if row.get("model", model).lower() == model]

    offsets, (spreads,) = (
        np.array([float(row["offset"]) for row in table("cdl_ray_offsets")]),
        table("cdl_spreads"),
    )
    wanted, total, frequencies = 0, 0, np.array([(1, 0), (5, 0), (0, 1), (0, 5), (2, -3)])
    for row in table("cdl_clusters"):
        aod, aoa, zod, zoa = (
            np.sin(
                np.radians(
                    float(row[f"{angle}_deg"])
                    + offsets * float(spreads[f"c_{spread}_deg"]) * (row["kind"] != "specular")
                )
            )
            for angle, spread in (("aod", "asd"), ("aoa", "asa"), ("zod", "zsd"), ("zoa", "zsa"))
        )
        ends = np.outer(aod, zod).ravel(), np.outer(aoa, zoa).ravel()
        sent, heard = (
            np.exp(1j * np.outer(f, end)).mean(axis=1) for f, end in zip(frequencies.T, ends, strict=True)
        )
        power = 10 ** (float(row["power_db"]) / 10)
        wanted, total = wanted + power * sent * heard, total + power
    aod, aoa, gain = gathered(scenario(elements=(1, 1), model=f"cdl-{model}"), 100)
    assert np.exp(1j * frequencies @ [aod, aoa]) @ abs(gain) ** 2 / 100 == pytest.approx(
        wanted / total, abs=0.004
    )
    assert abs(np.mean(gain / abs(gain))) < 0.02


def test_cdl_d_has_its_line_of_sight():
    paths = scenario(model="cdl-d").truth().paths
    first = paths.listed()[0]
    assert (len(paths), np.sum(abs(paths.gain) ** 2)) == (13 * 20 + 1, pytest.approx(1))
    assert (first.aod_deg, first.aoa_deg) == pytest.approx((0, 0))
    assert first.gain_db - db(np.sum(abs(paths.gain[1:21]) ** 2)) == pytest.approx(13.3)  # its K factor


@pytest.mark.parametrize("keys", [{}, {"model": "cdl-b"}, {"file": PATHS}])
def test_the_budget_scales_the_channel(keys):
    plain, budgeted = (
        scenario(**keys),
        scenario(**keys, tx_power_dbm=30, distance_m=50, path_loss_exponent=2.5),
    )
    assert plain.mean_gain(2) == 1
    assert db(budgeted.mean_gain(2)) == pytest.approx(
        30 - FIRST_METRE_DB - 25 * np.log10(50) - NOISE_DBM, abs=0.002
    )
    assert budgeted.truth(2).channel == pytest.approx(plain.truth(2).channel * budgeted.mean_gain(2) ** 0.5)
    assert budgeted.truth(2).paths.gain == pytest.approx(
        plain.truth(2).paths.gain * budgeted.mean_gain(2) ** 0.5
    )


def test_without_a_distance_the_loss_is_in_the_file(tmp_path):
    np.save(tmp_path / "h.npy", np.full((2, 3, 4), 1e-5) * np.array([1, 7j])[:, None, None])
    loaded = scenario(elements=(3, 4), file=tmp_path / "h.npy", tx_power_dbm=0)
    assert db(abs(loaded.truth(0).channel) ** 2) == pytest.approx(-100 - NOISE_DBM, abs=0.002)
    assert db(loaded.mean_gain(0)) == pytest.approx(-100 + db(25) - NOISE_DBM, abs=0.002)


def test_the_serving_station_is_the_nearest_of_a_poisson_process():
    loaded = scenario(elements=(1, 1), model="cellular", cell_radius_m=80)
    loss_db = 30 - NOISE_DBM - db([loaded.mean_gain(trial) for trial in range(3000)])
    distance = 10 ** ((loss_db - FIRST_METRE_DB) / 30)
    radii = np.array([20, 50, 80, 140])
    assert (distance[:, None] > radii).mean(axis=0) == pytest.approx(np.exp(-((radii / 80) ** 2)), abs=0.025)


def test_interferers_have_the_mean_power_of_their_distances():
    """For station k, E[(r/R)^−3] = Γ(k − 1.5) / Γ(k); three paths and a beam steered at random scale that."""
    loaded = scenario({"precoding.snr_db": 10}, (2, 4), model="cellular", interferers=200)
    power = np.mean([abs(loaded.truth(trial).interference) ** 2 for trial in range(300)], axis=(0, 1))
    k, lags = np.arange(2, 202), np.subtract.outer(range(4), range(4))
    beam = np.sum(special.j0(np.pi * lags) ** 2) / 4
    wanted = 10 ** ((40 - FIRST_METRE_DB - 60 - NOISE_DBM) / 10) * special.poch(k, -1.5) * 3 * beam
    assert np.mean((power / wanted)[8:]) == pytest.approx(1, abs=0.04)


def test_switching_interference_changes_nothing_else():
    both, training, data, none = (
        scenario(model="cellular", interference=when).truth(4)
        for when in ("both", "training", "data", "none")
    )
    assert all(np.array_equal(both.channel, other.channel) for other in (training, data, none))
    assert np.array_equal(both.interference, data.interference) and both.interference.shape == (32, 100)
    assert training.interference is None and none.interference is None and none.scene.interferers is None
    heard = [(t.scene.interferers.in_training, t.scene.interferers.in_data) for t in (both, training, data)]
    assert heard == [(True, True), (True, False), (False, True)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"file": PATHS, "paths": 2}, "paths would be ignored by a list of paths"),
        ({"file": PATHS, "model": "cdl-a"}, "model would be ignored"),
        ({"file": PATHS, "tx": 0}, "tx would be ignored .* use it with a Q-D ray trace"),
        ({"file": PATHS, "variable": "H"}, "variable would be ignored"),
        ({"index": 1}, "index would be ignored by the geometric model"),
        ({"model": "cdl-a", "on_grid": True}, "on_grid would be ignored"),
        ({"file": PATHS, "convention": "hermitian"}, "convention would be ignored .* file of matrices"),
        ({"model": "cellular", "ms_orientation_deg": [9, 0, 0]}, "ms_orientation_deg would be ignored"),
        ({"on_grid": True, "azimuth_deg": [0, 9]}, "azimuth_deg would be ignored"),
        ({"elevation_deg": [9, 0]}, "put the lower angle first"),
        ({"interference": "none"}, "use it with the cellular model"),
        ({"model": "cellular", "distance_m": 5}, "distance_m would be ignored"),
        ({"distance_m": 5}, "also needs channel.tx_power_dbm"),
        ({"tx_power_dbm": 5}, "also needs channel.distance_m"),
        ({"file": PATHS, "tx_power_dbm": 0, "path_loss_exponent": 2}, "also needs channel.distance_m"),
        ({"file": "absent.csv"}, "absent.csv does not exist"),
        ({"file": __file__}, "of no known kind"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**keys)


def test_a_scenario_travels_without_its_files(tmp_path):
    for name in ("paths.csv", "errors.csv"):
        (tmp_path / name).write_bytes((PATHS.parent / name).read_bytes())
    keys = {"emulator.ms_errors": tmp_path / "errors.csv", "emulator.late_slots": [[3, 1]]}
    loaded = scenario(keys, file=tmp_path / "paths.csv")
    packed = pickle.dumps(loaded)
    for file in tmp_path.iterdir():
        file.unlink()
    assert np.array_equal(pickle.loads(packed).truth(2).channel, loaded.truth(2).channel)

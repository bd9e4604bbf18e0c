import pickle

import numpy as np
import pytest

from beamrig import InputError, load_experiment
from beamrig.antenna.array import antenna_array
from beamrig.antenna.directions import from_angles, to_angles
from beamrig.antenna.paths import Paths
from beamrig.experiment import end_profile
from beamrig_profiles import load_profile
from rigs.pattern_files import array_with

TURNS = np.arange(12) * np.pi / 6
RING = f"positions_wavelengths = {np.c_[np.cos(TURNS), np.sin(TURNS), 0 * TURNS].round(4).tolist()}"
SHAPES = {
    "line": ("elements = 8", 1),
    "upright line": ("rows = 8\ncolumns = 1", 1),
    "panel": ("rows = 4\ncolumns = 8\nspacing_wavelengths = [0.5, 0.4]", 2),
    "patches": ('rows = 4\ncolumns = 4\nelement_model = "tr38901"', 2),
    "scattered": ("positions_wavelengths = [[0, 0], [0.6, 0.1], [0.2, 0.7], [1.1, 0.9]]", 2),
    "ring": (RING, 2),
    "one antenna": ('elements = 1\nelement_model = "cosine"', 0),
}


def test_a_panels_phases_follow_the_convention():
    response = antenna_array(load_profile("planar-4x8")).response(from_angles(20, 10))[:, 0]
    az, el = np.radians([20, 10])
    wanted = [
        np.exp(1j * np.pi * (c * np.cos(el) * np.sin(az) + r * np.sin(el)))
        for r in range(4)
        for c in range(8)
    ]
    assert response == pytest.approx(wanted)


@pytest.mark.parametrize(("keys", "axes"), SHAPES.values(), ids=SHAPES)
def test_steering_and_its_derivatives_agree_with_the_response(tmp_path, keys, axes):
    array = array_with(tmp_path, keys)
    view, points = array.view, array.view.grid(1.3, margin=0)
    assert view.axes == axes and pickle.loads(pickle.dumps(array)) is array
    assert view.coordinates(view.directions(points)) == pytest.approx(points)
    assert array.steering(points) == pytest.approx(array.response(view.directions(points)))
    for axis, step in enumerate(1e-7 * np.eye(axes)):
        slope = (array.steering(points + step) - array.steering(points - step)) / 2e-7
        assert array.derivatives(points)[axis] == pytest.approx(slope, abs=1e-3)


def test_a_beamwidth_reaches_the_first_null(tmp_path):
    array = array_with(tmp_path, SHAPES["panel"][0])
    assert np.abs(array.steering(np.diag(array.view.beamwidth)).sum(axis=0)).max() < 1e-9
    assert array_with(tmp_path, RING).view.beamwidth[0] == pytest.approx(
        2.405 / (2 * np.pi), rel=0.2
    )  # J₀'s zero


@pytest.mark.parametrize("shape", ["panel", "ring"])
def test_limits_keep_just_the_directions_between_them(tmp_path, shape):
    view = array_with(tmp_path, SHAPES[shape][0], azimuth_deg=(-20, 50), elevation_deg=(5, 40)).view
    azimuth, elevation = np.random.default_rng(0).uniform(-80, 80, (2, 2000))
    points = view.coordinates(from_angles(azimuth, elevation))
    wanted = (azimuth > -20) & (azimuth < 50) & (elevation > 5) & (elevation < 40)
    assert np.array_equal(view.contains(points), wanted) and view.contains(view.clipped(points)).all()


def test_limits_that_leave_nothing_are_refused(tmp_path):
    with pytest.raises(InputError, match="nowhere to look"):
        _ = array_with(tmp_path, "elements = 8", azimuth_deg=(100, 170)).view


def test_grating_lobes_of_a_triangular_lattice_are_found_unless_out_of_limits(tmp_path):
    keys = (
        f"positions_wavelengths = {[[0.8 * c + 0.4 * (r % 2), 0.7 * r] for r in range(4) for c in range(4)]}"
    )
    array = array_with(tmp_path, keys)
    source = array.view.coordinates(from_angles(50, 20))
    lobes = array.lookalikes(source[0])
    assert lobes - source == pytest.approx(np.array([[-1 / 0.8, -1 / 1.4]]))
    assert array.steering(lobes) == pytest.approx(array.steering(source))
    assert not len(array.within((0, 60), None).lookalikes(source[0]))


def test_a_level_ring_takes_up_for_down(tmp_path):
    array = array_with(tmp_path, RING)
    twin = array.view.directions(array.lookalikes(np.radians([130.0, 40.0])))
    assert np.ravel(to_angles(twin)) == pytest.approx([130, -40], abs=3)


@pytest.mark.parametrize(
    ("shape", "azimuth", "elevation", "sure"),
    [
        ("panel", 20, 15, True),
        ("ring", 20, 15, True),
        ("line", 19.29, None, True),
        ("upright line", 0, 15, False),
    ],
)
def test_an_estimate_gives_only_the_angles_that_its_array_measures(tmp_path, shape, azimuth, elevation, sure):
    array = array_with(tmp_path, SHAPES[shape][0])
    at = array.view.coordinates(from_angles(20, 15))
    (path,) = Paths.from_coordinates(array, array, at, at, np.ones(1), 0 * at + 0.01, 0 * at + 0.01).listed()
    assert (path.aoa_deg, path.aoa_el_deg) == pytest.approx((azimuth, elevation), abs=0.01)
    assert (0.5 < path.aoa_std_deg < 0.7) if sure else path.aoa_std_deg > 45


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("rows = 4", "line 2: array.rows is half of a grid"),
        ("rows = 0\ncolumns = 4", "line 2: array.rows = 0 is refused"),
        ("rows = 64\ncolumns = 64", "past the limit of 1,024 elements"),
        ("rows = 4\ncolumns = 4\nelements = 8", "line 4: array.elements = 8 is not 4 rows × 4 columns"),
        (
            "elements = 4\nspacing_wavelengths = [0.5, 0]",
            "line 3: array.spacing_wavelengths = [0.5, 0] is refused",
        ),
        (
            "positions_wavelengths = [[0, 0], [1]]",
            "line 2: array.positions_wavelengths has [1] for element 1",
        ),
        ("positions_wavelengths = [[0, 0], [0, 0]]", "puts element 1 in the place of an earlier one"),
        ('elements = 4\nelement_model = "patch"', "line 3: array.element_model: 'patch' is unknown"),
        ('elements = 4\nelement_model = "patch.ffd"', "patch.ffd does not exist"),
    ],
)
def test_a_bad_geometry_gets_its_cause_and_line(tmp_path, keys, said):
    with pytest.raises(InputError) as refusal:
        array_with(tmp_path, keys)
    assert said in str(refusal.value) and "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({"rows": 2, "columns": 4}, (2, 4, 8, 8)),
        ({"elements": 32, "rows": 2}, (2, 16, 32, 10)),
        ({"profile": "planar-8x8", "rows": 16}, (16, 8, 128, 10)),
        ({"profile": "planar-8x8", "elements": 4}, (None, None, 4, 4)),
    ],
)
def test_an_experiment_resizes_a_board(keys, size):
    profile = end_profile(load_experiment(None, {f"bs.{key}": value for key, value in keys.items()}), "bs")
    assert (profile.array.rows, profile.array.columns, profile.array.elements, profile.rf.chains) == size


def test_half_a_size_is_refused():
    with pytest.raises(InputError, match=r"set both bs\.rows and bs\.columns"):
        end_profile(load_experiment(None, {"bs.rows": 4}), "bs")


def test_a_wideband_channel_has_each_paths_delay_and_squint():
    bs, ms = (antenna_array(load_profile(name)) for name in ("planar-8x8", "paper-ms"))
    paths = Paths.from_directions(from_angles(40, 10), from_angles(-25), np.array([2j]), np.array([3e-9]))
    offsets = np.array([-1e9, 0, 7e8])
    for offset, channel in zip(offsets, paths.channel(bs, ms, offsets), strict=True):
        heard, sent = ms.response(paths.arrivals, 28e9 + offset), bs.response(paths.departures, 28e9 + offset)
        assert channel == pytest.approx(2j * np.exp(-2j * np.pi * offset * 3e-9) * heard @ sent.T)
    assert paths.listed()[0].delay_ns == pytest.approx(3)

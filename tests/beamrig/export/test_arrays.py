"""Exports for arrays that are no line. Patterns are worked out here from the positions, or from the table."""

import csv

import numpy as np
import pytest

from beamrig_profiles import element_weights, load_profile
from beamrig_profiles.exports import read_codebook
from rigs.codebooks import export
from support import SAMPLES, cli, shared

ASKED = [(-30, -10), (20, -10), (-30, 25), (20, 25)]
AIMED = "--angles-deg=-30,20", "--elevation-deg=-10,25"
PANEL = 0.467 * np.array([[0, n % 4, n // 4] for n in range(16)])


def gains_db(path, points):
    """[beam, direction asked for]."""
    azimuth, elevation = np.radians(ASKED).T
    u = np.array(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    )
    codebook = read_codebook(path)
    weights = element_weights(codebook.profile, codebook.beams)
    return 20 * np.log10(
        abs(weights @ np.exp(2j * np.pi * points @ u)) / np.linalg.norm(weights, axis=1)[:, None]
    )


def peaks(path):
    return [(beam["peak_deg"], beam["peak_el_deg"]) for beam in cli("inspect", path, "--json").json["beams"]]


@pytest.mark.parametrize("name", ["npz", "c", "hex", "mem", "adar1000", "eder", "eder-xml", "tmytek"])
def test_a_panels_beams_point_in_azimuth_and_elevation(tmp_path, name):
    assert export(tmp_path / "b", name, {"ms.profile": panel_for(name, tmp_path)}, *AIMED).status == 0
    assert gains_db(tmp_path / "b", PANEL).diagonal() == pytest.approx(12.04, abs=0.05)
    assert np.allclose(peaks(tmp_path / "b"), ASKED, atol=0.6)
    if name == "c":
        assert (
            "elevation_cdeg[BEAMRIG_CODEBOOK_BEAMS] = {\n    -1000, -1000, 2500"
            in (tmp_path / "b").read_text()
        )
    if name == "npz":
        assert np.load(tmp_path / "b")["elevation_deg"].tolist() == [-10, -10, 25, 25]


def panel_for(name, folder):
    if name != "adar1000":
        return "bbox-one"
    (folder / "p.toml").write_text(
        "[array]\nrows = 4\ncolumns = 4\nspacing_wavelengths = 0.467\n[rf]\nphase_bits = 7"
    )
    return folder / "p.toml"


def test_the_second_format_opens():
    assert read_codebook(SAMPLES / "codebook-2.c").header.format == 2
    assert gains_db(SAMPLES / "codebook-2.c", PANEL).diagonal() == pytest.approx(12.04, abs=0.05)


def test_an_array_with_depth(tmp_path):
    points = np.random.default_rng(5).uniform(-1, 1, (20, 3)).round(3)
    (tmp_path / "p.toml").write_text(
        f"[array]\npositions_wavelengths = {points.tolist()}\n[rf]\nphase_bits = 8"
    )
    assert export(tmp_path / "b", "npz", {"ms.profile": tmp_path / "p.toml"}, *AIMED).status == 0
    assert gains_db(tmp_path / "b", points).diagonal() == pytest.approx(13.01, abs=0.01)
    assert np.allclose(peaks(tmp_path / "b"), ASKED, atol=0.2)


def test_a_count_fills_the_trainings_field_of_view(tmp_path):
    keys = {
        "ms.profile": "planar-4x8",
        "training.azimuth_deg": [-45, 45],
        "training.elevation_deg": [-30, 30],
    }
    beams = export(tmp_path / "b", "npz", keys, "--beams", 12, "--json").json["beams"]
    asked = [(beam["asked_deg"], beam["asked_el_deg"]) for beam in beams]
    assert asked == [(azimuth, elevation) for elevation in (-30, 0, 30) for azimuth in (-45, -15, 15, 45)]


def test_a_line_says_that_it_cannot_steer_in_elevation(tmp_path):
    facts = export(tmp_path / "b", "npz", {}, "--angles-deg", 30, "--elevation-deg", 60, "--json").json
    assert facts["beams"][0]["peak_deg"] == pytest.approx(np.degrees(np.arcsin(0.25)), abs=0.1)
    assert "a cone" in facts["warnings"][0]


def test_a_tmytek_beam_given_by_its_angles_leans_along_phi(tmp_path):
    (tmp_path / "t.csv").write_text("Mode,BeamID,BeamType,beam_db,beam_theta,beam_phi\nTX,1,0,10,30,90\n")
    (beam,) = cli("inspect", tmp_path / "t.csv", "--profile", "bbox-one", "--json").json["beams"]
    assert (beam["peak_deg"], beam["peak_el_deg"]) == pytest.approx((0, 30), abs=0.5)


def test_a_measured_array_is_steered_by_its_table_and_inspected_without_it(tmp_path):
    table = tmp_path / "elements.csv"
    table.write_bytes(shared("data/talon/element_patterns.csv").read_bytes())
    rows = list(csv.DictReader(table.read_text().splitlines()))
    responses = {float(row["azimuth_deg"]): np.zeros(32, complex) for row in rows}
    for row in rows:
        value = 10 ** (float(row["gain_db"]) / 20) * 1j ** (float(row["phase_deg"]) / 90)
        responses[float(row["azimuth_deg"])][int(row["element"])] = value
    azimuth = min(responses, key=lambda angle: abs(angle - 33))
    response = responses[azimuth]
    (tmp_path / "p.toml").write_text('[array]\nelement_patterns = "elements.csv"\n[rf]\nphase_bits = 6')
    keys = {"ms.profile": tmp_path / "p.toml"}
    assert export(tmp_path / "b", "c", keys, "--angles-deg", azimuth).status == 0
    assert "does not cover" in export(tmp_path / "c", "c", keys, "--angles-deg", 0, "--elevation-deg", 20).err
    table.unlink()
    codebook = read_codebook(tmp_path / "b")
    (weights,) = element_weights(codebook.profile, codebook.beams)
    assert abs(weights @ response) == pytest.approx(abs(weights) @ abs(response), rel=0.002)
    (beam,) = cli("inspect", tmp_path / "b", "--json").json["beams"]
    gains = {angle: abs(weights @ each) / np.linalg.norm(weights) for angle, each in responses.items()}
    best = max(gains, key=gains.get)
    assert (beam["peak_deg"], beam["peak_gain_db"]) == pytest.approx(
        (best, 20 * np.log10(gains[best])), abs=0.1
    )


@pytest.mark.parametrize(
    ("profile", "limits"), [("adar1000-16", {}), ("bbox-one", {"training.elevation_deg": [-30, 30]})]
)
def test_a_hierarchical_codebook_has_the_direction_of_each_sector(tmp_path, profile, limits):
    keys = {"ms.profile": profile, "training.resolution": 16, "training.paths": 1}
    assert export(tmp_path / "b", "npz", keys | {"training.azimuth_deg": [-50, 50]} | limits).status == 0
    arrays, points = np.load(tmp_path / "b"), load_profile(profile).array.points
    azimuth, elevation = np.radians(
        [arrays["angle_deg"], arrays.get("elevation_deg", 0 * arrays["angle_deg"])]
    )
    u = np.array([0 * azimuth, np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    gains = abs(arrays["weights"] @ np.exp(2j * np.pi * points @ u))
    for level in range(1, 5):
        own = np.flatnonzero(arrays["level"] == level)
        assert gains[np.ix_(own, own)].argmax(axis=0).tolist() == list(range(len(own)))

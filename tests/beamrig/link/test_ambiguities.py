"""No direction that an array cannot tell apart is reported as certain."""

import re

import pytest

from rigs.trials import EVERY_STRATEGY, line_link, one_path, profile_file, trial
from support import cli, sets

FITTED = {"training.strategy": "compressive", "training.paths": 1, "training.slots": 24}


def panel(folder, array="", rf="phase_bits = 6"):
    (folder / "panel.toml").write_text(f"[array]\nrows = 4\ncolumns = 4\n{array}\n[rf]\n{rf}\n")
    return FITTED | {"bs.profile": "horn", "ms.profile": str(folder / "panel.toml")}


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_one_bit_phases_have_a_mirror_image(tmp_path, strategy):
    keys = line_link(tmp_path) | one_path(tmp_path, 30, -30) | {"training.strategy": strategy}
    result = trial(keys | {"bs.phase_bits": 1, "ms.phase_bits": 1, "training.snr_db": 30})[0]
    mirrors = [warning for warning in result.warnings if "mirror image" in warning]
    assert len(mirrors) == 2 and "departure" in mirrors[0] and "arrival" in mirrors[1]
    assert all(" at +" in warning or " from +" in warning for warning in mirrors)
    assert set(mirrors) <= set(result.ambiguities)
    assert not trial(keys | {"bs.phase_bits": 2, "ms.phase_bits": 2, "training.snr_db": 30})[0].warnings


@pytest.mark.parametrize(
    ("angle", "keys"),
    [(0, {}), (25, {"bs.rf_chains": 2, "ms.rf_chains": 2}), (25, {"training.azimuth_deg": [0, 90]})],
    ids=["its own image", "a complex baseband", "one side"],
)
def test_no_mirror_is_claimed_where_there_is_none(tmp_path, angle, keys):
    link = line_link(tmp_path) | one_path(tmp_path, angle, angle) | FITTED
    result = trial(link | {"bs.phase_bits": 1, "ms.phase_bits": 1} | keys)[0]
    assert result.detected and not result.warnings


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_a_grating_lobe_is_named(tmp_path, strategy):
    keys = {
        "ms.profile": profile_file(tmp_path, 8, 1, spacing=1.0, name="wide"),
        "training.strategy": strategy,
    }
    (warning,) = trial(line_link(tmp_path, 8) | one_path(tmp_path, 0, 48.6) | keys)[0].warnings
    angles = re.match(r"wide cannot tell the arrival at (.*)° from (.*)°", warning).groups()
    assert sorted(map(float, angles)) == pytest.approx([-14.5, 48.6], abs=2.5)


@pytest.mark.slow
def test_a_panels_lobes_and_mirror_lie_in_both_angles(tmp_path):
    source = one_path(tmp_path, aoa_deg=0, aoa_el_deg=14.5) | {"training.snr_db": 50}
    (lobe,) = trial(panel(tmp_path, "spacing_wavelengths = [0.5, 1.0]") | source)[0].warnings
    assert "(+0.0°, +14.5°) from (+0.0°, -48.6°)" in lobe and "training.elevation_deg" in lobe
    source = one_path(tmp_path, aoa_deg=20, aoa_el_deg=25) | {"training.snr_db": 50}
    (mirror,) = trial(panel(tmp_path, rf="phase_bits = 1") | source)[0].warnings
    assert "(+20.0°, +25.0°) from (-20.0°, -25.0°)" in mirror


def test_a_line_gives_no_elevation_and_says_why(tmp_path):
    keys = line_link(tmp_path) | one_path(tmp_path, aoa_el_deg=25) | FITTED
    found = cli("run", "--json", *sets(keys)).json
    assert (found["paths"][0]["aod_el_deg"], found["paths"][0]["aoa_el_deg"]) == (None, None)
    assert found["true_paths"][0]["aoa_el_deg"] == pytest.approx(25)
    assert "cone" in found["ambiguities"][1] and found["ambiguities"][1] in cli("run", *sets(keys)).out


def test_a_panel_gives_its_elevation(tmp_path):
    keys = panel(tmp_path) | one_path(tmp_path, aoa_el_deg=25) | {"training.snr_db": 60}
    assert cli("run", "--json", *sets(keys)).json["paths"][0]["aoa_el_deg"] == pytest.approx(25, abs=0.05)
    (row,) = (line for line in cli("run", *sets(keys)).out.splitlines() if line.startswith("found 1"))
    assert "-31.00" in row and "+25.00" in row


@pytest.mark.slow
def test_the_back_of_a_panel_is_its_front(tmp_path):
    behind = panel(tmp_path) | one_path(tmp_path, aoa_deg=150)
    result = trial(behind)[0]
    assert result.paths[0].aoa_deg == pytest.approx(30, abs=2) and "lies behind panel" in result.warnings[0]
    assert any("hears behind" in note for note in result.ambiguities)
    assert not trial(behind | {"channel.ms_orientation_deg": [150, 0, 0]})[0].warnings
    patches = trial(panel(tmp_path, 'element_model = "cosine"') | one_path(tmp_path))[0]
    assert patches.detected and not any("behind" in note for note in patches.ambiguities)


def test_a_path_outside_the_limits_is_not_passed_off_as_one_inside(tmp_path):
    keys = line_link(tmp_path) | one_path(tmp_path) | FITTED | {"training.snr_db": 30}
    assert "widen them" in trial(keys | {"training.azimuth_deg": [-20, 40]})[0].warnings[0]
    assert not trial(keys | {"training.azimuth_deg": [-40, 40]})[0].warnings


def test_an_upright_line_is_not_sure_of_an_azimuth(tmp_path):
    keys = {"ms.rows": 8, "ms.columns": 1, "training.strategy": "compressive", "training.paths": 1}
    path = trial(keys | one_path(tmp_path, aoa_el_deg=-14))[0].paths[0]
    assert path.aoa_el_deg == pytest.approx(-14, abs=1) and path.aoa_el_std_deg < 1 and path.aoa_std_deg == 90

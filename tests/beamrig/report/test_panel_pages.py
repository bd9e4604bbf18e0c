"""Maps over azimuth and elevation, read as their reader would."""

import numpy as np
import pytest

from rigs.reports import SMALL, drawn, page_of, panel, prose, recorded, swept, table

SEEN = {"bs": (22, 25), "ms": (-38, -14)}  # far from each other, from their mirrors and from their transposes
ONE_PATH = {"training.paths": 1, "training.snr_db": 25}
PANELS = {f"{end}.{key}": 4 for end in SEEN for key in ("rows", "columns")} | ONE_PATH


def path_file(folder, departure=SEEN["bs"]):
    angles = ",".join(map(str, (*departure, *SEEN["ms"])))
    (folder / "raised.csv").write_text(f"aod_deg,aod_el_deg,aoa_deg,aoa_el_deg,gain_db\n{angles},0\n")
    return {"channel.file": str(folder / "raised.csv")}


def peak(axes):
    """The azimuth and elevation of a map's darkest point."""
    picture = axes.images[0]
    levels, (left, right, bottom, top) = picture.get_array(), picture.get_extent()
    row, column = (np.array(np.unravel_index(levels.argmax(), levels.shape)) + 0.5) / levels.shape
    assert picture.origin == "lower"
    return left + column * (right - left), bottom + row * (top - bottom)


def test_every_map_of_a_descent_points_at_the_path(tmp_path):
    fine = {"training.resolution": 64}  # 8 × 8 sectors, so that the last lies within 10° of the path
    page = page_of(recorded(tmp_path, PANELS | fine | path_file(tmp_path))[0])
    for end, angles in SEEN.items():
        assert peak(panel(page, "paths", end)) == pytest.approx(angles, abs=1.5)
        assert peak(panel(page, "link", end)) == pytest.approx(angles, abs=5)
        last = [axes for axes in page.figures[f"stages-1-{end}"].axes if axes.images][-1]
        assert peak(last) == pytest.approx(angles, abs=10)
        assert drawn(last, "true")[0].get_xydata()[0] == pytest.approx(angles)
        assert drawn(last, "found")[0].get_xydata()[0] == pytest.approx(angles, abs=5)
        assert drawn(panel(page, "descent", end), "winners")[0].get_xydata()[-1] == pytest.approx(
            angles, abs=10
        )
    true = table(page, "Paths")[1]
    assert (true["departure elevation (°)"], true["arrival elevation (°)"]) == ("+25.00", "−14.00")


@pytest.mark.slow
def test_a_path_behind_a_panel_and_off_a_lines_horizon_is_marked_where_it_is_seen(tmp_path):
    keys = {"bs.profile": "planar-4x8", "training.strategy": "compressive", **ONE_PATH}
    page = page_of(recorded(tmp_path, keys | path_file(tmp_path, (158, 25)))[0])
    assert drawn(panel(page, "paths", "bs"), "true")[0].get_xydata()[0] == pytest.approx(SEEN["bs"])
    line, sine = panel(page, "paths", "ms"), np.sin(np.radians(-38)) * np.cos(np.radians(14))
    x, y = line.lines[0].get_data()
    assert [x[y.argmax()], drawn(line, "true")[0].get_xdata()[0]] == pytest.approx([sine] * 2, abs=0.01)
    assert table(page, "Paths")[1]["departure (°)"] == "+158.00" and {"beams", "beams-bs"} < set(page.figures)


@pytest.mark.slow
def test_a_hermitian_matrixs_departure_is_marked_on_its_beam(tmp_path):
    steering = np.exp(1j * np.pi * np.arange(16) * np.sin(np.radians(20)))
    np.save(tmp_path / "h.npy", np.outer(np.ones(16), steering.conj()))
    keys = {"channel.file": str(tmp_path / "h.npy"), "channel.convention": "hermitian"}
    page = page_of(recorded(tmp_path, SMALL | keys)[0])
    axes = panel(page, "link", "bs")
    x, y = drawn(axes, "stream 1")[0].get_data()
    assert drawn(axes, "found")[0].get_xdata()[0] == pytest.approx(x[y.argmax()], abs=0.03)
    assert table(page, "Paths")[0]["departure (°)"].startswith(("+19", "+20")) and "the file's sign" in prose(
        page
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "horn"),
    [("posterior", "bs"), ("exhaustive", "ms"), ("beam_sweep", "bs"), ("hierarchical", "ms")],
)
def test_every_strategy_is_mapped_opposite_a_horn(tmp_path, strategy, horn):
    (end,) = set(SEEN) - {horn}
    keys = {f"{horn}.profile": "horn", f"{end}.rows": 4, f"{end}.columns": 4, "training.strategy": strategy}
    page = page_of(recorded(tmp_path, keys | ONE_PATH | path_file(tmp_path) | {"precoding.pilots": 0})[0])
    assert peak(panel(page, "link", end)) == pytest.approx(SEEN[end], abs=15)
    assert {f"beams-{end}", f"stages-1-{end}"} & set(page.figures)


def test_a_sweep_of_panels_has_its_trials_on_a_map(tmp_path):
    keys = {"ms.rows": 4, "ms.columns": 4, "training.strategy": "compressive", "training.slots": 16}
    page = page_of(swept(tmp_path, keys=keys | ONE_PATH | path_file(tmp_path), trials=2))
    dots = panel(page, "directions", "aoa").collections[0]
    assert dots.get_offsets().tolist() == [list(SEEN["ms"])] * 2 and (dots.get_array() > 90).all()
    assert (
        len(page.figures["directions"].axes) == 2 and float(table(page, "Rate")[0]["arrival error (°)"]) < 1
    )

import csv

import numpy as np
import pytest
from scipy import stats

from beamrig.plot.charts import arrange, factors_of
from beamrig.report import report
from beamrig.sweep import Summary
from beamrig.sweep.grid import grid
from rigs.reports import channel, drawn, page_of, panel, prose, swept, table


def rows_of(folder):
    with (folder / "trials.csv").open() as file:
        return list(csv.DictReader(file))


def column(folder, name, where=None):
    rows = [
        row for row in rows_of(folder) if all(row[key] == str(value) for key, value in (where or {}).items())
    ]
    return np.array([float(row[name]) for row in rows])


def test_curves_and_intervals_are_those_of_the_trials(tmp_path):
    folder = swept(tmp_path, {"training.snr_db": [0, 20], "precoding.snr_db": [10, -10, 0]}, baselines=True)
    page = page_of(folder)
    rate, share = (panel(page, "rate", gid) for gid in ("rate_true", "share"))
    assert rate.get_xlabel() == "precoding.snr_db (dB)"
    for curve, training in enumerate((0, 20)):
        places = [{"training.snr_db": training, "precoding.snr_db": data} for data in (-10, 0, 10)]
        true, ideal = (
            np.array([column(folder, name, at) for at in places]) for name in ("rate_true", "rate_ideal")
        )
        np.testing.assert_allclose(drawn(rate, "mean")[curve].get_data(), [[-10, 0, 10], true.mean(axis=1)])
        bars = np.array(rate.containers[curve].lines[2][0].get_segments())[..., 1]
        np.testing.assert_allclose(bars, [stats.ttest_1samp(each, 0).confidence_interval() for each in true])
        np.testing.assert_allclose(drawn(share, "mean")[curve].get_ydata(), 100 * true.sum(1) / ideal.sum(1))
    for name in ("rate_ideal", "rate_known", "rate_analog"):
        (once,) = drawn(rate, name)
        np.testing.assert_allclose(once.get_ydata(), [column(folder, name, at).mean() for at in places])
    assert [text.get_text() for text in rate.figure.legends[0].get_texts()][:2] == ["0", "20"]


def test_with_nothing_varied_there_is_the_distribution(tmp_path):
    folder = swept(tmp_path, trials=8)
    page, true = page_of(folder), column(folder, "rate_true")
    x, y = panel(page, "distributions", "rate_true").lines[0].get_data()
    assert list(page.figures) == ["distributions"]
    np.testing.assert_allclose([x[1:], y[1:]], [np.sort(true), 12.5 * np.arange(1, 9)])
    assert page.headlines["Mean rate"].startswith(f"{true.mean():.2f} ± ") and "too few" in page.warnings[0]


def test_categories_are_named_and_not_joined(tmp_path):
    folder = swept(tmp_path, {"training.strategy": ["hierarchical", "exhaustive"]}, trials=2)
    slots = panel(page_of(folder), "training", "slots")
    assert [text.get_text() for text in slots.get_xticklabels()] == ["hierarchical", "exhaustive"]
    assert list(slots.lines[0].get_ydata()) == [12, 64] and slots.lines[0].get_linestyle() == "None"


def test_outages_count_as_zero_and_are_said(tmp_path):
    file = channel(tmp_path, "0,10,10,0,0", "2,20,20,0,0")
    page = page_of(swept(tmp_path, keys={"channel.file": file}))
    assert "2 of 6 trials are outages" in prose(page) and table(page, "Rate")[0]["outages"] == "2"
    assert list(panel(page, "distributions", "rate_true").lines[0].get_xdata()[:3]) == [0, 0, 0]
    assert len(panel(page, "distributions", "share").lines[0].get_xdata()) == 1 + 4


def test_failed_trials_are_listed_and_left_out(tmp_path):
    folder = swept(tmp_path, trials=4)
    rows = rows_of(folder)
    good = np.mean([float(rows[n]["rate_true"]) for n in (0, 2)])
    for n in (1, 3):
        rows[n] = {key: rows[n][key] for key in ("trial", "point", "seed")} | {"error": "it clips"}
    with (folder / "trials.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    page = page_of(folder)
    assert table(page, "Failed trials") == [
        {"cause": "it clips", "first in": "trial 1 of seed 0", "trials": "2"}
    ]
    assert "2 of 4 trials failed" in page.warnings[0] and page.headlines["Mean rate"].startswith(
        f"{good:.2f}"
    )


@pytest.mark.parametrize(
    "kept", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(5, marks=pytest.mark.slow)]
)
def test_an_unfinished_sweep_says_how_far_it_is(tmp_path, kept):
    folder = swept(tmp_path, {"training.snr_db": [0, 10], "precoding.snr_db": [0, 10]}, trials=2)
    lines = (folder / "trials.csv").read_text().splitlines(keepends=True)
    (folder / "trials.csv").write_text("".join(lines[: 1 + kept]) + lines[1 + kept][:9])
    assert f"unfinished, with {kept} of 8 trials" in report(folder).read_text(encoding="utf-8")


def arranged(vary):
    points = tuple(Summary(settings, 0, 0, None, {}, None, None, None) for settings in grid(vary))
    return arrange(factors_of(points))


def test_the_longest_numeric_key_runs_along_x():
    (chart,) = arranged({"a_db": [0, 5], "b": ["x", "y", "z"], "c": [7], "d": [True, False]})
    assert (chart.across.title, chart.across.numbers, chart.legend) == ("a_db (dB)", [0, 5], "b, d")
    assert chart.curves["y, false"] == [3, 9]


def test_paired_keys_and_lists_are_categories():
    (chart,) = arranged({"k,l": [[2, 1], [2, 2], [3, 1]]})
    assert (chart.across.name, chart.across.labels, chart.across.numbers) == (
        "k, l",
        ["2, 1", "2, 2", "3, 1"],
        None,
    )
    assert chart.curves == {"": [0, 1, 2]}
    assert arranged({"dead": [[], [1, 2]]})[0].across.labels == ["[]", "[1,2]"]


def test_files_go_by_their_names_where_those_differ():
    assert arranged({"channel.file": ["/a/x.csv", "C:\\a\\y.csv"]})[0].across.labels == ["x.csv", "y.csv"]
    assert arranged({"channel.file": ["a/x.csv", "b/x.csv"]})[0].across.labels == ["a/x.csv", "b/x.csv"]


@pytest.mark.parametrize("sizes", [(3, 3, 4), (12, 20), (2, 3, 4, 5)])
def test_every_point_is_on_one_curve_and_no_chart_is_crowded(sizes):
    charts = arranged({f"key{n}": range(size) for n, size in enumerate(sizes)})
    points = [point for chart in charts for curve in chart.curves.values() for point in curve]
    assert sorted(points) == list(range(np.prod(sizes))) and max(len(chart.curves) for chart in charts) <= 8

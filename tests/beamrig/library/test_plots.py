"""The public plots draw the right numbers on the axes given, and nowhere else."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from beamrig import InputError, load_experiment
from beamrig.antenna import Paths, line_array, planar_array
from beamrig.beamforming import hierarchical_codebook
from beamrig.plot import plot_beam, plot_codebook, plot_paths, plot_sweep
from beamrig.sweep import sweep

LINE, PANEL = line_array(8), planar_array(4, 4)


@pytest.fixture
def axes():
    before, (other, given) = matplotlib.rcParams.copy(), Figure().subplots(2)
    yield given
    assert not other.has_data() and len(given.figure.axes) == 2
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_lines_beam_peaks_where_its_path_is_marked(axes):
    assert plot_beam(LINE, np.exp(-0.5j * np.pi * np.arange(8)), ax=axes, label="mine") is axes
    plot_paths(Paths.from_angles(30, 0), bs=LINE, kind="true", ax=axes)
    beam, mark = axes.lines
    peak = beam.get_xydata()[beam.get_ydata().argmax()]
    assert peak == pytest.approx([mark.get_xdata()[0], 10 * np.log10(8)], abs=0.01)
    assert beam.get_label() == "mine"


def test_above_the_carrier_a_beam_squints_towards_broadside(axes):
    (beam,) = plot_beam(LINE, np.exp(-0.5j * np.pi * np.arange(8)), frequency_hz=35e9, ax=axes).lines
    assert beam.get_xdata()[beam.get_ydata().argmax()] == pytest.approx(0.5 * 28 / 35, abs=0.005)


def test_a_panels_beam_peaks_at_its_azimuth_and_elevation(axes):
    plot_beam(PANEL, PANEL.response(azimuth_deg=30, elevation_deg=-20)[:, 0].conj(), ax=axes)
    levels = axes.images[0].get_array()
    place = np.unravel_index(levels.argmax(), levels.shape)
    assert 180 * np.divide(place, np.subtract(levels.shape, 1)) - 90 == pytest.approx([-20, 30], abs=2)


def test_a_codebooks_level_has_a_lobe_in_each_sector(axes):
    assert plot_codebook(hierarchical_codebook(LINE, resolution=8), level=3, ax=axes) is axes
    peaks = [line.get_xdata()[np.nanargmax(line.get_ydata())] for line in axes.lines]
    assert np.diff(peaks[1:]) == pytest.approx([0.25] * 6, abs=0.02)


def test_a_sweeps_curves_are_the_means_of_its_frame(axes):
    vary = {"training.slots": [8, 16], "precoding.snr_db": [-10, 0, 10]}
    keys = {"bs.profile": LINE, "ms.profile": LINE, "training.strategy": "compressive"}
    points = sweep(load_experiment(None, keys), trials=2, vary=vary, workers=1)
    assert plot_sweep(points, ax=axes) is axes
    drawn = [line.get_ydata() for line in axes.lines if line.get_gid() == "mean"]
    assert np.allclose(drawn, points.to_frame().groupby(list(vary))["rate_true"].mean().unstack())
    with pytest.raises(InputError, match="it has share, slots"):
        plot_sweep(points, "rate", ax=axes)


def test_weights_in_columns_are_refused():
    with pytest.raises(InputError, match=r"\[stream, element = 8\]; transpose it"):
        plot_beam(LINE, np.ones((8, 2)))

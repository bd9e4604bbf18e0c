"""The public arrays, codebooks and channels: against closed forms, and against what a run uses."""

import numpy as np
import pytest

import beamrig
from beamrig import InputError, load_experiment
from beamrig.antenna import Paths, antenna_array, line_array, planar_array
from beamrig.beamforming import hierarchical_codebook, spectral_efficiency
from beamrig.channels import draw_paths, read_paths, subcarrier_offsets
from support import cli

BS, MS = planar_array(2, 3, (0.5, 0.7)), line_array(4)


def test_a_band_of_a_panel_follows_the_closed_form():
    offsets = subcarrier_offsets(4, 2e9)
    found = Paths.from_angles(20, -30, 0.5j, aod_el_deg=10, delay_ns=0.7).channel(BS, MS, offsets)
    azimuth, elevation = np.radians([20, 10])
    row, column = np.divmod(np.arange(6), 3)
    sent = 0.5 * column * np.cos(elevation) * np.sin(azimuth) + 0.7 * row * np.sin(elevation)
    turns = np.add.outer(-0.25 * np.arange(4), sent)
    for offset, matrix in zip([-1e9, -5e8, 0, 5e8], found, strict=True):
        assert np.allclose(
            matrix, 0.5j * np.exp(2j * np.pi * (turns * (1 + offset / 28e9) - offset * 0.7e-9))
        )


def test_the_codebook_is_the_one_that_is_exported(tmp_path):
    assert cli("export", "--end", "ms", "--format", "npz", "--out", tmp_path / "ms.npz").status == 0
    book = hierarchical_codebook(antenna_array("paper-ms"), resolution=96, paths=3)
    with np.load(tmp_path / "ms.npz") as file:
        assert (file["phase_codes"] == book.beams.phase).all()
    assert np.bincount(book.level).tolist() == [0, 6, 12, 24, 48, 96]


def test_by_default_a_wide_beam_has_no_holes_as_the_papers_may():
    array, inside = line_array(32), np.degrees(np.arcsin(np.linspace(0.1, 0.8, 200)))
    books = (hierarchical_codebook(array, chains=4, resolution=32, design=each) for each in (None, "paper"))
    default, paper = (abs(book.weights[1] @ array.response(azimuth_deg=inside)).min() for book in books)
    assert paper < 0.2 and default > 1


def test_drawn_paths_and_the_matrices_are_those_of_a_run():
    bs, ms = line_array(64), line_array(32)
    paths, result = draw_paths(bs, ms, seed=4), beamrig.run(load_experiment(None, {"seed": 4}))
    assert [path.gain_db for path in paths.listed()] == [path.gain_db for path in result.true_paths]
    channel, precoder, combiner = paths.channel(bs, ms), result.precoder_matrix, result.combiner_matrix
    through = np.linalg.qr(combiner)[0].conj().T @ channel @ precoder
    rate = np.log2(np.linalg.det(np.eye(3) + through @ through.conj().T / 3).real)
    assert result.rate_true == pytest.approx(rate) == spectral_efficiency(channel, precoder, combiner)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: line_array(16, 0.005), "wavelengths, not metres"),
        (lambda: line_array(16, carrier_hz=28), "hertz, not GHz"),
        (lambda: BS.response([20]), "azimuth_deg="),
        (lambda: BS.response(azimuth_deg=np.zeros((2, 3))), r"shape \[2, 3\], and must be \[direction\]"),
        (lambda: BS.response(azimuth_deg=[1, 2], elevation_deg=[1, 2, 3]), "one length"),
        (lambda: BS.response(azimuth_deg=0, frequency_hz=1e8), "whole frequency"),
        (lambda: Paths([30], [0], [1]).channel(BS, MS), "from_angles"),
        (lambda: Paths([0.5], [0], [1]).channel(16, MS), "bs is of type int; give an AntennaArray"),
        (lambda: subcarrier_offsets(64, 400), "hertz, not MHz"),
        (lambda: hierarchical_codebook(MS, resolution=31), "nearest valid values are 16 and 32"),
        (lambda: draw_paths(BS, MS, path=2), "did you mean channel.paths"),
        (lambda: read_paths("absent.csv"), "does not exist"),
    ],
)
def test_a_wrong_shape_or_unit_is_told_the_right_one(call, said):
    with pytest.raises(InputError, match=said):
        call()

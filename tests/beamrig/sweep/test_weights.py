"""weights.npz, scored by code that shares nothing with the link's."""

import numpy as np
import pytest

from beamrig.sweep import read_sweep
from rigs.sweeps import quick
from rigs.trials import planned


def rate(channel, f, w, snr_db):
    f = f / np.linalg.norm(f)
    seen = w.conj().T @ channel @ f
    inner = 10 ** (snr_db / 10) * np.linalg.inv(w.conj().T @ w) @ seen @ seen.conj().T
    return np.log2(np.linalg.det(np.eye(len(inner)) + inner).real)


def saved(folder):
    with np.load(folder / "weights.npz") as weights:
        return dict(weights), read_sweep(folder)


def test_the_codes_give_each_rows_rate(tmp_path):
    channels = np.random.default_rng(1).normal(size=(3, 32, 64, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", channels)
    quick(
        tmp_path / "out",
        3,
        {"channel.file": str(tmp_path / "h.npy"), "precoding.streams": 2},
        save_weights=True,
    )
    weights, result = saved(tmp_path / "out")
    assert (weights["w_codes"].shape, weights["f_bb"].shape, "f_rf" in weights) == (
        (6, 32, 2),
        (6, 2, 2),
        False,
    )
    assert 0 <= weights["w_codes"].min() < weights["w_codes"].max() < 128
    f, w = (np.exp(2j * np.pi * weights[f"{end}_codes"] / 128) @ weights[f"{end}_bb"] for end in "fw")
    rates = list(map(rate, channels[result["trial"]], f, w, result["precoding.snr_db"]))
    assert rates == pytest.approx(result["rate_true"], abs=1e-3)


def test_points_of_other_shapes_are_padded_and_other_boards_give_their_matrices(tmp_path):
    name, values = (
        "bs.profile,bs.rf_chains,ms.profile,precoding.streams",
        [["paper-bs", 3, "cn0566", 2], ["eder", 1, "paper-ms", 1]],
    )
    quick(tmp_path, 2, vary={name: values}, save_weights=True)
    weights, result = saved(tmp_path)
    assert weights["f_shape"].tolist() == [[64, 3, 2]] * 2 + [[16, 1, 1]] * 2
    assert weights["f_phase_bits"].tolist() == [7, 7, 8, 8]
    assert (weights["f_gain_codes"][2:, :16, 0] > 0).all()
    assert not weights["f_codes"][2:, 16:].any()
    for row, (point, number) in enumerate(zip(result["point"], result["trial"], strict=True)):
        channel = planned(result.points[point].settings)[1].truth(number).channel
        f, w = (
            (weights[f"{end}_rf"][row] @ weights[f"{end}_bb"][row])[:elements, :streams]
            for end in "fw"
            for elements, _, streams in [weights[f"{end}_shape"][row]]
        )
        assert rate(channel, f, w, 0) == pytest.approx(result["rate_true"][row], abs=1e-6)

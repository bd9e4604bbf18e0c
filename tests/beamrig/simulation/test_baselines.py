"""The baselines that see the true channel, against closed forms and each other."""

import math

import pytest

from beamrig.simulation.baselines import analog_rate, known_channel_rate
from rigs.sweeps import quick
from rigs.trials import path_file, planned, profile_file


def rates(keys):
    plan, scenario = planned(keys)
    return [baseline(plan, scenario.truth()) for baseline in (known_channel_rate, analog_rate)]


def test_orthogonal_paths_each_give_the_whole_array_gain(tmp_path):
    paths = path_file(
        tmp_path, (0.5, -0.25, 0, 40), (-0.75, 0.5, -10, 0), (0.25, 0.75, -20, 9), (0, 0, -30, 0)
    )
    expected = sum(math.log2(1 + 10 * 64 * 32 * gain / 3) for gain in (1, 0.1, 0.01))
    assert rates({"channel.file": paths, "precoding.snr_db": 10}) == pytest.approx([expected] * 2, abs=0.01)


def test_only_the_baseband_can_add_two_paths_up_on_one_stream(tmp_path):
    paths = path_file(tmp_path, (0.5, 0.25, 0, 0), (-0.5, 0.25, 0, 70))
    expected = [math.log2(1 + count * 64 * 32) for count in (2, 1)]
    assert rates({"channel.file": paths, "precoding.streams": 1}) == pytest.approx(expected, abs=0.01)


def test_subarrays_all_serve_one_stream(tmp_path):
    board = profile_file(tmp_path, 16, 4, 'connection = "subarrays"')
    keys = {
        "bs.profile": board,
        "channel.file": path_file(tmp_path, (0.375, 0.25, 0, 0)),
        "precoding.streams": 1,
    }
    assert rates(keys) == pytest.approx([math.log2(1 + 16 * 32)] * 2, abs=0.01)


def test_an_outage_gives_nothing():
    assert rates({"channel.paths": 0}) == [0, 0]


def test_a_sweep_ranks_them_and_counts_interference(tmp_path):
    keys = {"channel.model": "cellular", "channel.interferers": 10}
    quiet, loud = quick(tmp_path, 12, keys, vary={"channel.interference": ["none", "both"]}, baselines=True)
    order = [quiet.means[f"rate_{name}"] for name in ("true", "analog", "known", "ideal")]
    assert order == sorted(order)
    assert loud.means["rate_known"] < quiet.means["rate_known"]

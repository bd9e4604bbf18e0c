import itertools
import math

import numpy as np
import pytest

from beamrig.beamforming.tiling import Tree
from beamrig.protocol import feedback
from beamrig.protocol.requests import Expect
from beamrig.sequencer.events import Slots
from beamrig.strategies.hierarchical import training as hierarchical
from beamrig.strategies.hierarchical.scheme import scheme
from beamrig.strategies.hierarchical.tree_search import TreeSearch
from rigs.trials import ONE_PATH, path_file, planned, profile_file, share, trial


@pytest.mark.parametrize(
    ("settings", "slots", "bits"),
    [
        (ONE_PATH, 24, 6),
        ({**ONE_PATH, "training.receive": "parallel"}, 12, 6),
        ({"training.paths": 1, "training.resolution": 81, "training.branching": 3}, 36, 8),
        ({"training.paths": 2, "training.resolution": 128}, 192, 44),
        ({}, 540, 81),
        ({"training.receive": "parallel"}, 90, 81),
        ({"training.receive": "parallel", "ms.rf_chains": 4}, 180, 81),
        ({**ONE_PATH, "bs.profile": "horn"}, 12, 0),
        ({**ONE_PATH, "ms.profile": "horn"}, 12, 6),
    ],
)
def test_slots_and_bits_are_the_papers_and_the_outlines(settings, slots, bits):
    result = trial(settings)[0]
    assert (result.slots, result.feedback_bits, result.retaken_slots) == (slots, bits, 0)
    outline = planned(settings)[0].outline()
    assert sum(stage.slots for stage in outline.rounds) == slots
    assert sum(stage.feedback_bits for stage in outline.rounds) == bits
    assert outline.report_bits == result.report_bits == len(result.stages[-1].sent) > 0


@pytest.mark.parametrize("receive", ["sequential", "parallel"])
def test_paths_are_reported_where_they_were_put(tmp_path, receive):
    put = [(10 / 48, -29 / 48, 2.0, 70.0), (-33 / 48, 7 / 48, -3.0, -140.0), (25 / 48, 40 / 48, -8.0, 15.0)]
    settings = {"channel.file": path_file(tmp_path, *put), "training.snr_db": 20, "training.receive": receive}
    result = trial(settings)[0]
    assert result.detected and result.rate_true > 0.995 * result.rate_ideal
    for path, (aod, aoa, gain_db, phase_deg) in zip(result.paths, put, strict=True):
        assert (path.aod_deg, path.aoa_deg) == pytest.approx(np.degrees(np.arcsin([aod, aoa])))
        assert path.gain_db == pytest.approx(gain_db, abs=0.4)
        assert path.phase_deg == pytest.approx(phase_deg, abs=3)


def test_a_matrix_built_by_the_convention_is_found_on_the_right_sides(tmp_path):
    arrive, depart = np.exp(1j * np.pi * -0.25 * np.arange(32)), np.exp(1j * np.pi * 0.5 * np.arange(64))
    np.save(tmp_path / "h.npy", 0.5j * np.outer(arrive, depart))
    (path,) = trial({**ONE_PATH, "channel.file": str(tmp_path / "h.npy"), "training.snr_db": 30})[0].paths
    assert (path.aod_deg, path.aoa_deg) == pytest.approx((30, -14.4775), abs=1e-3)
    assert path.gain_db == pytest.approx(-6.02, abs=0.3) and path.phase_deg == pytest.approx(90, abs=2)


def test_two_paths_may_share_a_departure(tmp_path):
    result = trial({"channel.file": path_file(tmp_path, (0.25, -0.5, 0, 0), (0.25, 0.125, -4, 90))})[0]
    assert [round(math.sin(math.radians(path.aoa_deg)), 6) for path in result.paths[:2]] == [-0.5, 0.125]
    assert [path.gain_db for path in result.paths[:2]] == pytest.approx([0, -4], abs=0.5)


@pytest.mark.parametrize(("spacing", "rf"), [(0.5, 'connection = "subarrays"'), (0.3, ""), (0.8, "")])
def test_other_arrays_find_the_path_or_name_its_alias(tmp_path, spacing, rf):
    settings = {**ONE_PATH, "training.snr_db": 20, "channel.file": path_file(tmp_path, (0.25, 0.75, 0, 0))}
    result = trial({**settings, "ms.profile": profile_file(tmp_path, 16, 8, rf, spacing=spacing)})[0]
    found = math.sin(math.radians(result.paths[0].aoa_deg))
    assert result.rate_true > 0.98 * result.rate_ideal
    assert found == pytest.approx(0.75 - 1.25 if spacing > 0.5 else 0.75, abs=0.035)  # one step of the grid
    assert any("grating lobe" in warning for warning in result.warnings) == (spacing > 0.5)


def test_stage_powers_follow_the_corollaries():
    plan = planned(ONE_PATH)[0]
    shared = scheme(plan.setup())
    gains = shared.bs.gains * shared.ms[0].gains
    powers = [event.power_db[0] for event in trial(ONE_PATH)[2] if isinstance(event, Slots)][:6]
    assert 10 ** (np.array(powers) / 10) * gains == pytest.approx([2 * (3 * 6 / 0.05 - 2)] * 6)
    result, _, events = trial({**ONE_PATH, "training.snr_db": -3.5})
    shares = (
        10 ** (np.array([event.power_db[0] for event in events if isinstance(event, Slots)][:6]) / 10) * gains
    )
    assert result.training_snr_db == -3.5 and shares == pytest.approx([shares[0]] * 6)


@pytest.mark.parametrize(("branching", "paths"), [(2, 1), (3, 1), (2, 3), (3, 4)])
def test_every_choice_has_its_own_bits_and_all_bits_are_a_choice(branching, paths):
    descent = TreeSearch(Tree(paths * branching**2, branching, paths), single=False)
    everything = range(descent.count)
    choices = [
        [w, *o] for w in everything for o in itertools.combinations(sorted(set(everything) - {w}), paths - 1)
    ]
    assert descent.bits == math.ceil(math.log2(len(choices)))
    for choice in choices:
        decoded = descent.decode(descent.encode(choice))
        assert decoded[0] == choice[0] and sorted(decoded) == sorted(choice)
    for bits in itertools.product((0, 1), repeat=descent.bits):
        assert len(set(descent.decode(bits)) & set(everything)) == paths


def test_the_bs_goes_where_its_bits_say_with_no_ms_at_all():
    half = hierarchical.bs_half(planned(ONE_PATH)[0].setup())
    request = next(half)
    for bit in (1, 0, 1, 1, 0, 0):
        assert half.send(None) == Expect(1)
        request = half.send((bit,))
    with pytest.raises(StopIteration) as stop:
        half.send(feedback.to_bits(8, 6) + (0,) * (request.bits - 6))
    paths = stop.value.value.paths
    assert (paths.aod_sin, paths.aoa_sin) == ((0b101100 - 32) / 32, (8 - 32) / 32)


def test_a_flipped_bit_parts_the_two_ends(tmp_path):
    settings = {**ONE_PATH, "channel.file": path_file(tmp_path, (0.5, 0.25, 0, 0))}
    clean, (flipped, _, events) = trial(settings)[0], trial({**settings, "emulator.feedback_ber": 1})
    first = flipped.stages[0]
    assert first.sent == clean.stages[0].sent == (1,) and first.received == (0,)
    second = [event for event in events if isinstance(event, Slots)][1]
    assert flipped.stages[1].decision.bs_sectors == [2, 3]  # where the MS believes the BS to be
    assert set(second.bs.rows.tolist()) == {2 + 0, 2 + 1}  # level 2 starts at row 2
    assert flipped.rate_true < 0.7 * clean.rate_true


def test_the_link_flips_bits_at_its_rate():
    link = feedback.FeedbackLink(0.1, seed=3)
    assert sum(link.carry((0,) * 20_000)) == pytest.approx(2000, abs=150)


def test_noise_alone_is_not_a_detection():
    results = [trial({"channel.paths": 0}, number)[0] for number in range(30)]
    assert not any(result.detected for result in results)
    assert all(result.rate_true == result.rate_ideal == 0 and result.paths for result in results)


def test_the_reference_link_reaches_its_share_over_300_seeds():
    results = [trial({"seed": seed})[0] for seed in range(300)]
    assert {result.slots for result in results} == {540}
    assert sum(r.rate_true for r in results) >= 0.89 * sum(r.rate_ideal for r in results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "baseline"),
    [
        (ONE_PATH, 0.696),
        ({"training.paths": 2, "training.resolution": 128}, 0.936),
        ({"training.resolution": 192}, 0.960),
        ({"training.snr_db": 0}, 0.848),
        ({"training.snr_db": -10}, 0.558),
    ],
)
def test_shares_match_a_floating_point_link(settings, baseline):
    """The figures are from `python tools/baseline.py share 1000`."""
    assert share({**settings, "seed": 77}, 1000) > baseline - 0.02

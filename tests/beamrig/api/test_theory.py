"""Theorem 1 and its corollaries, against the printed formulas, brute force and measured error rates."""

import itertools
import math

import numpy as np
import pytest

from beamrig import InputError, load_experiment
from beamrig.simulation.scoring import simulate
from beamrig.strategies.hierarchical.bounds import pair_error
from beamrig.strategies.hierarchical.scheme import scheme
from beamrig.theory import error_for_mean, powers_for_error, powers_for_mean, theorem_bound, union_bound
from rigs.trials import planned, profile_file

ONE = {"training.paths": 1, "channel.paths": 1, "channel.on_grid": True, "training.beam_design": "paper"}


def link(folder, chains, resolution, **more):
    board = profile_file(folder, 8, chains)
    keys = {f"training.{name}": value for name, value in {"resolution": resolution, **more}.items()}
    return {**ONE, "bs.profile": board, "ms.profile": board, **keys}


def wrong(keys, trials):
    """The measured rate of wrong directions, less and plus three standard errors."""
    plan, scenario = planned(keys)
    results = [simulate(plan, scenario, number)[0] for number in range(trials)]
    pairs = [(result.paths[0], result.true_paths[0]) for result in results]
    rate = np.mean([abs(a.aod_deg - b.aod_deg) + abs(a.aoa_deg - b.aoa_deg) > 1e-6 for a, b in pairs])
    return rate + 3 * math.sqrt(rate * (1 - rate) / trials) * np.array([-1, 1])


@pytest.mark.parametrize(("forward", "backward"), [(10, 0), (10, 4), (1, 3), (0, 0)])
def test_the_pair_error_is_what_random_numbers_give(forward, backward):
    gain, first, second = np.random.default_rng(1).normal(size=(3, 200_000, 2)) @ [1, 1j] / math.sqrt(2)
    lost = abs(math.sqrt(forward) * gain + first) < abs(math.sqrt(backward) * gain + second)
    assert pair_error(forward, backward) == pytest.approx(lost.mean(), abs=0.004)


@pytest.mark.parametrize(("chains", "resolution", "k"), [(3, 16, 2), (2, 9, 3), (1, 16, 4)])
def test_the_bound_is_the_printed_formula_on_the_real_beams(tmp_path, chains, resolution, k):
    keys = link(tmp_path, chains, resolution, branching=k) | {"ms.phase_bits": 4}
    plan, bound = planned(keys)[0], theorem_bound(load_experiment(None, keys))
    _, _, bs, (ms,), _ = scheme(plan.setup())
    total = 0
    for stage, beta in enumerate(bound.beta):
        f, w = (
            abs(end.shapes(book.beams).weights[book.level == stage + 1] @ end.steering(book.directions)) ** 2
            for end, book in ((plan.bs, bs), (plan.ms, ms))
        )
        ratios = []
        for d, a in itertools.product(range(resolution), repeat=2):
            i, j = d * len(f) // resolution, a * len(w) // resolution
            rivals = itertools.product(range(i - i % k, i - i % k + k), range(j - j % k, j - j % k + k))
            ratios += [
                (f[i, d] * w[j, a] / (f[m, d] * w[n, a] + 1e-30), f[i, d] * w[j, a])
                for m, n in rivals
                if (m, n) != (i, j)
            ]
        assert beta == pytest.approx(min(ratios)[0])
        assert any(
            pytest.approx(pair) == (beta, bound.forward_gains[stage])
            for pair in ratios
            if pair[0] < 1.01 * beta
        )
        x = bound.powers[stage] * bound.forward_gains[stage]
        root = math.sqrt(1 + (1 + 1 / beta) * x / 2 + x**2 * (1 - 1 / beta) ** 2 / 16)
        total += (k**2 - 1) / 2 * (1 - (1 - 1 / beta) * x / (4 * root))
    assert bound.bound == pytest.approx(total)


def test_the_corollaries_undo_each_other():
    gains = [4, 16, 64]
    powers = powers_for_error(gains, 2, 0.05, mean_gain=2)
    assert powers == pytest.approx([178 / 4, 178 / 16, 178 / 64])  # Γ = (2/2)·(3·3/0.05 − 2)
    assert powers_for_mean(gains, powers.mean()) == pytest.approx(powers)
    assert error_for_mean(gains, 2, powers.mean(), mean_gain=2) == pytest.approx(0.05)


@pytest.mark.parametrize("power", [{"error_target": 0.2}, {"snr_db": 9.8}])
def test_the_corollaries_hold_where_the_codebook_is_exact(tmp_path, power):
    keys = link(tmp_path, 8, 8, **power)
    bound, union = (function(load_experiment(None, keys)) for function in (theorem_bound, union_bound))
    assert bound.bound == pytest.approx(bound.corollary, rel=0.01)
    assert bound.corollary == pytest.approx(0.2, rel=0.1)
    assert "bounds the error rate by 0." in str(bound)
    low, high = wrong(keys, 600)
    assert 0 < low < union < bound.bound
    assert high < bound.corollary


def test_leaking_beams_break_the_corollary_and_leave_the_theorem_vacuous(tmp_path):
    keys = link(tmp_path, 2, 32, error_target=0.01)
    bound = theorem_bound(load_experiment(None, keys))
    assert (bound.vacuous, "vacuous" in str(bound)) == (True, True)
    assert 0.01 < wrong(keys, 400)[0] < union_bound(load_experiment(None, keys))


def test_a_horn_has_no_rivals_and_a_link_budget_changes_nothing(tmp_path):
    keys = link(tmp_path, 8, 8) | {"bs.profile": "horn"}
    budget = {"channel.tx_power_dbm": 10, "channel.distance_m": 200}
    plain, far = (theorem_bound(load_experiment(None, keys | more)) for more in ({}, budget))
    assert [plain.bound, plain.corollary, far.bound] == pytest.approx([0.05 / 3] * 3, rel=0.01)


def test_several_paths_are_refused():
    with pytest.raises(InputError, match=r"training\.paths = 1"):
        theorem_bound(load_experiment())

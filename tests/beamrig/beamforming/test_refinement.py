import numpy as np
import pytest

from beamrig.antenna.paths import NO_PATHS
from beamrig.beamforming.precoding import design_combiner, design_precoder, loaded_weights
from beamrig.beamforming.rates import ideal_rates, link_rate
from rigs.trials import planned, profile_file, share


def known_channel_rates(settings, trials):
    """[trial, (omp, refined, ideal)], with the strongest gain scaled to 1."""
    plans = [planned(settings | {"precoding.method": method}) for method in ("omp", "refined")]
    rates = []
    for number in range(trials):
        truth, row = plans[0][1].truth(number), []
        channel = truth.channel / abs(truth.paths.gain).max()
        for plan, _ in plans:
            given = plan.bs, plan.ms, truth.paths, plan.streams, plan.experiment
            weights = (
                loaded_weights(plan.bs, design_precoder(*given)),
                loaded_weights(plan.ms, design_combiner(*given)),
            )
            row.append(link_rate(channel, *weights, 1))
        rates.append([*row, float(ideal_rates(channel, 1, plan.streams))])
    return np.array(rates)


@pytest.mark.parametrize(
    ("chains", "rf", "more", "gain", "least"),
    [
        (6, "", {"bs.phase_bits": 1, "ms.phase_bits": 1}, 1.02, 0.9),
        (6, "", {"channel.paths": 12}, 1.005, 0.999),  # two chains make any column
        (3, "", {"channel.paths": 8}, 1.01, 0.95),
        (1, "gain_bits = 6", {"channel.paths": 8}, 1.01, 0.998),  # and so does one with gain control
        (4, 'connection = "subarrays"', {}, 1.03, 0.6),
    ],
)
def test_refined_is_better_and_never_worse(tmp_path, chains, rf, more, gain, least):
    board = profile_file(tmp_path, 32, chains, rf)
    rates = known_channel_rates({"bs.profile": board, "ms.profile": board, **more}, 6)
    omp, refined, ideal = rates.sum(axis=0)
    assert (rates[:, 1] >= rates[:, 0] - 1e-9).all()
    assert refined > gain * omp and refined > least * ideal


def test_an_estimate_without_paths_still_gives_weights():
    plan, _ = planned({"precoding.method": "refined"})
    weights = loaded_weights(plan.bs, design_precoder(plan.bs, plan.ms, NO_PATHS, 3, plan.experiment))
    assert np.vdot(weights, weights) == pytest.approx(3)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["hierarchical", "compressive"])
def test_refined_wins_on_the_true_channel_too(strategy):
    settings = {"training.strategy": strategy, "bs.phase_bits": 2, "ms.phase_bits": 2}
    assert share(settings | {"precoding.method": "refined"}, 40) > share(settings, 40)

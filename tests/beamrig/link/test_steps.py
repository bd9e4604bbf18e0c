"""A link that stays open."""

import numpy as np
import pytest

from beamrig.link.steps import open_link
from beamrig.sequencer.events import Opened, Slots
from beamrig_drivers.simulator import simulated_link
from rigs.trials import line_link, one_path, planned


@pytest.mark.parametrize("strategy", ["hierarchical", "compressive"])
def test_it_trains_and_verifies_twice_on_one_opening(tmp_path, strategy):
    plan, scenario = planned(line_link(tmp_path) | one_path(tmp_path) | {"training.strategy": strategy})
    bs, ms = simulated_link(plan.bs.profile, plan.ms.profile, scenario.truth().scene)
    events, gains = [], []
    with open_link(plan, bs, ms, observe=events.append) as link:
        for number in range(2):
            trained = link.train(plan.halves(number))
            (path,) = trained.ms.paths.listed()
            assert trained.ms.detected and (path.aod_deg, path.aoa_deg) == pytest.approx((20, -31), abs=2.5)
            assert link.verify(link.precode(trained)).rate == pytest.approx(np.log2(1 + 16 * 16), abs=0.6)
            gains.append(path.gain_db)
    assert gains[0] != gains[1] and sum(isinstance(event, Opened) for event in events) == 1
    taken = [event for event in events if isinstance(event, Slots)]
    firsts = np.cumsum([0, *(len(event.power_db) for event in taken[:-1])])
    assert [event.capture.first for event in taken] == firsts.tolist()

"""Short ways to a planned link, and to one trial of it."""

import math

import numpy as np
import pytest

from beamrig import load_experiment
from beamrig.link.plan import prepare
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate
from beamrig.strategies.registry import SHIPPED, find_strategy

ONE_PATH = {"training.paths": 1, "training.resolution": 64}


def planned(settings=None):
    plan = prepare(load_experiment(None, settings))
    return plan, load_scenario(plan.experiment, plan.bs.profile, plan.ms.profile)


def trial(settings=None, number=0, verified=False):
    """(result, truth, the sequencer's events)."""
    events = []
    return *simulate(*planned(settings), number, verified=verified, observe=events.append), events


def share(settings, trials):
    plan, scenario = planned(settings)
    results = [simulate(plan, scenario, number)[0] for number in range(trials)]
    return np.sum([result.rate_true for result in results]) / np.sum(
        [result.rate_ideal for result in results]
    )


def path_file(folder, *paths):
    """A path list from (sin aod, sin aoa, gain_db, phase_deg)."""
    rows = [f"{math.degrees(math.asin(d))},{math.degrees(math.asin(a))},{g},{p}" for d, a, g, p in paths]
    file = folder / "paths.csv"
    file.write_text("\n".join(["aod_deg,aoa_deg,gain_db,phase_deg", *rows]) + "\n")
    return str(file)


def profile_file(folder, elements, chains, rf="", more="", spacing=0.5, name="board"):
    file = folder / f"{name}.toml"
    file.write_text(
        f"[array]\nelements = {elements}\nspacing_wavelengths = {spacing}\n"
        f"[rf]\nchains = {chains}\nphase_bits = 7\ntable_depth = 256\n{rf}\n{more}\n"
    )
    return str(file)


def line_link(folder, elements=16, chains=1, more=""):
    """The keys of a link between two line arrays with no timings, for one path."""
    board = profile_file(folder, elements, chains, more=more)
    return {
        "bs.profile": board,
        "ms.profile": board,
        "training.paths": 1,
        "training.resolution": 2 * elements,
    }


def one_path(folder, aod_deg=20, aoa_deg=-31, gain_db=0, aod_el_deg=0, aoa_el_deg=0):
    """The key of a channel of that one path."""
    file = folder / "path.csv"
    values = f"{aod_deg},{aoa_deg},{gain_db},30,{aod_el_deg},{aoa_el_deg}"
    file.write_text(f"aod_deg,aoa_deg,gain_db,phase_deg,aod_el_deg,aoa_el_deg\n{values}\n")
    return {"channel.file": str(file)}


FOR_ANY_BOARD = [name for name in SHIPPED if not find_strategy(name).needs.beam_patterns]
"""The strategies that need no table of measured beams."""

EVERY_STRATEGY = [
    name if name == "beam_sweep" else pytest.param(name, marks=pytest.mark.slow) for name in FOR_ANY_BOARD
]
"""For `parametrize`: the quick tests try only the cheapest."""

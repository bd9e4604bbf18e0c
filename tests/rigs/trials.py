"""Short ways to a planned link, and to one trial of it."""

import math

import numpy as np

from beamrig import load_experiment
from beamrig.link.plan import prepare
from beamrig.simulation.scenario import load_scenario
from beamrig.simulation.scoring import simulate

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

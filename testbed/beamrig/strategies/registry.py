"""Finds a strategy or a tracker by its name."""

import importlib

from beamrig.protocol.strategy import Strategy
from beamrig.protocol.tracker import Tracker

SHIPPED = ("hierarchical", "exhaustive", "compressive", "posterior", "beam_sweep", "beam_select")
"""Each is `STRATEGY` in the module of that name."""

TRACKERS = ("paths", "beams", "retrain", "static")
"""Each is `TRACKER` in the module of that name in `trackers`."""

FOR_FIXED_BEAMS = "beam_select"
"""The strategy of an experiment that names none, if an end has fixed beams or a table of their patterns."""

CODEBOOKS = {"hierarchical": "hierarchical", "sweep": "beam_sweep", "compressive": "compressive"}
"""For each choice of `export --beams`, the strategy whose codebook it is. The first stands in for none."""


def find_strategy(name: str) -> Strategy:
    """A shipped name, a user's "package.module:NAME" or "file.py:NAME", or the name of an object."""
    if name in SHIPPED:
        strategy: Strategy = importlib.import_module(f"beamrig.strategies.{name}").STRATEGY
        return strategy
    from beamrig.strategies.plugins import users_strategy

    return users_strategy(name, SHIPPED)


def find_tracker(name: str, own_beams: bool) -> Tracker:
    """As `find_strategy`. "auto" keeps to an end's `own_beams`, fixed or from a file, and otherwise follows paths."""
    if name == "auto":
        name = "beams" if own_beams else "paths"
    if name in TRACKERS:
        tracker: Tracker = importlib.import_module(f"beamrig.strategies.trackers.{name}").TRACKER
        return tracker
    from beamrig.strategies.plugins import users_tracker

    return users_tracker(name, ("auto", *TRACKERS))

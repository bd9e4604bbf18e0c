"""Finds a strategy by its name."""

import importlib

from beamrig.training.strategy import Strategy
from beamrig_profiles import InputError

SHIPPED = ("hierarchical", "exhaustive", "compressive", "posterior")
"""Each is `STRATEGY` in the module of that name."""


def find_strategy(name: str) -> Strategy:
    if name not in SHIPPED:
        raise InputError(f"training.strategy = {name!r} is unknown; use one of {', '.join(SHIPPED)}")
    strategy: Strategy = importlib.import_module(f"beamrig.training.{name}").STRATEGY
    return strategy

"""Finds a strategy by its name."""

import importlib

from beamrig.protocol.strategy import Strategy
from beamrig_profiles import InputError

SHIPPED = ("hierarchical", "exhaustive", "compressive", "posterior", "beam_sweep", "beam_select")
"""Each is `STRATEGY` in the module of that name."""

FOR_FIXED_BEAMS = "beam_select"
"""The strategy of an experiment that names none, if an end has fixed beams or a table of their patterns."""

CODEBOOKS = {"hierarchical": "hierarchical", "sweep": "beam_sweep", "compressive": "compressive"}
"""For each choice of `export --beams`, the strategy whose codebook it is. The first stands in for none."""


def find_strategy(name: str) -> Strategy:
    """A shipped name, or a user's "package.module:NAME" or "file.py:NAME"."""
    if name in SHIPPED:
        strategy: Strategy = importlib.import_module(f"beamrig.strategies.{name}").STRATEGY
        return strategy
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(
            f"training.strategy = {name!r} is unknown; use one of {', '.join(SHIPPED)}, or your own as "
            '"file.py:NAME" or "package.module:NAME"'
        )
    from beamrig.strategies.plugins import users_strategy

    return users_strategy(source, attribute)

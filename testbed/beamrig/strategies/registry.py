"""Finds a strategy by its name."""

import importlib

from beamrig.protocol.strategy import Strategy
from beamrig_profiles import InputError
from beamrig_profiles.io.memory import object_named

SHIPPED = ("hierarchical", "exhaustive", "compressive", "posterior", "beam_sweep", "beam_select")
"""Each is `STRATEGY` in the module of that name."""

FOR_FIXED_BEAMS = "beam_select"
"""The strategy of an experiment that names none, if an end has fixed beams or a table of their patterns."""

CODEBOOKS = {"hierarchical": "hierarchical", "sweep": "beam_sweep", "compressive": "compressive"}
"""For each choice of `export --beams`, the strategy whose codebook it is. The first stands in for none."""


def find_strategy(name: str) -> Strategy:
    """A shipped name, a user's "package.module:NAME" or "file.py:NAME", or the name of an object."""
    if name in SHIPPED:
        strategy: Strategy = importlib.import_module(f"beamrig.strategies.{name}").STRATEGY
        return strategy
    from beamrig.strategies.plugins import given_strategy, users_strategy

    if (given := object_named(name)) is not None:
        return given_strategy(given)
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(
            f"training.strategy = {name!r} is unknown; use one of {', '.join(SHIPPED)}, or your own as "
            '"file.py:NAME" or "package.module:NAME"'
        )
    return users_strategy(source, attribute)

"""Finds a strategy by its name."""

import importlib

from beamrig.training.strategy import Strategy
from beamrig_profiles import InputError

SHIPPED = ("hierarchical", "exhaustive", "compressive", "posterior", "beam_sweep")
"""Each is `STRATEGY` in the module of that name."""


def find_strategy(name: str) -> Strategy:
    """A shipped name, or a user's "package.module:NAME" or "file.py:NAME"."""
    if name in SHIPPED:
        strategy: Strategy = importlib.import_module(f"beamrig.training.{name}").STRATEGY
        return strategy
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(
            f"training.strategy = {name!r} is unknown; use one of {', '.join(SHIPPED)}, or your own as "
            '"file.py:NAME" or "package.module:NAME"'
        )
    from beamrig.training.plugins import users_strategy

    return users_strategy(source, attribute)

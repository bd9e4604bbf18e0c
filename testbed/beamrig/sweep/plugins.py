"""Where the code of a user's own strategy lies."""

import importlib.util
from pathlib import Path


def strategy_source(name: str) -> Path | None:
    """The file of a user's strategy; None for a shipped one, and for one that was typed into a session."""
    target = name.rpartition(":")[0]
    if target.endswith(".py"):
        return Path(target)
    try:
        spec = importlib.util.find_spec(target) if target else None
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None

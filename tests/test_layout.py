"""Rules of the source that the import contracts cannot state."""

import ast

from beamrig.strategies.registry import SHIPPED
from support import ROOT

PACKAGE = ROOT / "testbed" / "beamrig"


def named_strategies(source):
    """The shipped strategies that the code holds as a value, or imports."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant):
            names.add(node.value)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("beamrig.strategies"):
            names.update(node.module.split("."), (alias.name for alias in node.names))
    return names & set(SHIPPED)


def test_a_named_strategy_is_noticed():
    assert named_strategies("if name in ('posterior', 'other'): pass") == {"posterior"}
    assert named_strategies("from beamrig.strategies.exhaustive.training import ms_half") == {"exhaustive"}


def test_only_the_default_and_the_papers_bounds_name_a_strategy_outside_their_folder():
    files = [file for file in PACKAGE.rglob("*.py") if "strategies" not in file.relative_to(PACKAGE).parts]
    naming = [file for file in files if named_strategies(file.read_text(encoding="utf-8"))]
    assert {file.relative_to(PACKAGE).as_posix() for file in naming} == {
        "experiment/training.py",
        "api/theory.py",
        "theory.py",
    }

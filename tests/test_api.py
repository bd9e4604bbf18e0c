"""Every public name is described, with an example that needs only public names, and importing changes nothing."""

import doctest
import importlib
import inspect
import runpy
import subprocess
import sys
import typing

import numpy as np
import pytest
from pydantic import BaseModel

import beamrig
from support import ROOT

pytest.importorskip("griffe")
API = runpy.run_path(str(ROOT / "tools" / "api.py"))
NAMES = {
    module.__name__: {name: getattr(module, name) for name in module.__all__}
    for module in map(importlib.import_module, API["MODULES"])
}
PUBLIC = {value for names in NAMES.values() for value in names.values()}


def members(module):
    return [pair for name, value in NAMES[module].items() for pair in API["members"](name, value).items()]


def own_types(hint):
    parts = hint if isinstance(hint, list) else typing.get_args(hint)
    found = {kind for part in parts for kind in own_types(part)}
    return found | ({hint} if isinstance(hint, type) and hint.__module__.startswith("beamrig") else set())


def test_the_page_is_that_of_the_docstrings():
    assert API["PAGE"].read_text(encoding="utf-8") == API["page"](), "run python tools/api.py"


def test_every_name_has_an_example():
    assert [value for value in PUBLIC if "Examples\n--------\n" not in (inspect.getdoc(value) or "")] == []


@pytest.mark.parametrize("module", NAMES)
def test_every_type_that_is_taken_or_given_is_public(module):
    """A field that is a table of keys is public by its keys."""
    hidden = [
        (name, kind.__name__)
        for name, value in members(module)
        for field, hint in typing.get_type_hints(value, localns={"DataFrame": object}).items()
        for kind in own_types(hint) - PUBLIC
        if field[0] != "_" and not (isinstance(value, type) and issubclass(kind, BaseModel))
    ]
    assert hidden == []


@pytest.mark.slow
@pytest.mark.parametrize("module", NAMES)
def test_the_examples_need_only_public_names(module, tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name, value in members(module):
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
        known = {"np": np, **NAMES["beamrig"], **NAMES[module]}
        runner.run(doctest.DocTestParser().get_doctest(inspect.getdoc(value) or "", known, name, None, 0))
    assert runner.tries and not runner.failures


@pytest.mark.slow
def test_importing_is_light_and_changes_nothing():
    program = f"""
import os, sys, warnings
for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
    del os.environ[name]
import beamrig
assert not {{"numpy", "pydantic"}} & set(sys.modules)
import matplotlib, numpy, scipy.linalg, scipy.optimize, scipy.special, threadpoolctl
def state():
    threads = {{pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}}
    return dict(os.environ), threads, str(dict.items(matplotlib.rcParams)), numpy.geterr(), numpy.get_printoptions()
before = state()
for name in {dir(beamrig)}:
    getattr(beamrig, name)
beamrig.sweep.sweep(trials=1, workers=1)
assert state() == before
assert not {{"matplotlib.pyplot", "pandas", "IPython", "typer"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr

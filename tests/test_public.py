"""What earlier releases made public still takes the calls, the command lines and the keys that it took."""

import json

import pytest

from rigs.public import listing
from support import SAMPLES


def broken_calls(old, new):
    """Why a call that the `old` parameters took could fail with the `new`; both as `parameters` spells them."""
    old, new = ([word for word in text.split(", ") if word] for text in (old, new))
    was, now = ({word.strip("*="): word for word in words} for words in (old, new))
    in_order = [[word.strip("=") for word in words if word[0] != "*"] for words in (old, new)]
    return [
        *(f"{name} is gone" for name in was if name not in now),
        *(f"{name} is needed" for name in now if now[name][-1] != "=" and was.get(name, "=")[-1] == "="),
        *(["the order changed"] if in_order[1][: len(in_order[0])] != in_order[0] else []),
    ]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ("a, b=, *c=", []),
        ("a=, b=, d=, c=", []),
        ("a, b=", ["c is gone"]),
        ("a, b, *c=", ["b is needed"]),
        ("a, b=, *c=, *d", ["d is needed"]),
        ("a, d=, b=, *c=", ["the order changed"]),
        ("a, *b=, *c=", ["the order changed"]),
    ],
)
def test_a_broken_signature_is_noticed(new, faults):
    assert broken_calls("a, b=, *c=", new) == faults


@pytest.mark.parametrize("release", sorted(SAMPLES.glob("public-*.json")), ids=lambda path: path.stem)
def test_public_names_parameters_flags_and_keys_stay(release):
    promised, present = json.loads(release.read_text(encoding="utf-8")), listing()
    assert [name for name in promised if name not in present] == []
    faults = {name: broken_calls(old, present[name]) for name, old in promised.items()}
    assert {name: why for name, why in faults.items() if why} == {}

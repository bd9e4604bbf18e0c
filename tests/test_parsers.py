"""Whatever is done to a sound input, a parser reads it or refuses it with a message. tools/fuzz.py goes deeper."""

import random

import pytest

from rigs.parsers import TARGETS

PIECES = [b"", b"\0", b"\xff", b"\n", b"9" * 30, *b'-1 1e999 nan [ {} " null , 0'.split()]


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_input_is_read_or_refused(name, tmp_path):
    parse, seeds = TARGETS[name]
    draws = random.Random(name)
    for seed in seeds:
        parse(seed, tmp_path)
        for _ in range(30):
            data = bytearray(seed)
            for _ in range(draws.randint(1, 3)):
                at = draws.randrange(len(data))
                data[at : at + draws.randint(0, 3)] = draws.choice([*PIECES, draws.randbytes(1)])
            parse(bytes(data), tmp_path)

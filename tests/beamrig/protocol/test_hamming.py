from itertools import combinations

import pytest

from beamrig.protocol.hamming import block_bits, mend, protect


def flipped(block, places):
    return tuple(bit ^ (place in places) for place, bit in enumerate(block))


@pytest.mark.parametrize(("bits", "length"), [(1, 4), (4, 8), (11, 16), (26, 32), (29, 36), (57, 64)])
def test_a_block_is_as_long_as_the_textbooks_and_mends_one_flip_and_notices_two(bits, length):
    value = 0x15A5_C3F0_9E37_79B9 % 2**bits
    block = protect(value, bits)
    assert len(block) == block_bits(bits) == length
    assert {mend(flipped(block, places), bits) for places in [(), *combinations(range(length), 1)]} == {value}
    assert {mend(flipped(block, places), bits) for places in combinations(range(length), 2)} == {None}


def test_the_zeros_that_fill_a_short_feedback_are_the_number_0():
    assert mend((0,) * block_bits(29), 29) == 0

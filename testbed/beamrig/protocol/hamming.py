"""An extended Hamming code of any length, which mends one flipped bit in a block and notices two.

Hamming, "Error detecting and error correcting codes", Bell System Technical Journal 29(2), 1950.

>>> block = protect(11, 4)
>>> len(block), mend(block, 4), mend((1 - block[0], *block[1:]), 4)
(8, 11, 11)
"""

from functools import lru_cache, reduce
from itertools import compress, count, islice
from operator import xor

from beamrig.protocol.feedback import from_bits, to_bits
from beamrig.protocol.requests import Bits


@lru_cache(maxsize=32)
def _columns(bits: int) -> list[int]:
    """Each data bit's column of the parity-check matrix: the numbers that are not powers of two."""
    return list(islice((number for number in count(3) if number & (number - 1)), bits))


def block_bits(bits: int) -> int:
    """The length of a block that carries so many bits, at least 1."""
    return bits + _columns(bits)[-1].bit_length() + 1


def protect(value: int, bits: int) -> Bits:
    """The block for a number of so many bits. That of 0 is all zeros."""
    data, columns = to_bits(value, bits), _columns(bits)
    block = data + to_bits(reduce(xor, compress(columns, data), 0), columns[-1].bit_length())
    return (*block, sum(block) % 2)


def mend(block: Bits, bits: int) -> int | None:
    """The number that a block carries; None if it is beyond repair."""
    columns, value = _columns(bits), from_bits(block[:bits])
    syndrome = reduce(xor, compress(columns, block), from_bits(block[bits:-1]))
    if sum(block) % 2 == 0:
        return None if syndrome else value
    if syndrome in columns:
        return value ^ 1 << (bits - 1 - columns.index(syndrome))
    return None if syndrome & (syndrome - 1) else value

"""The largest and smallest of a few numbers.

numpy's `max` and `min` cost several times as much on the short arrays of one round of slots. The sequencer calls
them in every round, and these save 3% of a reference trial.
"""

from typing import Any

from numpy.typing import NDArray


def largest(values: NDArray[Any]) -> float:
    return float(values.item(values.argmax()))


def smallest(values: NDArray[Any]) -> float:
    return float(values.item(values.argmin()))

"""How rarely noise passes for a signal."""

import math

import numpy as np


def tail_exponent(power: float, summed: int = 1, samples: float = math.inf) -> float:
    """−ln of the probability that the powers of so many `summed` outputs of unit noise add up to over `power`.

    The sum is gamma distributed. If its unit was itself measured, from so many `samples`, the ratio has an
    F distribution (Richards, Fundamentals of Radar Signal Processing, "Cell-Averaging CFAR"). Either tail is that
    of one output times a series of `summed` terms.

    >>> tail_exponent(9.0), round(tail_exponent(9.0, summed=2), 3)  # e^−9, and e^−9·(1 + 9)
    (9.0, 6.697)
    """
    exponent = power if math.isinf(samples) else samples * math.log1p(power / samples)
    if summed == 1 or power <= 0:
        return exponent
    terms = np.arange(1, summed)
    ratios = power / terms * (1 + (terms - 1) / samples) / (1 + power / samples)
    return exponent - float(np.logaddexp.reduce(np.log(ratios).cumsum(), initial=0))

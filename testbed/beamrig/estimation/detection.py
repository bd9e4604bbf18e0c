"""When a path can be told from noise."""

import math

FALSE_ALARM = 1e-4


def detection_threshold(hypotheses: float) -> float:
    """The SNR that the best of so many unit-power noise outputs passes with probability FALSE_ALARM at most."""
    return math.log(hypotheses / FALSE_ALARM)

"""What a training strategy of your own needs. The manual's page on strategies shows one in full."""

from beamrig.paths import Paths
from beamrig.training.feedback import from_bits, to_bits
from beamrig.training.report import paths_from_bits, paths_to_bits, report_bits
from beamrig.training.strategy import (
    Estimate,
    Expect,
    Feedback,
    Listen,
    Outline,
    Round,
    Setup,
    Strategy,
    Transmit,
)
from beamrig_profiles import Beams, InputError, encode_beams

__all__ = [
    "Beams",
    "Estimate",
    "Expect",
    "Feedback",
    "InputError",
    "Listen",
    "Outline",
    "Paths",
    "Round",
    "Setup",
    "Strategy",
    "Transmit",
    "encode_beams",
    "from_bits",
    "paths_from_bits",
    "paths_to_bits",
    "report_bits",
    "to_bits",
]

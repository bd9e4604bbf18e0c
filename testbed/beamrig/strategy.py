"""What a training strategy or a tracker of your own needs. docs/guides/own-strategy.md shows one in full."""

from beamrig.antenna.paths import Paths
from beamrig.experiment.training import Training
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.feedback import from_bits, to_bits
from beamrig.protocol.path_report import paths_from_bits, paths_to_bits, report_bits
from beamrig.protocol.requests import Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import (
    Codebook,
    Display,
    Estimate,
    Evidence,
    Needs,
    Outline,
    Round,
    SectorSearch,
    Setup,
    Strategy,
)
from beamrig.protocol.tracker import Tracker, TrackerSetup
from beamrig_profiles import Beams, InputError, encode_beams
from beamrig_profiles.band import Band
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.patterns.beam_tables import MeasuredBeams

__all__ = [
    "Band",
    "Beams",
    "Codebook",
    "CodebookFile",
    "Decision",
    "Display",
    "Estimate",
    "Evidence",
    "Expect",
    "Feedback",
    "InputError",
    "Listen",
    "MeasuredBeams",
    "Needs",
    "Outline",
    "Paths",
    "RandomStream",
    "Round",
    "SectorSearch",
    "Setup",
    "Strategy",
    "Tracker",
    "TrackerSetup",
    "Training",
    "Transmit",
    "encode_beams",
    "from_bits",
    "paths_from_bits",
    "paths_to_bits",
    "report_bits",
    "to_bits",
]

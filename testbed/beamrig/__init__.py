"""A hardware-in-the-loop testbed controller for millimetre-wave phased arrays.

The public interface is the names in `__all__`, here and in `beamrig.antenna`, `.beamforming`, `.channels`,
`.estimation`, `.plot`, `.report`, `.strategy`, `.sweep` and `.theory`. Each is imported on first use, so
that the command line starts quickly and can set up numpy's threads first.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamrig.antenna.calibration_file import Calibration, Element
    from beamrig.api.calibrate import calibrate, measure_pattern
    from beamrig.api.run import run
    from beamrig.api.scan import Scan, scan_pattern
    from beamrig.beamforming.omp import HybridWeights
    from beamrig.calibration.pattern_file import Cut, Pattern
    from beamrig.channels.sionna import save_sionna_paths
    from beamrig.experiment import Experiment, load_experiment
    from beamrig.link.result import Result
    from beamrig.link.verification import StreamQuality, Verification
    from beamrig.sequencer.events import Turnaround
    from beamrig.tracking.job import track
    from beamrig.tracking.reader import read_track
    from beamrig.tracking.replay import replay
    from beamrig.tracking.result import TrackResult
    from beamrig.tracking.rows import TrackedFrame
    from beamrig_profiles import BeamrigError, DeviceError, InputError

__version__ = "0.2.0"
__all__ = [
    "BeamrigError",
    "Calibration",
    "Cut",
    "DeviceError",
    "Element",
    "Experiment",
    "HybridWeights",
    "InputError",
    "Pattern",
    "Result",
    "Scan",
    "StreamQuality",
    "TrackResult",
    "TrackedFrame",
    "Turnaround",
    "Verification",
    "calibrate",
    "load_experiment",
    "measure_pattern",
    "read_track",
    "replay",
    "run",
    "save_sionna_paths",
    "scan_pattern",
    "track",
]

_MODULES = (
    "antenna",
    "beamforming",
    "channels",
    "estimation",
    "plot",
    "report",
    "strategy",
    "sweep",
    "theory",
)
_HOMES = {
    "beamrig.api.run": ("run",),
    "beamrig.tracking.job": ("track",),
    "beamrig.tracking.reader": ("read_track",),
    "beamrig.tracking.replay": ("replay",),
    "beamrig.tracking.result": ("TrackResult",),
    "beamrig.tracking.rows": ("TrackedFrame",),
    "beamrig.api.calibrate": ("calibrate", "measure_pattern"),
    "beamrig.api.scan": ("Scan", "scan_pattern"),
    "beamrig.antenna.calibration_file": ("Calibration", "Element"),
    "beamrig.beamforming.omp": ("HybridWeights",),
    "beamrig.calibration.pattern_file": ("Cut", "Pattern"),
    "beamrig.link.verification": ("StreamQuality", "Verification"),
    "beamrig.sequencer.events": ("Turnaround",),
    "beamrig.channels.sionna": ("save_sionna_paths",),
    "beamrig.experiment": ("Experiment", "load_experiment"),
    "beamrig.link.result": ("Result",),
    "beamrig_profiles": ("BeamrigError", "DeviceError", "InputError"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"beamrig.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'beamrig' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]

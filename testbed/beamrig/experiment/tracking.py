"""The [tracking] table."""

from pydantic import Field

from beamrig.experiment.objects import FileKey
from beamrig_profiles.io.settings import Section


class Tracking(Section):
    tracker: FileKey = "auto"
    """What keeps the link up: `paths` for steerable arrays, `beams` for fixed ones, the baselines `retrain` and
    `static`, or your own as `file.py:NAME`. `auto` takes the one that suits the boards."""
    slots: int = Field(6, ge=1, le=1024)
    """The mean number of slots in the frames after the first. A recovery may borrow from quiet frames."""
    interval_ms: float = Field(10, gt=0, le=3.6e6)
    """The time from one frame to the next, in milliseconds."""

"""What to run: pydantic models of the TOML file, one module a table."""

from beamrig.experiment.loading import EndName, changed, end_profile, load_experiment
from beamrig.experiment.model import Experiment

__all__ = ["EndName", "Experiment", "changed", "end_profile", "load_experiment"]

"""What a run refuses or leaves out, on boards that lack something that the simulator has."""

from beamrig.experiment import Experiment
from beamrig.experiment.training import Training
from beamrig.protocol.strategy import Needs
from beamrig.sequencer.events import Opened
from beamrig.strategies.registry import find_strategy
from beamrig_drivers.frontend import Lack
from beamrig_profiles import InputError

_UNVERIFIABLE: dict[Lack, str] = {
    "drive": "the BS has no data path to send pilots through",
    "samples": "the receiver takes readings, and no samples of pilots",
    "phase": "the MS does not hold the carrier's phase from one pilot to the next",
}


def fitted_to(experiment: Experiment, lacks: frozenset[Lack]) -> Experiment:
    """The experiment with the keys that it leaves unset chosen for what the devices lack.

    >>> fitted = fitted_to(Experiment(), frozenset({"phase", "samples"}))
    >>> fitted.training.coherent, fitted.training.paths, fitted.precoding.pilots
    (False, 1, 0)
    """
    training: dict[str, object] = {}
    precoding: dict[str, object] = {}
    if "samples" in lacks:  # one output, and no data path
        training["paths"], precoding["pilots"] = 1, 0
    if "phase" in lacks:
        changes = find_strategy(experiment.training.strategy).needs.without_phase
        training |= {"coherent": False, **(changes(experiment.training) if changes else {})}
    tables = {}
    for name, values in (("training", training), ("precoding", precoding)):
        table = getattr(experiment, name)
        if unset := {key: value for key, value in values.items() if key not in table.model_fields_set}:
            tables[name] = table.model_copy(update=unset)
    return experiment.model_copy(update=tables)


def check_phase(opened: Opened, training: Training, needs: Needs) -> None:
    """Refuses coherent training on boards without a common phase, naming every key that must change."""
    if not training.coherent or "phase" not in opened.lacks or needs.codebook_files:  # which compares powers
        return
    changes = needs.without_phase(training) if needs.without_phase else {}
    keys = ["training.coherent = false", *(f"training.{key} = {value}" for key, value in changes.items())]
    raise InputError(
        f"{opened.bs.name} and {opened.ms.name} share no carrier phase from slot to slot; set {', '.join(keys)}"
    )


def why_unverifiable(lacks: frozenset[Lack]) -> str | None:
    """The warning for boards on which the rate cannot be measured; None where it can."""
    for lack, reason in _UNVERIFIABLE.items():
        if lack in lacks:
            return f"the rate was not measured, since {reason}; precoding.pilots = 0 leaves it out"
    return None

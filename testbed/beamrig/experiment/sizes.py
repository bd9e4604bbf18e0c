"""A board at another size, for the keys `elements`, `rows`, `columns` and `fixed_beams` of an end."""

from collections.abc import Mapping

from beamrig.experiment.model import EndKeys
from beamrig_profiles import InputError, Profile
from beamrig_profiles.io.settings import validate

_WIRING = (("rf", "chain_of_element"), ("board", "chip_of_element"), ("board", "channel_of_element"))


def resized(profile: Profile, keys: EndKeys, end: str) -> Profile:
    """`elements` alone makes a line. Of `rows` and `columns`, one that is left out stays as in the profile.

    The new array is even, at the profile's spacing, wired in order, and has no more chains than elements.
    """
    if keys.elements is None and keys.rows is None and keys.columns is None:
        return profile
    array, size = profile.array, _size(profile, keys, end)
    if size == (
        {"rows": array.rows, "columns": array.columns} if array.rows else {"elements": array.elements}
    ):
        return profile
    given = ", ".join(f"{end}.{key} = {value}" for key, value in size.items())
    if profile.rf.fixed_beams:
        raise InputError(f"{given}: {profile.name} has fixed beams; set {end}.fixed_beams for another number")
    if array.element_patterns is not None:
        raise InputError(f"{given}: {profile.name} has measured elements, which fix its size; remove the key")
    data = profile.model_dump(exclude_unset=True)
    placing = ("elements", "rows", "columns", "positions_wavelengths")
    data["array"] = {key: value for key, value in data["array"].items() if key not in placing} | size
    for table, key in _WIRING:
        data.get(table, {}).pop(key, None)
    elements = size.get("elements") or size["rows"] * size["columns"]
    data["rf"]["chains"] = keys.rf_chains or min(profile.rf.chains, elements)
    if profile.timing.beam_bits:
        data["timing"]["beam_bits"] = -(-profile.timing.beam_bits * elements // array.elements)
    return validate(Profile, data, lambda key: f"{profile.name} with {given}")


def with_fixed_beams(profile: Profile, keys: EndKeys, end: str) -> Profile:
    """The board as one that only selects among `keys.fixed_beams` beams, if that is set."""
    shifter_keys = [
        key for key in ("phase_bits", "rf_chains", "table_depth") if getattr(keys, key) is not None
    ]
    if shifter_keys and (keys.fixed_beams or profile.rf.fixed_beams):
        raise InputError(f"{end}.{shifter_keys[0]} means nothing on a board with fixed beams; remove it")
    if keys.fixed_beams in (None, profile.rf.fixed_beams):
        return profile
    data = profile.model_dump(exclude_unset=True, exclude={"behind_beams"})
    if profile.rf.fixed_beams:
        data["array"] = profile.behind_beams
    elif not (keys.elements or keys.rows or keys.columns or "profile" in keys.model_fields_set):
        data |= {"array": None, "name": f"board of {keys.fixed_beams} beams"}
    data["rf"] = {"fixed_beams": keys.fixed_beams}
    return validate(Profile, data, lambda key: f"{profile.name} with {end}.fixed_beams")


def rewired(profile: Profile, wanted: Mapping[str, int | None], place: str) -> Profile:
    """With these keys of its [rf] table, where they are not None. A refusal starts with `place`."""
    changes: dict[str, int | None] = {
        key: value for key, value in wanted.items() if value not in (None, getattr(profile.rf, key))
    }
    if not changes:
        return profile
    if "phase_bits" in changes:  # a table of states, or of wiring, does not carry over to another size
        changes["phase_states"] = None
    if "chains" in changes:
        changes["chain_of_element"] = None
    data = profile.model_dump(exclude_unset=True)
    data["rf"] |= changes
    return validate(Profile, data, lambda key: place)


def _size(profile: Profile, keys: EndKeys, end: str) -> dict[str, int]:
    elements, rows, columns = keys.elements, keys.rows, keys.columns
    if elements and rows is None and columns is None:
        return {"elements": elements}
    rows = rows or (elements // columns if elements and columns else profile.array.rows)
    columns = columns or (elements // rows if elements and rows else profile.array.columns)
    if elements and elements != (rows or 0) * (columns or 0):
        raise InputError(f"{end}.elements = {elements} does not fill {end}.rows × {end}.columns; remove it")
    if not rows or not columns:
        raise InputError(
            f"{profile.name} is not a grid; to make it one, set both {end}.rows and {end}.columns"
        )
    return {"rows": rows, "columns": columns}

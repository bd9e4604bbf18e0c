"""A board at another size, for the keys `elements`, `rows` and `columns` of an end."""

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

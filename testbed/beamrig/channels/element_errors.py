"""An array's true element errors, which the controller is never told."""

import numpy as np

from beamrig.antenna.calibration_file import read_error_table
from beamrig.experiment import EndName
from beamrig.experiment.emulator import Emulator
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex
from beamrig_profiles.io.memory import as_path


def element_errors(keys: Emulator, end: EndName, elements: int, seed: int) -> Complex | None:
    """[element]: the file's errors times the random ones, and 0 for the dead; None for a perfect array.

    The random errors are the same in every trial, as a real array's are.
    """
    file, dead = (keys.bs_errors, keys.bs_dead) if end == "bs" else (keys.ms_errors, keys.ms_dead)
    errors = np.ones(elements, dtype=np.complex128)
    if file is not None:
        try:
            errors = read_error_table(as_path(file), elements)
        except InputError as error:
            raise InputError(f"emulator.{end}_errors: {error}") from None
    if keys.error_ends in ("both", end):
        stream = RandomStream(seed if keys.error_seed is None else keys.error_seed, end, "element errors")
        normal = stream.gaussian(elements) * np.sqrt(2)
        errors *= 10 ** (keys.gain_error_db * normal.real / 20)
        errors *= np.exp(1j * np.radians(keys.phase_error_deg) * normal.imag)
        if keys.phase_error_uniform:
            errors *= stream.phasors(elements)
    if max(dead, default=0) >= elements:
        raise InputError(
            f"emulator.{end}_dead lists element {max(dead)}; give elements from 0 to {elements - 1}"
        )
    errors[list(dead)] = 0
    return None if (errors == 1).all() else errors

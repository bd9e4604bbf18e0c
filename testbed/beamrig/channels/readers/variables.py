"""The arrays in a file of numpy, MATLAB or Octave, listed by their headers before any is unpacked."""

from itertools import islice

from beamrig.channels.readers.matlab import matlab_variables
from beamrig.channels.readers.octave import octave_variables
from beamrig_profiles.io.npy import Variable, numpy_variables
from beamrig_profiles.limits import VARIABLES


def list_variables(raw: bytes) -> list[Variable]:
    """The file's content tells its format. Call this, and load the variables, within `npy.unpacking`."""
    for reader in (numpy_variables, matlab_variables, octave_variables):
        if (listed := reader(raw)) is not None:
            found = list(islice(listed, VARIABLES + 1))
            if len(found) > VARIABLES:
                raise ValueError(f"it has more variables than the limit of {VARIABLES:,}")
            return found
    raise ValueError("it is not a numpy file, a MATLAB file of v5 to v7.3, or Octave's text")

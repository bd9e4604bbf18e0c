"""What a board is: the profile schema, register codes, exporters and the shipped profiles."""

from beamrig_profiles.catalogue import load_profile, shipped_profiles
from beamrig_profiles.codes import Beams, element_weights, encode_beams, phase_codes
from beamrig_profiles.errors import BeamrigError, DeviceError, InputError
from beamrig_profiles.schema import Profile

__all__ = [
    "BeamrigError",
    "Beams",
    "DeviceError",
    "InputError",
    "Profile",
    "element_weights",
    "encode_beams",
    "load_profile",
    "phase_codes",
    "shipped_profiles",
]

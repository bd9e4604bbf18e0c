"""The part of a profile that only a vendor's driver or exporter reads."""

from beamrig_profiles.settings import Section


class Board(Section):
    """Wiring and register conventions of a vendor's board."""

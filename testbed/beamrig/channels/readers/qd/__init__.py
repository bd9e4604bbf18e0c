"""Ray traces from the NIST Q-D generator: qdOutput.json, and the older text files Tx0Rx1.txt.

Both give seven values a ray. The two "elevations" are zenith angles, and the phase holds only the
reflections' part unless the scenario sets enablePhaseOutput.
"""

from beamrig.channels.readers.qd.trace import is_trace, read_trace

__all__ = ["is_trace", "read_trace"]

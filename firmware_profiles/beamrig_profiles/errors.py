"""The errors that reach users. Each message names the place, the cause and the remedy."""


class BeamrigError(Exception):
    """A failure that the command line prints without a traceback, exiting with `status`."""

    status = 1


class InputError(BeamrigError):
    """The user's fault: a key, a value, a file or a folder."""

    status = 2


class DeviceError(BeamrigError):
    """A device or its link failed, or refused a request."""

    status = 3

"""The errors that reach users. Each message names the place, the cause and the remedy."""


class BeamrigError(Exception):
    """A failure that the command line prints without a traceback, exiting with `status`.

    Examples
    --------
    >>> issubclass(InputError, BeamrigError), issubclass(DeviceError, BeamrigError)
    (True, True)
    """

    status = 1


class InputError(BeamrigError):
    """A key, a value, an array, a file or a folder was refused.

    Examples
    --------
    >>> from beamrig_profiles import load_profile
    >>> try:
    ...     load_profile("absent.toml")
    ... except InputError as error:
    ...     print(error.status)
    2
    """

    status = 2


class DeviceError(BeamrigError):
    """A device or its link failed, or refused a request.

    Examples
    --------
    >>> DeviceError("the board gave no reply; check its cable").status
    3
    """

    status = 3

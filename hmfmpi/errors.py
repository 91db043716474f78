"""Every failure that hmfmpi foresees. Each message names the cause and the fix."""


class HmfError(Exception):
    """A foreseen failure; the command line prints its message alone and exits with `exit_status`."""

    exit_status = 1


class InputError(HmfError, ValueError):
    """The request cannot be carried out as it stands. Nothing was changed."""

    exit_status = 2


class StorageError(HmfError):
    """A file could not be written, or a stored one is damaged."""


class ConvergenceError(HmfError):
    """A numerical method missed its tolerance, so it returns no number."""


class RangeError(HmfError, OverflowError):
    """A velocity was about to leave the range of the chosen precision."""

"""The errors that a user can cause. Each message is one line that names the cause."""


class EbdeblurError(Exception):
    """Base of every error that ebdeblur raises on purpose."""


class UsageError(EbdeblurError, ValueError):
    """The options are wrong whatever the picture is (exit code 2)."""


class InputError(EbdeblurError, ValueError):
    """One picture or file cannot be used (exit code 1)."""


class DivergedError(EbdeblurError, ArithmeticError):
    """A sampler or solver blew up, so there is no result (exit code 1)."""


class Cancelled(EbdeblurError):
    """For a `progress` callback to raise: the run stops, and its caller gets this exception."""

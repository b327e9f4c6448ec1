"""The error and the warnings that bmem raises on purpose."""


class InputError(ValueError):
    """The data, a model or an argument can't be used; the message says why and what to do.

    Examples:
        >>> try:
        ...     bmem.datasets.load("amazon")
        ... except bmem.InputError as error:
        ...     print(str(error).split(".")[0])
        There is no data set named 'amazon'
    """


class DataWarning(UserWarning):
    """The data were usable only after a change that the user should know of.

    Examples:
        >>> import warnings
        >>> # Stop in place of guessing:
        >>> with warnings.catch_warnings(action="error", category=bmem.DataWarning):
        ...     y = bmem.read_series(bmem.datasets.path("nile"))
    """


class TrustWarning(UserWarning):
    """A result was returned, but there is reason not to rely on it.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=bmem.TrustWarning):
        ...     hasty = bmem.sample(result.y, result.model, draws=50, seed=1)
        >>> hasty.warnings[0].split(":")[0]  # the result keeps it
        'The chains may not have converged'
    """

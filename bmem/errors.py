"""The error and the warnings that bmem raises on purpose."""


class InputError(ValueError):
    """The data, a model or an argument can't be used; the message says why and what to do."""


class DataWarning(UserWarning):
    """The data were usable only after a change that the user should know of."""


class TrustWarning(UserWarning):
    """A result was returned, but there is reason not to rely on it."""

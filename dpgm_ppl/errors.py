"""The one error and the one warning that the package raises on purpose."""


class InputError(ValueError):
    """A mistake in data, a model or an option. The message is one line: the cause, then the mend."""


class DPGMWarning(UserWarning):
    """The work went on, but the result needs a second look."""

"""The exception and the category of warning that the package raises."""


class InputError(ValueError):
    """A mistake in the data, in a model or in an option. It is a kind of `ValueError`.

    The message is one line, which gives the cause and then what to do. The `dpgm` command prints it without a
    traceback, and exits with the status 2.

    Examples:
        >>> try:
        ...     dp.DPGM(num_groups=0)
        ... except dp.InputError as error:
        ...     print(error)
        num_groups must be a whole number of at least 1, not 0.
    """


class DPGMWarning(UserWarning):
    """The category of this package's warnings: the work went on, but you should check its result.

    Use it with Python's `warnings` module to silence these warnings, or to turn them into errors.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     network = dp.DynamicNetwork.from_array([[[1, 1], [1, 0]]])  # it has a self-link
        >>> caught[0].category is dp.DPGMWarning
        True
    """

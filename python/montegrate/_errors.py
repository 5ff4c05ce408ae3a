"""The exceptions that montegrate raises itself. One from the integrand comes back as it was."""


class InputError(ValueError):
    """A formula, a variable or an option makes no sense."""

    def __init__(self, message: str) -> None:
        super().__init__(message)


class RunError(RuntimeError):
    """The run failed: at a NaN, for instance, or for want of a device."""

    def __init__(self, message: str) -> None:
        super().__init__(message)

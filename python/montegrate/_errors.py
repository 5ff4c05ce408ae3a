"""The exceptions that montegrate raises itself. One from the integrand comes back as it was."""


class InputError(ValueError):
    """A formula, a variable or an option makes no sense."""


class RunError(RuntimeError):
    """The run failed: at a NaN, for instance, or for want of a device."""

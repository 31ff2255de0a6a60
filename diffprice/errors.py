"""What diffprice raises and warns with."""


class InputError(ValueError):
    """Input that cannot be valued. The message names the place and the remedy."""


class FitError(RuntimeError):
    """A calibration with no usable optimum. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was valued, but may not mean what its author intended."""

"""What fmopt raises and warns."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the remedy."""


class FmoptWarning(UserWarning):
    """The run goes on, but its result may not be what the user expects."""

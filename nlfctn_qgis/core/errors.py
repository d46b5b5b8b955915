class InpaintError(ValueError):
    """Bad input or surroundings. The message names the cause and the cure."""


class InpaintWarning(UserWarning):
    """The result is complete, but some of it deserves less trust than usual."""


class Cancelled(Exception):
    """The caller asked the run to stop."""

"""The one error that the mathematics raises on purpose."""


class ProblemError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the cure."""

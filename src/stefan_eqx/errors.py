"""The failures that users are told about in a sentence, without a traceback."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names it, the cause and the remedy."""


class TrainingError(RuntimeError):
    """An optimiser could not produce any solution."""

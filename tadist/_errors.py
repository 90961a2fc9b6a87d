"""Errors whose message is meant for the user, and is shown without a traceback."""

from tadist._secrets import without_secrets


class TadistError(Exception):
    """The base of every error that tadist raises on purpose."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(a) if isinstance(a, str) else a for a in args))


class InputError(TadistError, ValueError):
    """A model, file or option is wrong. The command exits with status 2."""


class RunError(TadistError, RuntimeError):
    """A run cannot go on: lost workers, a full disk. The command exits with status 1."""

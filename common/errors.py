"""The exceptions and warnings of psmlab. Every error that psmlab raises on purpose derives from `PsmlabError`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class PsmlabError(Exception):
    """The base class of psmlab's errors. The command line prints the message and exits with `exit_code`."""

    exit_code = 1
    """The command line's exit status for this error. 1 means that the work failed or was stopped for safety."""


class InputError(PsmlabError, ValueError):
    """The error for a file, a setting or an argument that is wrong. The arm has not moved when it is raised."""

    exit_code = 2
    """The command line's exit status for this error. 2 means bad input."""


class LimitError(InputError):
    """The error for a pose or a path that lies outside what the arm can reach."""


class SafetyStop(PsmlabError):
    """The error that ends a run at once, for safety. The control loop then holds the arm still and keeps the log."""


class RunWarning(UserWarning):
    """The warning that a run ended before its path did, so that its log and metrics cover only part of the path."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among the valid ones.

    Args:
        kind: What the name should stand for, such as "arm" or "controller".
        name: The name that was given.
        known: The valid names.

    Returns:
        An error for the caller to raise. Its message lists the valid names, and suggests the nearest if one is close.
    """
    known = list(known)
    nearest = get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Known: {', '.join(known) or 'none'}.")


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put a name in front of the message of any `PsmlabError` that is raised inside a `with` block.

    Args:
        name: What the block works on, such as "PSM1". The message becomes "PSM1: ...".

    Yields:
        None, so the `with` statement needs no `as`.
    """
    try:
        yield
    except PsmlabError as error:
        error.args = (f"{name}: {error}",)
        raise

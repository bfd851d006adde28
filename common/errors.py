"""Every error that psmlab raises on purpose derives from `PsmlabError`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class PsmlabError(Exception):
    """The root exception. The command line prints its message and exits with `exit_code`."""

    exit_code = 1


class InputError(PsmlabError, ValueError):
    """A file, a setting or an argument is wrong. Nothing has moved."""

    exit_code = 2


class LimitError(InputError):
    """A pose or a path lies outside what the arm can reach."""


class SafetyStop(PsmlabError):
    """The run must end now; the loop holds the arm and keeps the log."""


class RunWarning(UserWarning):
    """A run ended before its path did, so its log and its metrics are of a part."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one if any is close."""
    known = list(known)
    nearest = get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Known: {', '.join(known) or 'none'}.")


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put a name, such as an arm's, in front of the message of any `PsmlabError` that is raised in this block."""
    try:
        yield
    except PsmlabError as error:
        error.args = (f"{name}: {error}",)
        raise

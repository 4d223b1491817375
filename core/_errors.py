"""The errors that users see, and their wording. Each names the file, the cause and the remedy."""

import difflib
import importlib.util
from collections.abc import Iterable, Sequence


class ImplantcError(Exception):
    """The base of every error that implantc raises on purpose."""

    exit_status = 2


class InputError(ImplantcError):
    """A file, an option or an installed tool isn't what the job needs."""


class CheckError(ImplantcError):
    """The input was fine, but the firmware failed a check: it faulted, hung or disagreed."""

    exit_status = 1


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f"did you mean '{folded[nearest[0]]}'?"
    return f"choose from {', '.join(known)}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def require_extra(module: str, extra: str, job: str) -> None:
    """Fail, naming the extra to install, when an optional dependency is absent."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{job} needs {module}, which isn't installed; install implantc with its "
            f"'{extra}' extra, as in: pip install '.[{extra}]'"
        )

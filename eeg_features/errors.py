"""The one exception that stands for a user's mistake, in every package."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


def unknown(kind: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(given).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(by_lower.values()) or 'none'}."
    )

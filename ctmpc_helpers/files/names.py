"""Suggestions for misspelt names."""

from collections.abc import Iterable
from difflib import SequenceMatcher


def nearest(name: object, valid: Iterable[str]) -> str:
    """Return the valid name most like `name`, whatever its case; "" if `valid` is empty.

    Examples
    --------
    >>> nearest("Horizn", ["A", "B", "horizon"])
    'horizon'
    """
    typed = str(name)[:100].casefold()
    return max(
        valid, key=lambda known: SequenceMatcher(None, typed, known.casefold()).ratio(), default=""
    )

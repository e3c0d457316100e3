"""Wording shared by the messages about a mistake in a file."""

from collections.abc import Iterable
from difflib import get_close_matches


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest valid spelling of `word` as a sentence, or all choices when none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word[:100].lower(), by_lower_case, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    if not by_lower_case:
        return "There is nothing to choose from."
    return f"Choose from: {shortened(', '.join(by_lower_case.values()), limit=300)}."


def shortened(text: str, *, limit: int = 60) -> str:
    """`text` cut to fit in a one-line message."""
    return text if len(text) <= limit else text[: limit - 3] + "..."


def quoted(text: str) -> str:
    return repr(shortened(text))

"""From pydantic's list of complaints to one short message with the key and the value."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from tdse_xp.config.spelling import shortened, suggestion
from tdse_xp.errors import ProblemError

_MISSING = object()
_EXPECTED = {
    "missing": "it is missing.",
    "model_type": "it must be a table.",
    "dict_type": "it must be a table.",
    "list_type": "it must be a list in square brackets.",
    "string_type": "it must be text in quotes.",
    "bool_type": "it must be true or false.",
    "too_short": "it has too few entries.",
    "too_long": "it has too many entries.",
}


class Mistake(ProblemError):
    """A complaint about one key of the table that is being checked."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


def assignment(key: str, value: Any) -> str:
    """`key = value`, much as the file spells it. A table or an absent value shows as its key."""
    if value is _MISSING or isinstance(value, dict):
        return shortened(key)
    return f"{shortened(key)} = {shortened(json.dumps(value, ensure_ascii=False, default=str))}"


def first_mistake(error: ValidationError, document: Mapping[str, Any]) -> ProblemError:
    complaint = error.errors()[0]
    path, context = list(complaint["loc"]), complaint.get("ctx", {})
    if isinstance(context.get("error"), Mistake):
        path.append(context["error"].key)
    if "error" in context:
        reason = str(context["error"])
    elif complaint["type"] == "literal_error":
        choices = context["expected"].split("'")[1::2]
        reason = f"that is not a choice. {suggestion(str(complaint['input']), choices)}"
    else:
        default = complaint["msg"].replace("Input should", "it must") + "."
        reason = _EXPECTED.get(complaint["type"], default)
    place = assignment(*_look_up(document, path))
    return ProblemError(f"{place}: {reason}" if place else reason)


def _look_up(document: Any, path: Sequence[str | int]) -> tuple[str, Any]:
    """The dotted key and the value at `path`, less the index of a lone value taken as a list."""
    parts = []
    for part in path:
        if isinstance(part, str):
            document = document.get(part, _MISSING) if isinstance(document, dict) else _MISSING
        elif isinstance(document, list) and part < len(document):
            document = document[part]
        else:
            continue
        parts.append(str(part))
    return ".".join(parts), document

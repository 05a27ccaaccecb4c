"""What an edit is."""

from typing import Any

from hopsketch_client.limits import MAX_VALUE_DEPTH


def is_too_deep(value: Any) -> bool:
    """Whether lists and objects are nested in `value` more deeply than a kept value may be."""
    level = [value]
    for _ in range(MAX_VALUE_DEPTH + 1):
        if not (level := [one for one in level if isinstance(one, list | dict)]):
            return False
        level = [inner for one in level for inner in (one.values() if isinstance(one, dict) else one)]
    return True

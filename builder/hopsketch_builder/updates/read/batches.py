"""Apply many lines or requests at once, and find out which of them, if any, must be refused."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, Generic, NamedTuple, TypeVar

from hopsketch_client.errors import BadInput

Edit = TypeVar("Edit")
Result = TypeVar("Result")


class Batch(NamedTuple, Generic[Edit]):
    edits: list[Edit]
    position: Any = None  # the sender's own bookmark


class Applied(NamedTuple, Generic[Result]):
    result: Result  # for all that was applied together
    positions: range  # of this text's edits among those


def apply_each(
    texts: Sequence[bytes],
    parse: Callable[[bytes], Batch[Edit]],
    apply: Callable[[list[Edit], Any], Result],
    *,
    stop: bool = False,
) -> list[Applied[Result] | BadInput]:
    """Each text is applied whole or refused, in order. With `stop`, the first refusal is the last outcome.

    `apply` must change nothing when it refuses. It need not say whose fault that is: halving finds out.
    """
    outcomes: dict[int, Applied[Result] | BadInput] = {}
    parsed: list[tuple[int, Batch[Edit]]] = []
    for at, text in enumerate(texts):
        try:
            parsed.append((at, parse(text)))
        except BadInput as error:
            outcomes[at] = error
            if stop:
                break
    parts = [parsed] if parsed else []
    while parts:
        part = parts.pop()
        position = next((one.position for _, one in reversed(part) if one.position is not None), None)
        try:
            result = apply([edit for _, one in part for edit in one.edits], position)
        except BadInput as error:
            if len(part) > 1:
                parts += part[len(part) // 2 :], part[: len(part) // 2]
                continue
            outcomes[part[0][0]] = error
            if stop:
                return [outcomes[at] for at in range(part[0][0] + 1)]
        else:
            for (at, one), end in zip(part, accumulate(len(one.edits) for _, one in part), strict=True):
                outcomes[at] = Applied(result, range(end - len(one.edits), end))
    return [outcomes[at] for at in range(len(outcomes))]

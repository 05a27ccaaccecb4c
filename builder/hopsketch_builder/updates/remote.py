"""Send edits to a service, in place of writing them to an index's folder."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

from hopsketch_builder.progress import WARNING, Progress
from hopsketch_builder.updates.read.batches import apply_each
from hopsketch_builder.updates.read.edits import ADD, REMOVE
from hopsketch_builder.updates.read.parsing import split_line
from hopsketch_builder.updates.read.reading import Destination, read_edits
from hopsketch_client import Client, Edited
from hopsketch_client.errors import BadInput, HopsketchError, InvalidRequest, NotBuilt, TooLarge, Unavailable
from hopsketch_client.questions.edits import COUNTS

_PAUSE_SECONDS = 2.0


def send(client: Client, progress: Progress, **sources: Any) -> Edited:
    """Read all that `update` would, and then send it: in one request if it fits, and else in several."""
    index = Destination.of(client)
    info = index.info
    if "max_edits" not in info["limits"]:
        raise NotBuilt("the service is too old to take edits: upgrade it")
    edits = read_edits(index, progress, **sources)
    if "history" not in info:  # release 0.3.0 takes no infinite weight for an index without weights
        edits.kinds[(edits.kinds == ADD) & (edits.weights == math.inf)] = REMOVE
    objects, replies = (edit.to_json() for edit in edits.each(info["edge_columns"] or ())), list[Edited]()

    def post(some: list[Any]) -> None:
        try:
            replies.append(client.edit(some))
        except TooLarge:
            if len(some) < 2:
                raise
            post(some[: len(some) // 2])
            post(some[len(some) // 2 :])

    try:
        while (some := list(islice(objects, info["limits"]["max_edits"]))) or not replies:
            post(some)
    except HopsketchError:
        if replies:
            progress.note(
                f"{WARNING}only the first part of the edits was applied. It is safe to send all again"
            )
        raise
    for warning in dict.fromkeys(warning for reply in replies for warning in reply.warnings):
        progress.note(WARNING + warning)
    if len(replies) > 1:
        progress.note(f"The edits took {len(replies):,} requests, so they were not applied all at once")
    totals: dict[str, Any] = {name: sum(getattr(reply, name) for reply in replies) for name in COUNTS}
    return replace(replies[-1], **totals)


class Service:
    """The target of a stream. It waits for the service as a local stream waits for a build."""

    def __init__(self, client: Client, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._note_once = lru_cache(progress.note)

    def apply_lines(self, texts: list[bytes], *, stop: bool) -> Sequence[object]:
        return apply_each(texts, split_line, self._send, stop=stop)

    def _send(self, edits: list[Any], position: Any) -> Edited:
        while True:
            try:
                done = self._client.edit(edits, position=position)
            except (InvalidRequest, TooLarge) as refusal:
                raise BadInput(str(refusal).removeprefix("edits[0]: ")) from None
            except Unavailable as error:
                self._progress.note(f"{WARNING}trying again: {error}")
                time.sleep(_PAUSE_SECONDS)
            else:
                for warning in done.warnings:
                    self._note_once(WARNING + warning)
                return done

    def poll_rebuild(self) -> None:
        """The service rebuilds by itself."""

    def finish(self) -> None:
        """Nor is there a rebuild to wait for."""

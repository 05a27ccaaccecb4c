"""What the questions that take tags have in common."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from hopsketch_client.errors import InvalidRequest
from hopsketch_client.ids import Ids
from hopsketch_client.questions.base import NOTHING
from hopsketch_client.questions.fields import OptionalTags, TagsField


@dataclass
class Tagged:
    _: KW_ONLY
    tags: Annotated[
        OptionalTags,
        TagsField("Only the nodes that have all these tags."),
    ] = NOTHING
    tag: Annotated[None, TagsField("Another name for `tags`. In a URL, repeat it for each tag.")] = field(
        default=None, init=False, repr=False
    )

    def require_members(self, candidates: Ids | None) -> None:
        if candidates is None and not self.tags:
            raise InvalidRequest("give candidates, or at least one tag, or both")

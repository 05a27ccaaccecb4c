"""What becomes of a URL's parameters that a route does not take.

All are named in a header, and most are then ignored, since programs add their own and pass a `budget` to
every route. But one that says which nodes or edges count is refused, and so is one that nearly spells a
filter: to ignore it would give a wrong answer.
"""

import difflib
import re

from hopsketch_client.errors import InvalidRequest
from hopsketch_client.questions.base import FILTERS
from hopsketch_service.api.handlers import QuestionHandler
from hopsketch_service.api.parse import Fields
from hopsketch_service.replies import ENDPOINTS

_DECISIVE = FILTERS | {"tag", "tags", "candidates", "offset", "min_distance"}
_AS_USUAL = ("direction", "out"), ("offset", "0")
_ANY_ROUTES = {field.name for endpoint in ENDPOINTS for field in endpoint.question.wire_fields}
_BY_LETTERS = {name.replace("_", ""): name for name in sorted(FILTERS)}
_LIKENESS = 0.8  # one letter in five may differ
_MOST_COMPARED = 32  # parameters of one URL, since each takes tens of microseconds


def refuse_what_would_be_ignored(given: Fields, handler: QuestionHandler, method: str) -> None:
    """`given` has the parameters of the URL."""
    for name, value in given.items():
        is_known = name in handler.parser.parameters
        if name.lower().startswith("avoid") and not (is_known and (method == "GET" or name != "avoid")):
            raise InvalidRequest(_advice_on_avoiding(name[:80], handler))
        if name == "target" and "targets" in handler.parser.parameters:
            raise InvalidRequest(f"target: {handler.route} takes `targets`, once for each")
        if name in _DECISIVE and not is_known and (name, value) not in _AS_USUAL:
            raise InvalidRequest(f"{name}: {handler.route} does not take this option in its URL")
    for name in [name[:80] for name in given if name not in _ANY_ROUTES][:_MOST_COMPARED]:
        if meant := _filter_like(name):
            raise InvalidRequest(f"{name}: there is no such option. Did you mean {meant}?")


def _filter_like(name: str) -> str | None:
    """Also for `where[kind]` and `maxDegree`."""
    letters = re.sub(r"[^a-z]", "", re.split(r"[\[.]", name.lower())[0])
    close = difflib.get_close_matches(letters, _BY_LETTERS, 1, _LIKENESS)
    return _BY_LETTERS[close[0]] if close else "through_tag" if letters == "through" else None


def _advice_on_avoiding(name: str, handler: QuestionHandler) -> str:
    if "avoid" not in handler.parser.parameters:
        return f"{name}: {handler.route} cannot avoid anything; /distance and the other searches can"
    return (
        f"{name}: this cannot be given in the URL; POST `avoid`, `avoid_edges`, `avoid_edge_ids` and "
        f"`avoid_tags` to {handler.route} as JSON"
    )

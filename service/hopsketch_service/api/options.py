"""What becomes of a URL's parameters that a route does not take.

All are named in a header, and most are then ignored, since programs add their own and pass a `budget` to
every route. But one that says which nodes or edges count is refused: to ignore it would give a wrong answer.
"""

from hopsketch_client.errors import InvalidRequest
from hopsketch_client.questions.base import Search
from hopsketch_service.api.handlers import QuestionHandler
from hopsketch_service.api.parse import Fields

_FILTERS = {field.name for field in Search.wire_fields} - {"budget", "min_version"}
_DECISIVE = _FILTERS | {"direction", "tag", "tags", "candidates", "offset"}
_AS_USUAL = ("direction", "out"), ("offset", "0")


def refuse_what_would_be_ignored(given: Fields, handler: QuestionHandler, method: str) -> None:
    """`given` has the parameters of the URL."""
    for name, value in given.items():
        is_known = name in handler.parser.parameters
        if name.lower().startswith("avoid") and not (is_known and method == "GET"):
            raise InvalidRequest(_advice_on_avoiding(name[:80], handler))
        if name in _DECISIVE and not is_known and (name, value) not in _AS_USUAL:
            raise InvalidRequest(f"{name}: {handler.route} does not take this option in its URL")


def _advice_on_avoiding(name: str, handler: QuestionHandler) -> str:
    if "avoid" not in handler.parser.parameters:
        return f"{name}: {handler.route} cannot avoid anything; /distance and the other searches can"
    return (
        f"{name}: this cannot be given in the URL; POST `avoid` and `avoid_edges` to {handler.route} as JSON"
    )

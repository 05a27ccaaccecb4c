"""Bearer keys, as options and variables give them."""

from itertools import combinations

from hopsketch_client.errors import InvalidRequest
from hopsketch_service.settings import Key


def checked_keys(**given: tuple[str | None, str | None]) -> dict[str, Key]:
    """From each role's key and old key. A role that has no key is left out."""
    keys = {}
    for role, texts in given.items():
        current, old = checked_key(texts[0], role), checked_key(texts[1], f"old {role}")
        if current:
            keys[role] = Key(current, old)
        elif old:
            raise InvalidRequest(f"the old {role} key needs a new one: set HOPSKETCH_{role.upper()}_KEY")
    for first, second in combinations(keys, 2):
        if keys[first].accepted & keys[second].accepted:
            raise InvalidRequest(
                f"the {second} key must differ from the {first} key, old ones included, or each opens both"
            )
    return keys


def checked_key(given: str | None, role: str) -> str | None:
    if not given:
        return None
    key = given.strip()  # a secret read from a file often ends in a newline
    if not (key and key.isascii() and key.isprintable()):
        raise InvalidRequest(f"the {role} key must be printable ASCII, to fit in a header")
    return key

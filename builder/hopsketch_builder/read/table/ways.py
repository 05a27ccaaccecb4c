"""The words in which tables say which way an edge leads."""

from hopsketch_builder.read.missing import NO_EVIDENCE
from hopsketch_builder.read.plan import BACKWARD, BOTH, FORWARD, Spelling

EDGE_TYPES = {"directed": FORWARD, "undirected": BOTH, "mutual": BOTH}  # of Gephi's `Type` column
_YES = ("yes", "y", "true", "t", "1", "wahr", "vrai", "ja")
_NO = ("no", "n", "false", "f", "0", "falsch", "faux", "nein")
_WORDS = {
    **EDGE_TYPES,
    **{"ft": FORWARD, "forward": FORWARD, "b": BOTH, "both": BOTH},
    **dict.fromkeys(("reversible", "alternating", "unknown"), BOTH),  # each way is open at some time
    **dict.fromkeys(("-1", "reverse", "reversed", "tf", "backward"), BACKWARD),
}


def way_of(text: str, spelling: Spelling, letters: bool = False) -> int:
    """0 for a value that says nothing known. With Geofabrik's `letters`, F is forward and T backward."""
    word = text.lower().removesuffix(".0")
    if spelling is Spelling.GEPHI:
        return EDGE_TYPES.get(word, FORWARD)
    if NO_EVIDENCE.fullmatch(word):
        return FORWARD if spelling is Spelling.DIRECTED else BOTH
    if letters and word in ("f", "t"):
        return FORWARD if word == "f" else BACKWARD
    if word in _YES or word in _NO:
        return FORWARD if (word in _YES) != (spelling is Spelling.TWO_WAY) else BOTH
    return 0 if spelling is Spelling.TWO_WAY else _WORDS.get(word, 0)

"""The spellings of a missing value. Which of them count depends on what else a field could hold."""

import re

NULLS = ("NULL", "\\N")  # as databases write it. Among IDs and text only these count, since NA is a country
WORDS = (*NULLS, "null", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "None")  # where a number belongs
MARKS = ("-", ".")  # as people leave a cell of a matrix blank


def _any_of(spellings: tuple[str, ...]) -> str:
    return f"^(|{'|'.join(map(re.escape, spellings))})$"


# Patterns for both Python and Arrow. Each matches the empty text too.
NO_TEXT = _any_of(NULLS)
NO_NUMBER = "(?i)" + _any_of((*WORDS, "#NA"))
# The sniffer passes over these when it judges a column by its values.
NO_EVIDENCE = re.compile(rf"{NO_NUMBER}|-|[-+]?inf(inity)?")

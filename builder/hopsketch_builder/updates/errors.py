"""How any step says that only a rebuild will do."""

TOO_LARGE = "a patch would be too large to pay"
TOO_SLOW = "that is quicker than to repair its labels"
TOO_WORN = "the edits would slow down its queries"


class NeedsRebuild(Exception):
    """No patch can hold these edits. The text says why."""

"""How any step says that only a rebuild will do."""

TOO_LARGE = "a patch would be too large to pay"


class NeedsRebuild(Exception):
    """No patch can hold these edits. The text says why."""

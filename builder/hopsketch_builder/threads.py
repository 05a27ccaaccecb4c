"""How many threads the builder uses."""

import os

from hopsketch.errors import InvalidRequest


def thread_count(wanted: int | None) -> int:
    """`wanted`, or else every core that this process may run on."""
    if wanted is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if wanted < 1:
        raise InvalidRequest(f"threads must be at least 1, not {wanted}")
    return wanted

"""The `hopsketch` command: options in, one call, output out."""

import time

# About when the process began, since it has done little but compute: a build keeps the edits from then on.
IMPORTED = time.time() - time.process_time()
started: float | None = None  # the same, if the command is the process's own

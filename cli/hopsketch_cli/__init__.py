"""The `hopsketch` command: options in, one call, output out."""

import time

STARTED = time.time()  # before any slow import

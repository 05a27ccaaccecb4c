"""The writer of a service that takes edits: `python -m hopsketch_cli.writer INDEX DESCRIPTOR`.

It is a program of its own, so that the workers carry none of the builder's code or memory.
"""

import logging
import socket
import sys

from hopsketch.progress import WARNING, Progress
from hopsketch_builder.updates.writer import serve_edits
from hopsketch_service.logs import log, start_logging


class _Logged(Progress):
    def note(self, text: str) -> None:
        level = logging.WARNING if text.startswith(WARNING) else logging.INFO
        log("writer", level, note=text.removeprefix(WARNING))


if __name__ == "__main__":
    start_logging()
    serve_edits(sys.argv[1], socket.socket(fileno=int(sys.argv[2])), _Logged())

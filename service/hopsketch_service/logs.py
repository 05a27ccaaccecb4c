"""One line an event on standard error: JSON, or `key=value` on a terminal.

Every value is spelled as ASCII-only JSON, so no ID can forge a line or drive the terminal.
"""

import json
import logging
import sys
from collections.abc import Callable
from datetime import UTC, datetime

_logger = logging.getLogger("hopsketch")


def log(event: str, level: int = logging.INFO, *, trace: bool = False, **fields: object) -> None:
    _logger.log(level, event, exc_info=trace, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        fields = {"event": record.getMessage().strip(), "pid": record.process}
        fields |= getattr(record, "fields", {})
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if sys.stderr.isatty():
            pairs = " ".join(f"{name}={json.dumps(value)}" for name, value in fields.items())
            return f"{time[11:19]} {level} {pairs}"
        return json.dumps({"time": time, "level": level, **fields})


def start_logging(on_event: Callable[[str], None] = lambda event: None) -> None:
    """Send the service's events, and the warnings of uvicorn and asyncio, through the one format."""

    def tell(record: logging.LogRecord) -> bool:
        on_event(str(record.msg))
        return True

    handler = logging.StreamHandler()
    handler.addFilter(tell)
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(logging.INFO)

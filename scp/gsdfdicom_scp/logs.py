"""The server's log. Nothing that can name a patient goes into it: no label, no annotation."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

LOGGER = logging.getLogger("gsdfdicom_scp")


def one_line(text: str) -> str:
    """A peer's text can neither forge a line nor drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:2000]).strip()


def log(event: str, message: str, *, is_warning: bool = False, **fields: Any) -> None:
    level = logging.WARNING if is_warning else logging.INFO
    LOGGER.log(level, "%s", one_line(message), extra={"fields": {"event": event} | fields})


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        return json.dumps(line | getattr(record, "fields", {}))


def log_to_standard_error(log_format: str) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JsonFormatter() if log_format == "json" else text)
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)

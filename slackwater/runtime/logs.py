"""Logs go to standard error, one line an event. Not part of the public library."""

import json
import logging
from datetime import UTC, datetime


class _OneLine(logging.Formatter):
    def __init__(self, process: str, as_json: bool) -> None:
        super().__init__()
        self._process = process
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        text = record.getMessage()
        if record.exc_info:
            text += "\n" + self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(
                {"time": when, "level": level, "process": self._process, "message": text}
            )
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
        return f"{when} {level} {self._process}: {text}"


def start_logging(process: str, log_format: str = "text", level: int = logging.INFO) -> None:
    """Sets up logging. Control characters are escaped, so users' text cannot break a line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(process, log_format == "json"))
    logging.basicConfig(level=level, handlers=[handler], force=True)

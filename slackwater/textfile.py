"""Decodes text as people save it: UTF-8, -16 or -32, marked or not, with any line ends.

A legacy code page cannot be told from its bytes, so it is never guessed. Such bytes are kept as
lone surrogates, for `check_decoded` to refuse wherever they would matter.
"""

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Final

from slackwater.errors import InputError

MAX_SMALL_FILE_BYTES: Final = 16 << 20

_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's mark, which it begins with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ZERO_BYTES: Final = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
_UNDECODED: Final = re.compile("[\0\ud800-\udfff]")
_LINE_MARK: Final = re.compile("^\ufeff+", re.MULTILINE)
_DOS_END: Final = "\x1a"


def read_text(path: str | os.PathLike[str]) -> str:
    """A small file's text, with no byte-order mark and with `\\n` ending its lines."""
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_SMALL_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > MAX_SMALL_FILE_BYTES:
        raise InputError(f"{path}: larger than {MAX_SMALL_FILE_BYTES >> 20} MiB")
    text = without_marks("".join(decode([content]))).rstrip(_DOS_END)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            check_decoded(line)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return text


def decode(chunks: Iterable[bytes]) -> Iterator[str]:
    """The text of a stream as it arrives, with `\\n` for every line end. Marks are left in."""
    rest = iter(chunks)
    head = b""
    while len(head) < 4 and (chunk := next(rest, None)) is not None:
        head += chunk
    encoding = _encoding(head)
    errors = "surrogateescape" if encoding == "utf-8" else _KEEP_UNDECODED
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    for chunk in chain([head], rest):
        yield decoder.decode(chunk)
    yield decoder.decode(b"", final=True)


def without_marks(text: str) -> str:
    """Takes out the byte-order marks: at the start, and wherever files were joined."""
    return _LINE_MARK.sub("", text) if "\ufeff" in text else text


def check_decoded(line: str) -> None:
    """Refuses a line that `decode` could not make sense of."""
    if _UNDECODED.search(line):
        raise InputError("not UTF-8 or UTF-16 text: save the file as UTF-8")


def _encoding(head: bytes) -> str:
    """Finds the encoding by the byte-order mark, or else by where ASCII leaves zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in head[:4])
    return next((name for shape, name in _ZERO_BYTES.items() if shape == zeros), "utf-8")


def _keep_undecoded(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


_KEEP_UNDECODED: Final = "slackwater.keep_undecoded"
codecs.register_error(_KEEP_UNDECODED, _keep_undecoded)

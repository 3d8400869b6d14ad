"""Reads tapes and market data files as one stream of messages.

Every message has its door time, time never goes back, and `settings` come before any quote or
order. Memory does not grow with a file's length. A bad file is an InputError that names its line.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain

from marketdata.readers.merging import merged
from marketdata.readers.options import ReadOptions, Tally
from marketdata.readers.source import open_sources
from marketdata.readers.tapes import TapeReader, start_ns
from slackwater.errors import InputError
from slackwater.messages import Message

__all__ = ["ReadOptions", "Tally", "read_files"]


def read_files(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions | None = None,
    tally: Tally | None = None,
) -> Iterator[Message]:
    """The messages of these files, merged by time. `-` is standard input.

    `tally`, if given, counts progress and skipped rows as the stream is consumed.
    """
    names = [os.fspath(path) for path in paths]
    if names.count("-") > 1:
        raise InputError("standard input (`-`) can be read only once")
    options = options or ReadOptions()
    tally = tally or Tally()
    with ExitStack() as closing:
        sources = [source for name in names for source in open_sources(name, tally, closing)]
        files: list[Iterator[Message]] = [
            chain.from_iterable(TapeReader(source, options).batches()) for source in sources
        ]
        yield from merged(files, start_ns(options))

"""Reads tapes and market data files as one stream of messages.

Every message has its receive time, time never goes back, and `settings` come before any quote or
order. Memory does not grow with a file's length. A bad file is an InputError that names its line.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from slackwater.errors import InputError
from slackwater.marketdata.readers.layouts import UnknownLayoutError, read_source
from slackwater.marketdata.readers.options import ReadOptions, ReadProgress
from slackwater.marketdata.readers.source import Source, open_sources
from slackwater.marketdata.readers.tapes import start_ns
from slackwater.marketdata.readers.time_order import merged
from slackwater.messages import Message

__all__ = ["ReadOptions", "ReadProgress", "read_files"]


def read_files(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions | None = None,
    progress: ReadProgress | None = None,
) -> Iterator[Message]:
    """Yields the messages of these files, merged by time. `-` is standard input.

    `progress`, if given, counts progress and skipped rows as the stream is consumed.
    """
    names = [os.fspath(path) for path in paths]
    if names.count("-") > 1:
        raise InputError("standard input (`-`) can be read only once")
    options = options or ReadOptions()
    progress = progress or ReadProgress()
    with ExitStack() as closing:
        opened = [open_sources(name, progress, closing) for name in names]
        alone = sum(map(len, opened)) == 1
        files = [file for sources in opened for file in _readers(sources, options, alone)]
        stream = merged(files, start_ns(options), progress)
        first = next(stream, None)
        if first is None:
            progress.notes.append(f"no messages in {', '.join(s[0].name for s in opened)}")
        else:
            yield first
            yield from stream


def _readers(sources: list[Source], options: ReadOptions, alone: bool) -> list[Iterator[Message]]:
    """Starts a reader for each source. In a zip, unknown layouts are left out unless all are."""
    readers, unknown = [], []
    for source in sources:
        try:
            readers.append(read_source(source, options, alone))
        except UnknownLayoutError as error:
            unknown.append(error)
            source.progress.expect(-source.size_bytes)
    if not readers:
        raise unknown[0]
    sources[0].progress.notes.extend(f"left out {error}" for error in unknown)
    return readers

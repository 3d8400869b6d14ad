"""Reads tapes and market data files as one stream of messages.

Every message has its receive time, time never goes back, and `settings` come before any quote or
order. Memory does not grow with a file's length. A bad file is an InputError that names its line.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.layouts import UnknownLayoutError, pair_order_books, read_source
from slackwater.marketdata.readers.options import ReadOptions, ReadProgress
from slackwater.marketdata.readers.source import Source, open_sources
from slackwater.marketdata.readers.spool import Spool
from slackwater.marketdata.readers.tapes import start_ns
from slackwater.marketdata.readers.time_order import merged
from slackwater.messages import Message

__all__ = ["ReadOptions", "ReadProgress", "read_files", "read_runs"]

MAX_OPEN_MEMBERS: Final = 3  # of zips; if there are more, each in turn is read to the spool


def read_files(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions | None = None,
    progress: ReadProgress | None = None,
) -> Iterator[Message]:
    """Yields the messages of these files, merged by time. `-` is standard input.

    `progress`, if given, counts progress and skipped rows as the stream is consumed.
    """
    return _read(paths, options or ReadOptions(), progress or ReadProgress())


def _read(
    paths: Iterable[str | os.PathLike[str]], options: ReadOptions, progress: ReadProgress
) -> Iterator[Any]:
    names = [os.fspath(path) for path in paths]
    if names.count("-") > 1:
        raise InputError("standard input (`-`) can be read only once")
    with ExitStack() as closing:
        opened = [open_sources(name, progress, closing) for name in names]
        books = pair_order_books([source for sources in opened for source in sources])
        paired = set(books.values())
        alone = sum(map(len, opened)) - len(books) == 1
        spool = Spool()
        closing.callback(spool.close)
        is_crowded = sum(s.in_bundle for sources in opened for s in sources) > MAX_OPEN_MEMBERS
        files = [
            file
            for sources in opened
            for file in _readers(
                [source for source in sources if source not in paired],
                books,
                options,
                alone,
                spool if is_crowded else None,
            )
        ]
        stream = merged(files, start_ns(options), progress, spool)
        first = next(stream, None)
        if first is None:
            progress.notes.append(f"no messages in {', '.join(s[0].name for s in opened)}")
        else:
            yield first
            yield from stream


def read_runs(
    paths: Iterable[str | os.PathLike[str]], options: ReadOptions, progress: ReadProgress
) -> Iterator[Message | bytes]:
    """Does as `read_files`, but may give a run of messages as their records, which is quicker.

    A run is never empty, and holds no `settings`.
    """
    progress.takes_records = True
    return _read(paths, options, progress)


def _readers(
    sources: list[Source],
    books: dict[Source, Source],
    options: ReadOptions,
    alone: bool,
    spool: Spool | None,
) -> list[Iterator[Message | bytes]]:
    """Starts a reader for each source. In a zip, unknown layouts are left out unless all are."""
    readers, unknown = [], []
    for source in sources:
        try:
            reader = read_source(source, options, alone, books.get(source))
        except UnknownLayoutError as error:
            unknown.append(str(error))
            source.progress.expect(-source.size_bytes)
            source.close()
        else:
            readers.append(spool.keep(reader) if spool and source.in_bundle else reader)
    if unknown and not readers:
        raise UnknownLayoutError(unknown[0])
    for error_text in unknown:
        sources[0].progress.notes.append(f"left out {error_text}")
    return readers

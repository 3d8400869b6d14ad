"""TOPS, DEEP and DEEP+ captures of a run in one process."""

import gzip
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from typing import IO, Self, cast

from slackwater.errors import InputError
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.pcap import FILE_HEADER, wrap
from slackwater.marketdata.iex.transport import session_of
from slackwater.records.merging import join
from slackwater.records.reader import last_time, time_of
from slackwater.runtime.config import Feeds


class CaptureWriter:
    """Writes IEX's feeds to new pcap files, inside `with`. A name ending in .gz is compressed.

    The same items give the same bytes. Trouble with a file is an InputError. DEEP+ has
    messages only while the engine has the setting `deep_plus`.
    """

    def __init__(
        self, tops: Path | None = None, deep: Path | None = None, deep_plus: Path | None = None
    ) -> None:
        for path, other in combinations(filter(None, (tops, deep, deep_plus)), 2):
            if path.resolve() == other.resolve():
                raise InputError(f"two feeds cannot both be written to {path}")
        self._core = core = MarketData(Feeds(gap_fill_messages=0, resume_bytes=0))
        feeds = ((tops, core.tops), (deep, core.deep), (deep_plus, core.deep_plus))
        self._wanted = [(path, feed) for path, feed in feeds if path]
        self._files: list[tuple[Path, Channel, IO[bytes]]] = []
        self._exits = ExitStack()
        self._session = 0

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            for path, channel in self._wanted:
                exits.enter_context(_naming_errors(path))
                file: IO[bytes] = exits.enter_context(path.open("wb"))
                if path.suffix == ".gz":
                    packed = gzip.GzipFile("", "wb", 6, file, mtime=0)
                    file = cast(IO[bytes], exits.enter_context(packed))
                file.write(FILE_HEADER)
                self._files.append((path, channel, file))
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    @property
    def left_off(self) -> list[str]:
        """The symbols that are too long for TOPS and DEEP."""
        return self._core.translator.left_off

    def record(self, items: bytes) -> None:
        """Writes the next items of an engine's `feed`, in the order that a cluster would."""
        if not items:
            return
        self._session = self._session or session_of(str(time_of(items, 0)))
        firsts = [channel.next for _, channel, _ in self._files]
        self._core.publish(join([items]), last_time(items))
        for (path, channel, file), first in zip(self._files, firsts, strict=True):
            segments = channel.timed_segments(first, channel.next - 1, self._session)
            with _naming_errors(path):
                file.write(b"".join(map(wrap, segments)))
        self._core.flush()


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None

"""A backtest's data: files, lists of messages and the synthetic market, as one stream."""

import inspect
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Final

from slackwater.decoding import MESSAGE_TYPES, checked
from slackwater.errors import InputError
from slackwater.marketdata.readers import read_runs
from slackwater.marketdata.readers.options import parse_options
from slackwater.marketdata.readers.public import noting, read
from slackwater.marketdata.readers.time_order import with_settings_apart
from slackwater.messages import Clock, Execution, Message, Order, Quote, Sale, SetSettings, SetUser
from slackwater.records.decoder import decode_messages
from slackwater.records.reader import last_time
from slackwater.records.runs import as_messages, as_runs, merge_runs, time_of_first
from slackwater.research.synthetic import TapeMix, generate
from slackwater.settings import Settings
from slackwater.times import MILLISECOND, TAPE_START_NS, format_time, parse_later_time

HEAD_MESSAGES: Final = 10_000
"""How many quotes, orders and trades are looked at to tell what kind of data this is."""

_MAX_HEAD_MESSAGES: Final = 200_000  # with the directory of all stocks, which may come first

READ_OPTIONS: Final = frozenset(inspect.signature(read).parameters) - {"files", "notes"}

_MESSAGE_TYPES: Final = frozenset(MESSAGE_TYPES.values())
_TELLING_TYPES: Final = frozenset((Quote, Order, Sale, Execution))


@dataclass(frozen=True)
class SyntheticMarket:
    """The market of `slackwater generate`, as data for a backtest.

    Its members do not react to a strategy, but their orders trade with the strategy's.

    Attributes:
        messages: How many messages. The full mix has about 500 a second in each symbol.
        symbols: How many symbols: `SWAA`, `SWAB` and so on, or `PLAA` and so on in the plain mix.
        seed: Which market. One seed always gives the same.
        mix: `full` has eleven venues' quotes and most order kinds, and `plain` only limit orders.
            Both start at 10:00. `day` runs from 08:00 to 17:00 in listed symbols, with fees,
            auctions, an LULD pause, a halt and a broken trade.
    """

    messages: int = 100_000
    symbols: int = 1
    seed: int = 0
    mix: TapeMix = "full"

    def __iter__(self) -> Iterator[Message]:
        resting = max(1, min(max(1000, 20 * self.symbols), self.messages // 10))
        return generate(self.messages, self.symbols, self.seed, self.mix, resting)


def is_path(source: object) -> bool:
    """Whether a source names a file."""
    return isinstance(source, str | os.PathLike)


def flattened(sources: Iterable[Any]) -> list[Any]:
    """Returns the sources with any list of paths opened up, and each path absolute."""
    flat: list[Any] = []
    for source in sources:
        if is_path(source):
            flat.append(source if source == "-" else os.path.abspath(source))
        elif isinstance(source, list | tuple) and source and type(source[0]) not in _MESSAGE_TYPES:
            flat += flattened(source)
        elif isinstance(source, Iterable) and not hasattr(source, "columns"):
            flat.append(source)
        else:
            raise InputError(
                f"data is a file's path, a SyntheticMarket or messages, not {type(source).__name__}"
                + (": write the frame to a Parquet file" if hasattr(source, "columns") else "")
            )
    return flat


class Data:
    """The sources of one backtest, and how to read them."""

    def __init__(self, sources: Iterable[Any], options: dict[str, Any], until: Any) -> None:
        self.sources = flattened(sources)
        if not self.sources:
            raise InputError("a backtest needs data: files, a SyntheticMarket or messages")
        self._options = options
        self._until = until
        self.names = [_name(source) for source in self.sources]
        self.is_synthetic = any(isinstance(source, SyntheticMarket) for source in self.sources)

    def __getstate__(self) -> dict[str, Any]:
        used_up = [iter(()) if isinstance(each, Iterator) else each for each in self.sources]
        return vars(self) | {"sources": used_up}

    def can_be_read_again(self) -> bool:
        """False if a source is an iterator or standard input."""
        return not any(isinstance(source, Iterator) or source == "-" for source in self.sources)

    @contextmanager
    def opened(self, notes: list[str]) -> Iterator[Iterator[Message | bytes]]:
        """Gives the stream, as `read_runs` would. `notes` gets the readers' remarks at the end."""
        paths = [source for source in self.sources if is_path(source)]
        options = parse_options(**self._options)
        streams: list[Iterator[Message | bytes]] = []
        with ExitStack() as reading:
            if paths:
                files = noting(partial(read_runs, paths, options), notes)
                streams.append(reading.enter_context(closing(files)))
            for source in self.sources:
                if not is_path(source):
                    streams.append(_of_symbols(_messages(source), options.symbols))
            stream = streams[0]
            if len(streams) > 1:
                stream = with_settings_apart(merge_runs([as_runs(each) for each in streams]))
            yield stream if self._until is None else _ending_at(stream, self._until)


def _name(source: object) -> str:
    if isinstance(source, str):
        return os.path.basename(source)
    return repr(source) if isinstance(source, SyntheticMarket) else "messages"


def _messages(source: Iterable[Any]) -> Iterator[Message]:
    """Yields checked copies, since the exchange overwrites times. Times follow a tape's rules."""
    if isinstance(source, SyntheticMarket):
        yield from source
        return
    time_ns = 0
    for message in source:
        if type(message) not in _MESSAGE_TYPES:
            raise InputError(f"expected a message, such as a Quote, not {type(message).__name__}")
        copy = checked(message)
        if 0 < copy.time < time_ns:
            before, after = format_time(time_ns), format_time(copy.time)
            raise InputError(f"time goes back, from {before} to {after}")
        time_ns = copy.time = copy.time or (time_ns + MILLISECOND if time_ns else TAPE_START_NS)
        yield copy


def _of_symbols(messages: Iterator[Message], symbols: Collection[str]) -> Iterator[Message]:
    """Leaves out the messages of other symbols, if any symbols are given."""
    if not symbols:
        return messages
    wanted = {*symbols, "", None}
    return (message for message in messages if getattr(message, "symbol", None) in wanted)


def _ending_at(stream: Iterator[Any], until: Any) -> Iterator[Message | bytes]:
    until_ns = 0
    for given in stream:
        until_ns = until_ns or parse_later_time(until, time_of_first(given))
        if (last_time(given) if isinstance(given, bytes) else given.time) > until_ns:
            yield from (message for message in as_messages([given]) if message.time <= until_ns)
            break
        yield given
    if until_ns:
        yield Clock(until_ns)


class Survey:
    """What the first messages say about the data, and the stream that still has them all.

    The data's own `settings` messages are taken into `settings`, under the caller's. `notes` is the
    list that the readers fill, which tells why there are no messages, if there are none.
    """

    def __init__(
        self, stream: Iterator[Message | bytes], changes: dict[str, Any], notes: Iterable[str] = ()
    ) -> None:
        taken, head = _take_head(stream)
        if not taken:
            raise InputError("; ".join(["the data has no messages", *notes]))
        kinds = set(map(type, head))
        self.has_quotes = Quote in kinds
        self.has_trades = any(type(each) is Sale and each.qty for each in head)
        self.has_takers = any(map(_takes, head))
        self.has_sales = self.has_takers or Sale in kinds
        self.has_orders = Order in kinds
        self.settings = Settings(collars=self.has_sales)
        for place, message in enumerate(taken):
            if isinstance(message, Quote | Order | bytes):
                break
            if type(message) is SetSettings:
                self.settings = self.settings.changed(message.values)
                taken[place] = Clock(message.time)
        self.settings = self.settings.changed(changes)
        self.stream = chain(_draining(taken), stream)

    def taker_model(self) -> str:
        """Returns the model that suits the data."""
        if self.has_takers or (self.has_orders and not self.has_quotes and not self.has_trades):
            return "none"
        return "trades" if self.has_trades else "quotes"


def _take_head(stream: Iterator[Message | bytes]) -> tuple[list[Message | bytes], list[Message]]:
    """Takes the start of a stream, and returns it as it came and as the messages to look at."""
    taken: list[Message | bytes] = []
    head: list[Message] = []
    wanted = HEAD_MESSAGES
    for given in stream:
        taken.append(given)
        for message in decode_messages(given) if isinstance(given, bytes) else [given]:
            head.append(message)
            wanted -= type(message) in _TELLING_TYPES
            if not wanted or len(head) == _MAX_HEAD_MESSAGES:
                return taken, head
    return taken, head


def _takes(message: Message) -> bool:
    if type(message) is Order:
        return message.tif in ("ioc", "fok") or message.kind == "market"
    return type(message) is Execution or (type(message) is SetUser and message.historical is True)


def _draining(messages: list[Message | bytes]) -> Iterator[Message | bytes]:
    messages.reverse()
    while messages:
        yield messages.pop()

"""Trades and sampled depth as CSV, for spreadsheets and data frames.

Text that a spreadsheet would run as a formula is written with an apostrophe before it. Depth is
what the feed shows, so it never includes a non-displayed share.
"""

import csv
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Final, Self

from slackwater.client.requests import dollars
from slackwater.errors import InputError
from slackwater.events import Broken, Event, Trade
from slackwater.feed import FeedItem, Level
from slackwater.market import Market
from slackwater.times import SECOND, format_time

MAX_LEVELS: Final = 100
_TRADE_COLUMNS: Final = (
    *("time", "symbol", "trade_id", "price", "qty", "taker"),
    *("buy", "buy_user", "sell", "sell_user", "conditions"),
)
_LEVEL_COLUMNS: Final = ("bid", "bid_size", "ask", "ask_size")
_FORMULA_STARTS: Final = tuple("=+-@'\uff1d\uff0b\uff0d\uff20")


class CsvExport:
    """Writes the trades file, the depth file or both. Use it in `with`, and give it every batch.

    Depth is sampled at whole multiples of `interval_ns`. A sample shows the book after everything
    up to and including its instant, and has a row for each symbol whose displayed book changed
    since the sample before.
    """

    def __init__(
        self,
        trades: Path | None = None,
        depth: Path | None = None,
        interval_ns: int = SECOND,
        levels: int = 5,
    ) -> None:
        if interval_ns < 1:
            raise InputError("the depth interval must be more than zero")
        if not 1 <= levels <= MAX_LEVELS:
            raise InputError(f"the number of depth levels is from 1 to {MAX_LEVELS}")
        if trades and depth and trades.resolve() == depth.resolve():
            raise InputError(f"{trades}: trades and depth need a file each")
        self.needs_feed = depth is not None
        self._interval_ns = interval_ns
        self._levels = levels
        self._market = Market()
        self._changed: set[str] = set()
        self._sample_ns = 0
        with ExitStack() as files:
            columns = [f"{name}_{n}" for n in range(1, levels + 1) for name in _LEVEL_COLUMNS]
            self._trades = _start(files, trades, _TRADE_COLUMNS)
            self._depth = _start(files, depth, ("time", "symbol", *columns))
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self._write_sample()

    def take(self, events: list[Event], feed: list[FeedItem]) -> None:
        """Writes one batch's trades and breaks, and applies its feed items to the depth."""
        if self._trades:
            self._trades.writerows(_trade_row(e) for e in events if isinstance(e, Trade | Broken))
        if self._depth:
            for item in feed:
                if isinstance(item, Level):
                    self._take_level(item)

    def _take_level(self, level: Level) -> None:
        if level.time > self._sample_ns:
            self._write_sample()
            self._sample_ns = level.time + -level.time % self._interval_ns
        self._market.apply(level)
        self._changed.add(level.symbol)

    def _write_sample(self) -> None:
        for symbol in sorted(self._changed):
            book = self._market.book(symbol)
            bids, asks = book.depth("bid", self._levels), book.depth("ask", self._levels)
            row: list[object] = [format_time(self._sample_ns), as_text(symbol)]
            for place in range(self._levels):
                for side in (bids, asks):
                    shown = place < len(side)
                    row += (dollars(side[place][0]), side[place][1]) if shown else ("", "")
            self._depth.writerow(row)
        self._changed.clear()


def as_text(text: str) -> str:
    """Escapes a cell so that no spreadsheet runs it. To undo that, drop one leading apostrophe."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or not text[:1].isprintable()
    return "'" + text if risky else text


def _start(files: ExitStack, path: Path | None, columns: tuple[str, ...]) -> Any:
    if path is None:
        return None
    # Quoting all text keeps a semicolon or a tab from starting a cell where those separate them.
    # Prices are written as Decimals, so that they stay numbers.
    file = files.enter_context(path.open("w", encoding="utf-8", newline=""))
    csv.writer(file).writerow(columns)
    return csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)


def _trade_row(trade: Trade | Broken) -> tuple[object, ...]:
    """A break is a row with the shares negated, so that a sum leaves its trade out."""
    qty, taker, conditions = -trade.qty, "", "broken"
    if isinstance(trade, Trade):
        qty, taker, conditions = trade.qty, trade.taker or "", " ".join(trade.conditions)
    return (
        format_time(trade.time),
        as_text(trade.symbol),
        trade.trade_id,
        dollars(trade.price),
        qty,
        taker,
        *map(as_text, (trade.buy, trade.buy_user, trade.sell, trade.sell_user)),
        conditions,
    )

"""Reads tables of quotes and of trades: TAQ as WRDS exports it, Daily TAQ, and their like.

Quotes are each venue's own or, in a file with no venues, the NBBO. These files often come sorted by
symbol, so every row is read before the first message is given. What only the whole file shows, a
round lot or a time zone, is applied then.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterator
from datetime import date, datetime
from itertools import chain
from math import gcd
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import MAX_CACHED, MAX_CACHED_LENGTH, is_missing
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.rows import BAD, Row, SameHour
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader, column_key
from slackwater.marketdata.readers.time_order import by_time
from slackwater.messages import SetSymbol
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.records.names import NameIndex, pack_names
from slackwater.records.reader import RecordReader
from slackwater.records.runs import time_of_first
from slackwater.records.writer import RecordWriter
from slackwater.times import HOUR, NEVER, NEW_YORK, SECOND, at

_TIME: Final = ("timem", "time", "dt", "datetime", "timestamp", "siptimestamp")
_VENUE: Final = ("ex", "exchange", "venue", "exch", "mic")
# The NBBO file has a venue's quote and then the best, so the names of the best come first.
QUOTE_COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "TIME_M": _TIME,
    "BID": ("bestbid", "bestbidprice", "bid", "bidprice"),
    "BIDSIZ": ("bestbidsizeshares", "bestbidsiz", "bestbidsize", "bidsiz", "bidsize"),
    "ASK": (
        *("bestask", "bestaskprice", "bestofr", "bestoffer", "bestofferprice"),
        *("ask", "ofr", "offer", "askprice", "offerprice"),
    ),
    "ASKSIZ": (
        *("bestasksizeshares", "bestasksiz", "bestasksize", "bestofrsiz", "bestoffersize"),
        *("asksiz", "ofrsiz", "asksize", "ofrsize", "offersize"),
    ),
}
TRADE_COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "TIME_M": _TIME,
    "PRICE": ("price", "tradeprice"),
    "SIZE": ("size", "tradevolume", "tradesize", "volume", "shares", "qty", "quantity"),
}
VENUES: Final = {
    "A": "XASE", "B": "XBOS", "C": "XCIS", "F": "TXSE", "G": "24EQ", "H": "EPRL", "I": "XISE",
    "J": "EDGA", "K": "EDGX", "L": "LTSE", "M": "XCHI", "N": "XNYS", "P": "ARCX", "Q": "XNGS",
    "T": "XNGS", "U": "MEMX", "W": "CBSX", "X": "XPHL", "Y": "BATY", "Z": "BATS",
}  # fmt: skip
NBBO: Final = "NBBO"
"""The venue of a quote that is the best of all venues."""
ROUND_LOT: Final = 100
SIZES_IN_SHARES_NS: Final = at(date(2025, 11, 3))
"""When the consolidated feeds went from lots to shares, and the round lot began to follow price."""
MAX_SIZE: Final = 1_000_000_000

_DROPPED: Final = {"V": "from IEX", "IEXG": "from IEX", "D": "from FINRA", "XADF": "from FINRA"}
_CODES: Final = {
    **VENUES,
    **{mic: mic for mic in VENUES.values()},
    **dict.fromkeys(("XNAS", "XNMS", "XNCM"), "XNGS"),
    "XPSX": "XPHL",
    NBBO: NBBO,
}
_FIRM: Final = frozenset("ABHORWY")  # the conditions under which a quote can be the best
_NOT_CANCELED: Final = frozenset(("A", "0", "N", "FALSE"))
# Sale conditions. The first are priced at another time or on other terms, or repeat a trade.
_OFF_MARKET: Final = frozenset("BCGHMNPQRUVWZ479")
_AUCTIONS: Final = frozenset("O56")
_NUMBERED: Final = re.compile(r"[\d\s,.\[\]]*")  # a vendor's own codes, such as Polygon's "12,37"
_WORD: Final = re.compile(r"[a-z]{2}|[A-Z]{5}")  # a trade has at most four conditions
_DAY_NS: Final = 24 * HOUR
_TELLING_SIZES: Final = 6  # so many sizes that all suit the other unit are no accident


def round_lot_at(price: int) -> int:
    """Returns the round lot of a stock that has been closing at this price, since 2025-11-03."""
    if price <= 1_000 * DOLLAR:
        return ROUND_LOT if price <= 250 * DOLLAR else 40
    return 10 if price <= 10_000 * DOLLAR else 1


@final
class _Labels:
    """What the cells of a row other than its time, prices and sizes say.

    `is_regular` is false for a quote that is not firm, and for an auction's trade.
    """

    def __init__(self, symbol: str, venue: str, is_regular: bool, skipped_for: str) -> None:
        self.symbol = symbol
        self.names = pack_names(symbol, "", venue)
        self.is_regular = is_regular
        self.skipped_for = skipped_for


class _TaqReader(TableReader):
    """What quotes and trades share: the time, the symbol, the trailer and the sort."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options, NEW_YORK)
        self._time = self.column(_TIME)
        self._nanos = self.column(("timemnano",))
        self._date = self.column(("date", "datetime", "dt"))
        self._root = self.column(("symroot", "symbol", "symbolroot", "sym", "ticker"))
        self._suffix = self.column(("symsuffix", "symbolsuffix", "suffix"))
        self._checked_day: str | None = None
        self._only_symbol = self.only_symbol() if self._root < 0 else ""
        self._is_daily = header.keys[:3] == ["time", "exchange", "symbol"]
        self._rows_at_trailer = 0
        self._label_columns = vec[i64]()
        self._labels: NameIndex[_Labels] = NameIndex()
        self._hour = SameHour(self._time, self._date if self._date != self._time else -1)
        self.times.learn_digits(self.sampled(self._time))
        if self._is_daily and self.times.digits is None:
            self.times.digits = "hhmmss"

    def runs(self) -> Iterator[bytes]:
        """Returns the file's messages in time order, as records."""
        self.source.progress.expect(self.source.size_bytes)
        return chain.from_iterable(self._sorted())

    def _sorted(self) -> Iterator[Iterator[bytes]]:
        runs = by_time(self.batches(), self.source)
        first = next(runs, None)
        if first is not None:
            whole = self.completed(chain([first], runs), time_of_first(first))
            yield map(_from_utc, whole) if self._was_utc() else whole

    def completed(self, runs: Iterator[bytes], first_ns: int) -> Iterator[bytes]:
        """Returns the sorted messages, with any that only the whole file gives."""
        return runs

    def _was_utc(self) -> bool:
        """Whether times with no zone, read as New York's, fit the trading day only as UTC.

        TAQ's own are always New York's. Other vendors' date-times are often UTC.
        """
        hours = self.times.zoneless_hours
        if self.options.zone or not hours or self.header.keys[self._time] in ("timem", "time"):
            return False
        is_utc = max(hours) > 20 and hours.isdisjoint(range(1, 8))
        if is_utc:
            self.source.note("times name no zone and run past 21:00: read as UTC (see --time-zone)")
        elif min(hours) > 12:
            self.source.note("times name no zone: read as New York's (see --time-zone)")
        return is_utc

    def read_trailer(self) -> None:
        """Checks Daily TAQ's END row, which has the date and the number of rows."""
        count = self.cells[2].strip() if len(self.cells) > 2 else ""
        if column_key(self.cells[0]) == "end" and count.isascii() and count.isdigit():
            rows = self.rows - self._rows_at_trailer
            if len(count) > 18 or int(count) != rows:
                raise InputError(
                    f"the END trailer counts {count[:20]} rows, but {rows} stand before it: get the"
                    " file again or, if you cut it yourself, remove the trailer"
                )
        self._rows_at_trailer = self.rows

    def finish(self, batch: RecordWriter) -> None:
        if self._is_daily and self.header.separator == "|" and self.rows > self._rows_at_trailer:
            self.source.note("Daily TAQ with no END trailer: the file may be cut short")

    def read_time(self) -> int:
        day = self.cell(self._date) if self._date >= 0 and self._date != self._time else None
        if day is not None and day != self._checked_day:
            self.times.dates.parse(day)
            self._checked_day = day
        time_ns = self.times.parse(self.cell(self._time), day or "")
        if self.row is not None and self.row.is_plain:
            self._hour.remember(self.row, time_ns)
        if self._nanos >= 0 and time_ns % 1_000 == 0 and not is_missing(self.cell(self._nanos)):
            nanos = self.numbers.size(self.cell(self._nanos))
            if nanos > 999:
                raise InputError(f"{nanos} is not from 0 to 999")
            time_ns += nanos
        return time_ns

    def plain_time(self, row: Row) -> i64:
        """Does as `read_time` the quick way, or returns 0."""
        time_ns = self._hour.read(row)
        if self._nanos < 0 or not time_ns or time_ns % 1_000:
            return time_ns
        nanos = row.number(self._nanos)
        return time_ns + nanos if 0 <= nanos <= 999 else i64(0)

    def label_by(self, columns: list[int]) -> None:
        """Has plain rows read the quick way, once their cells in these columns have been met."""
        labeled = [self._root, self._suffix, *columns]
        self._label_columns = vec[i64]([column for column in labeled if column >= 0])
        self.take_plain_rows()

    def _remember(self, labels: _Labels) -> None:
        if self.row is not None and self.row.is_plain:
            key = self.row.key(self._label_columns)
            if len(self._labels.values) >= MAX_CACHED:
                self._labels.clear()
            if len(key) <= MAX_CACHED_LENGTH and self._labels.get(key, 0, len(key)) is None:
                self._labels.put(key, 0, len(key), labels)

    def known_labels(self, row: Row) -> _Labels | None:
        """Returns the labels of an earlier row that had the same cells for them."""
        key = row.key(self._label_columns)
        return self._labels.get(key, 0, len(key))

    def read_symbol(self) -> str:
        """Returns the row's symbol. For one that is not wanted, skips the row and returns ""."""
        if self._only_symbol:
            return self._only_symbol
        suffix = self.cell(self._suffix) if self._suffix >= 0 else ""
        root = self.cell(self._root)
        if not suffix or is_missing(suffix):
            return self.symbol(root)
        return self.symbol(f"{root.upper() if suffix.isupper() else root} {suffix}")

    def code(self, column: int) -> str:
        """Returns an optional column's code in capitals, or "" if there is none."""
        cell = self.cell(column) if column >= 0 else ""
        return "" if not cell or is_missing(cell) else cell.strip().upper()


def _from_utc(run: bytes) -> bytes:
    """Corrects times in UTC that were read as New York's."""
    record, corrected = RecordReader(run), RecordWriter()
    hour = shift_ns = 0
    while record.next():
        if record.time // HOUR != hour:
            hour = record.time // HOUR
            offset = datetime.fromtimestamp(hour * 3600, NEW_YORK).utcoffset()
            shift_ns = int(offset.total_seconds()) * SECOND if offset else 0
        corrected.copy_at(run, record.at, record.end, record.time + shift_ns)
    return corrected.take()


class _Sizes:
    """What one symbol's quotes of one day show of its round lot."""

    def __init__(self, price: int) -> None:
        self.price = price
        self.divisor = 0  # of every size

    def round_lot(self) -> int:
        """Returns the lot of the price, unless the sizes are whole lots only of a nearby tier.

        The tier is set by the closes of an earlier month, from which the price may have moved.
        """
        price = self.price
        lots = [round_lot_at(p) for p in (price, price // 2, price * 2, price // 4, price * 4)]
        fitting = [lot for lot in lots if self.divisor % lot == 0]
        return fitting[0] if fitting else lots[0]


def _day(time_ns: int) -> int:
    """Numbers the days, which turn at about midnight in New York."""
    return (time_ns - 5 * HOUR) // _DAY_NS


class QuoteReader(_TaqReader):
    """Turns each row into a venue's quote, or into the NBBO."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options)
        self._bid = self.column(QUOTE_COLUMNS["BID"])
        self._bid_size = self.column(QUOTE_COLUMNS["BIDSIZ"])
        self._ask = self.column(QUOTE_COLUMNS["ASK"])
        self._ask_size = self.column(QUOTE_COLUMNS["ASKSIZ"])
        self._venue = self._condition = self._canceled = -1
        if not self._is_best():
            self._venue = self.column(_VENUE)
        if self._venue >= 0:
            self._condition = self.column(("qucond", "quotecondition"))
            self._canceled = self.column(("qucancel", "quotecancelcorrection"))
        else:
            source.note("read as the NBBO: it gives the away quote, but no signal can fire on it")
        unit = options.size_unit or ("shares" if self._is_in_shares() else None)
        self._lots_until_ns = {None: SIZES_IN_SHARES_NS, "lots": NEVER, "shares": 0}[unit]
        self._is_unit_by_date = unit is None
        self._sizes: dict[tuple[str, int], _Sizes] = {}  # by symbol and day
        self.label_by([self._venue, self._condition, self._canceled])

    def _is_best(self) -> bool:
        """Whether the quote's columns are those of TAQ's NBBO file. They must all be, or none."""
        columns = (self._bid, self._bid_size, self._ask, self._ask_size)
        plain = [self.header.names[c] for c in columns if "best" not in self.header.keys[c]]
        if 0 < len(plain) < len(columns) and self.header.find(_VENUE) >= 0:
            cause = f"TAQ's NBBO file, but `{plain[0]}` has no BEST_ column to go with it"
            raise self.source.line_error(self.header.line, cause)
        return not plain

    def _is_in_shares(self) -> bool:
        """Whether the column's name, or in a file with no venues every size, shows shares."""
        if self.header.keys[self._bid_size].endswith("shares"):
            return True
        return self._venue < 0 and all(size.endswith("00") for size in self._sampled_sizes())

    def _sampled_sizes(self) -> list[str]:
        """Returns the first rows' sizes that are not zero."""
        sizes = self.sampled(self._bid_size) + self.sampled(self._ask_size)
        wholes = [size.strip().removesuffix(".0") for size in sizes if not is_missing(size)]
        return [size for size in wholes if size != "0"]

    def _doubt_unit(self, first_ns: int) -> None:
        """Says so if the first sizes do not look like the unit that their date implies."""
        sizes = self._sampled_sizes()
        if not self._is_unit_by_date or len(sizes) < _TELLING_SIZES:
            return
        if first_ns < SIZES_IN_SHARES_NS:
            if all(size.endswith("00") for size in sizes):
                self.source.note(
                    "sizes are read as lots of 100, by their date, but the first are all whole "
                    "hundreds: if they are shares, give --size-unit shares"
                )
        elif any(size.isdigit() and len(size) == 1 for size in sizes) and all(
            seen.round_lot() > 1 for seen in self._sizes.values()
        ):
            self.source.note(
                "sizes are read as shares, by their date, but some are under any round lot, and so "
                "no quote: if they are lots, give --size-unit lots"
            )

    def read_row(self, batch: RecordWriter) -> None:
        time_ns = self.read_time()
        symbol = self.read_symbol()
        venue = self._read_venue() if symbol else ""
        if not venue:
            self._remember(_Labels("", "", False, self.skipped_for))
            return
        unit = ROUND_LOT if time_ns < self._lots_until_ns else 1
        bid, bid_size = self._read_side(self._bid, self._bid_size, unit)
        ask, ask_size = self._read_side(self._ask, self._ask_size, unit)
        labels = _Labels(symbol, venue, not (bid or ask) or self._is_firm(), "")
        if bid or ask:
            self._remember(labels)
        self._write(labels, time_ns, bid, bid_size, ask, ask_size, batch)

    def read_plain_row(self, row: Row, batch: RecordWriter) -> bool:
        time_ns = self.plain_time(row)
        labels = self.known_labels(row) if time_ns else None
        if labels is None:
            return False
        if labels.skipped_for:
            self.skip(labels.skipped_for)
            return True
        unit: i64 = ROUND_LOT if time_ns < self._lots_until_ns else 1
        bid, bid_size = row.number(self._bid, 6), row.number(self._bid_size)
        ask, ask_size = row.number(self._ask, 6), row.number(self._ask_size)
        if min(min(bid, ask), min(bid_size, ask_size)) == BAD:
            return False
        if max(bid, ask) > MAX_PRICE or max(bid_size, ask_size) > MAX_SIZE // unit:
            return False
        if not (bid and bid_size):
            bid = bid_size = 0
        if not (ask and ask_size):
            ask = ask_size = 0
        self._write(labels, time_ns, bid, bid_size * unit, ask, ask_size * unit, batch)
        return True

    def _write(
        self,
        labels: _Labels,
        time_ns: i64,
        bid: i64,
        bid_size: i64,
        ask: i64,
        ask_size: i64,
        batch: RecordWriter,
    ) -> None:
        if (bid or ask) and not labels.is_regular:
            self.source.adjusted["quotes withdrawn for their condition or cancel flag"] += 1
            bid = bid_size = ask = ask_size = 0
        if (bid or ask) and time_ns >= max(SIZES_IN_SHARES_NS, self._lots_until_ns):
            self._note_sizes(labels.symbol, time_ns, bid, gcd(bid_size, ask_size), ask)
        batch.quote(time_ns, labels.names, bid, bid_size, ask, ask_size)

    def _is_firm(self) -> bool:
        if self._condition >= 0 and self.cell(self._condition) not in _FIRM:
            condition = self.code(self._condition)
            if len(condition) > 1:
                raise InputError(f"{condition[:40]!r} is not a quote condition")
            if condition and condition not in _FIRM:
                return False
        canceled = self.code(self._canceled)
        return not canceled or canceled in _NOT_CANCELED

    def _note_sizes(self, symbol: str, time_ns: int, bid: int, divisor: int, ask: int) -> None:
        key = (symbol, _day(time_ns))
        sizes = self._sizes.get(key)
        if sizes is None:
            sizes = self._sizes[key] = _Sizes(bid or ask)
        sizes.divisor = gcd(sizes.divisor, divisor)
        if bid and ask and 10 * (ask - bid) < bid:  # no stub quote
            sizes.price = bid

    def completed(self, runs: Iterator[bytes], first_ns: int) -> Iterator[bytes]:
        self._doubt_unit(first_ns)
        lots = {key: sizes.round_lot() for key, sizes in self._sizes.items()}
        if all(lot == ROUND_LOT for lot in lots.values()):
            return runs
        return self._with_round_lots(runs, lots)

    def _with_round_lots(
        self, runs: Iterator[bytes], lots: dict[tuple[str, int], int]
    ) -> Iterator[bytes]:
        in_force: dict[str, int] = {}
        for run in runs:
            quote, completed = RecordReader(run), RecordWriter()
            while quote.next():
                symbol = quote.symbol
                lot = lots.pop((symbol, _day(quote.time)), 0)
                if lot and lot != in_force.get(symbol, ROUND_LOT):
                    in_force[symbol] = lot
                    self.source.adjusted[f"round lots of {lot} inferred"] += 1
                    completed.append(SetSymbol(symbol, lot, time=quote.time))
                completed.copy(quote)
            yield completed.take()

    def _read_venue(self) -> str:
        """Returns the venue's MIC. For a venue that is left out, skips the row and returns ""."""
        if self._venue < 0:
            return NBBO
        code = self.cell(self._venue)
        venue = _CODES.get(code)
        if venue is not None:
            return venue
        code = code.strip().upper()
        if code in _CODES:
            return _CODES[code]
        if code not in _DROPPED and not (len(code) == 1 and "A" <= code <= "Z"):
            raise InputError(f"{code[:40]!r} is not an exchange code")
        self.skip(_DROPPED.get(code) or f"from unknown exchange {code}")
        return ""

    def _read_side(self, price_column: int, size_column: int, unit: int) -> tuple[int, int]:
        """Returns a side's price and shares. A side with no price or no size is withdrawn."""
        try:
            price = self.numbers.price(self.cell(price_column))
            shares = self.numbers.size(self.cell(size_column)) * unit
        except InputError:
            if self._is_blank(price_column, size_column):
                return 0, 0
            raise
        if shares > MAX_SIZE:
            raise InputError(f"{shares:,} shares is over the limit of {MAX_SIZE:,}")
        return (price, shares) if price and shares else (0, 0)

    def _is_blank(self, price_column: int, size_column: int) -> bool:
        cells = (self.cells[price_column], self.cells[size_column])
        return all(is_missing(cell) or not cell.strip(" 0.,") for cell in cells)


class TradeReader(_TaqReader):
    """Turns each trade that stood, and was made at the market of its time, into a sale."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options)
        self._price = self.column(TRADE_COLUMNS["PRICE"])
        self._size = self.column(TRADE_COLUMNS["SIZE"])
        self._conditions = self.column(("trscond", "salecondition", "cond"))
        if self._conditions < 0:
            self._conditions = self._vendors_conditions()
        self._correction = self.column(("trcorr", "tradecorrectionindicator", "corr", "correction"))
        self.label_by([self._conditions, self._correction])

    def _vendors_conditions(self) -> int:
        """Returns a column of conditions that has the tape's own letters, as Alpaca's, or -1."""
        column = self.column(("conditions", "condition", "saleconditions", "tradeconditions"))
        cells = [cell for cell in self.sampled(column) if not is_missing(cell)]
        is_lettered = not all(_NUMBERED.fullmatch(cell) for cell in cells)
        if column < 0 or (is_lettered and not any(_WORD.search(cell) for cell in cells)):
            return column
        self.source.note(
            f"`{self.header.names[column]}` does not have TAQ's sale conditions, so every trade "
            "counts, late reports and auctions too"
        )
        return -1

    def read_row(self, batch: RecordWriter) -> None:
        time_ns = self.read_time()
        symbol = self.read_symbol()
        if not symbol:
            self._remember(_Labels("", "", False, self.skipped_for))
            return
        price = self.numbers.price(self.cell(self._price))
        shares = self.numbers.decimal(self.cell(self._size))  # it may hold a fraction of a share
        if not 0 <= shares <= MAX_SIZE:
            raise InputError(f"{shares} is not a size from 0 to {MAX_SIZE:,}")
        conditions = self.code(self._conditions)
        correction = self.code(self._correction)
        skipped_for = ""
        if correction and self.numbers.size(correction) > 1:  # 1 is a trade as later corrected
            skipped_for = "canceled, in error or a correction"
        elif not _OFF_MARKET.isdisjoint(conditions):
            skipped_for = "not at the market, by its sale condition"
        labels = _Labels(symbol, "", _AUCTIONS.isdisjoint(conditions), skipped_for)
        self._remember(labels)
        self._write(labels, time_ns, price, int(shares), batch)

    def read_plain_row(self, row: Row, batch: RecordWriter) -> bool:
        time_ns = self.plain_time(row)
        labels = self.known_labels(row) if time_ns else None
        price, shares = row.number(self._price, 6), row.number(self._size)
        if labels is None or not (0 <= price <= MAX_PRICE and 0 <= shares <= MAX_SIZE):
            return False
        self._write(labels, time_ns, price, shares, batch)
        return True

    def _write(
        self, labels: _Labels, time_ns: i64, price: i64, shares: i64, batch: RecordWriter
    ) -> None:
        if labels.skipped_for:
            self.skip(labels.skipped_for)
        elif not price or not shares:
            self.skip("with no price or no whole share")
        else:
            batch.sale(time_ns, labels.names, price, shares if labels.is_regular else i64(0))

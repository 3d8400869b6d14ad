"""Reads TAQ quotes, as WRDS exports them or as Daily TAQ files, in the order of the file."""
# Compiled with mypyc.

from datetime import date
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import is_missing
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader
from slackwater.messages import Message, Quote
from slackwater.times import NEVER, NEW_YORK, at

COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "TIME_M": ("timem", "time", "dt", "datetime", "timestamp"),
    "EX": ("ex", "exchange", "venue"),
    "BID": ("bid", "bidprice"),
    "BIDSIZ": ("bidsiz", "bidsize"),
    "ASK": ("ask", "ofr", "offer", "askprice", "offerprice"),
    "ASKSIZ": ("asksiz", "ofrsiz", "asksize", "ofrsize", "offersize"),
}
VENUES: Final = {
    "A": "XASE", "B": "XBOS", "C": "XCIS", "F": "TXSE", "G": "24EQ", "H": "EPRL", "I": "XISE",
    "J": "EDGA", "K": "EDGX", "L": "LTSE", "M": "XCHI", "N": "XNYS", "P": "ARCX", "Q": "XNGS",
    "T": "XNGS", "U": "MEMX", "W": "CBSX", "X": "XPHL", "Y": "BATY", "Z": "BATS",
}  # fmt: skip
ROUND_LOT: Final = 100
SIZES_IN_SHARES_NS: Final = at(date(2025, 11, 3))
MAX_SIZE: Final = 1_000_000_000

_DROPPED: Final = {"V": "from IEX", "IEXG": "from IEX", "D": "from FINRA"}
_MICS: Final = frozenset(VENUES.values())


class TaqReader(TableReader):
    """Turns each row of a TAQ quote file into a venue's quote."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options, NEW_YORK)
        self._time = self.column(COLUMNS["TIME_M"])
        self._nanos = self.column(("timemnano",))
        self._date = self.column(("date", "datetime", "dt"))
        self._venue = self.column(COLUMNS["EX"])
        self._bid = self.column(COLUMNS["BID"])
        self._bid_size = self.column(COLUMNS["BIDSIZ"])
        self._ask = self.column(COLUMNS["ASK"])
        self._ask_size = self.column(COLUMNS["ASKSIZ"])
        self._root = self.column(("symroot", "symbol", "symbolroot", "sym", "ticker"))
        self._suffix = self.column(("symsuffix", "symbolsuffix", "suffix"))
        self._checked_day: str | None = None
        self._only_symbol = self.only_symbol() if self._root < 0 else ""
        self._lots_until_ns = {None: SIZES_IN_SHARES_NS, "lots": NEVER, "shares": 0}[
            options.size_unit
        ]

    def read_row(self, batch: list[Message]) -> None:
        time_ns = self._read_time()
        symbol = self._only_symbol or self._read_symbol()
        venue = self._read_venue() if symbol else ""
        if not venue:
            return
        unit = ROUND_LOT if time_ns < self._lots_until_ns else 1
        bid, bid_size = self._read_side(self._bid, self._bid_size, unit)
        ask, ask_size = self._read_side(self._ask, self._ask_size, unit)
        batch.append(Quote(symbol, venue, bid, bid_size, ask, ask_size, time_ns))

    def _read_time(self) -> int:
        day = self.cell(self._date) if self._date >= 0 and self._date != self._time else None
        if day is not None and day != self._checked_day:
            self.times.dates.parse(day)
            self._checked_day = day
        time_ns = self.times.parse(self.cell(self._time), day or "")
        if self._nanos >= 0 and time_ns % 1_000 == 0 and not is_missing(self.cell(self._nanos)):
            nanos = self.numbers.size(self.cell(self._nanos))
            if nanos > 999:
                raise InputError(f"{nanos} is not from 0 to 999")
            time_ns += nanos
        return time_ns

    def _read_symbol(self) -> str:
        suffix = self.cell(self._suffix) if self._suffix >= 0 else ""
        root = self.cell(self._root)
        return self.symbol(f"{root} {suffix}" if suffix and not is_missing(suffix) else root)

    def _read_venue(self) -> str:
        """Returns the venue's MIC. For a venue that is left out, skips the row and returns ""."""
        code = self.cell(self._venue)
        venue = VENUES.get(code)
        if venue is not None:
            return venue
        code = code.strip().upper()
        if code in VENUES or code in _MICS:
            return VENUES.get(code, code)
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

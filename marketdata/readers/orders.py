"""Reads a table of orders as a person types it: a row is an order, a cancel or a replace.

Only the side and the size are needed. Any other field of the tape's `order` may be a column, and
means the same. A row with a value that the exchange refuses is rejected, as on a tape.
"""
# Compiled with mypyc.

import re
from dataclasses import replace
from typing import Any, Final, get_args

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import is_missing
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader, column_key
from slackwater.marketdata.readers.tapes import start_ns
from slackwater.messages import Kind, Order, Replace
from slackwater.prices import format_price
from slackwater.records.writer import RecordWriter
from slackwater.tape import parse_fields
from slackwater.textfile import check_decoded
from slackwater.times import MILLISECOND, NEW_YORK, TAPE_START_NS, day_of, format_time

COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "side": ("side", "buysell", "bs", "direction", "action"),
    "qty": ("qty", "quantity", "size", "shares", "orderqty", "volume", "amount"),
}
DEFAULT_USER: Final = "me"

_OTHER_NAMES: Final[dict[str, tuple[str, ...]]] = {
    **COLUMNS,
    "symbol": ("symbol", "ticker", "sym", "stock"),
    "id": ("id", "orderid", "clordid", "ref"),
    "price": ("price", "limit", "limitprice", "px"),
    "user": ("user", "trader", "account", "owner"),
    "time": ("time", "timestamp", "datetime"),
    "tif": ("tif", "timeinforce"),
}
# Each of these may say whether a row is an order, a cancel or a replace, or an order's kind.
_TYPE_KEYS: Final = ("type", "action", "event", "kind", "ordertype", "ordtype")
_TYPES: Final = {
    **dict.fromkeys(("order", "new", "add", "neworder", "submit"), "order"),
    **dict.fromkeys(("cancel", "cxl", "delete"), "cancel"),
    **dict.fromkeys(("replace", "modify", "amend"), "replace"),
}
_KINDS: Final = {
    **{column_key(kind): kind for kind in get_args(Kind)},
    "lmt": "limit", "mkt": "market", "midpoint": "midpoint_peg", "mpeg": "midpoint_peg",
    "ppeg": "primary_peg", "dpeg": "discretionary_peg", "cpeg": "corporate_peg",
}  # fmt: skip
_SIDES: Final = {
    **dict.fromkeys(("buy", "b", "bid"), "buy"),
    **dict.fromkeys(("sell", "s", "ask", "offer"), "sell"),
    **dict.fromkeys(("short", "ss", "sellshort", "shortsell"), "short"),
    **dict.fromkeys(("shortexempt", "sellshortexempt"), "short_exempt"),
}
_BOOLEANS: Final = {
    **dict.fromkeys(("true", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}
_SHARES: Final = ("qty", "max_floor", "display_range", "min_qty")
_AS_TYPED: Final = ("id", "user", "aiq_group")
_ALSO_OF_TRADES: Final = frozenset(("time", "side", "qty", "price"))
_NO_SECONDS: Final = re.compile(r"(?<![\d:.+-])(\d\d?:\d\d)(?= ?([AaPp][Mm])?$)")


class OrderReader(TableReader):
    """Turns each row into a request."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        dated = replace(options, date=options.date or day_of(TAPE_START_NS))
        super().__init__(source, header, dated, NEW_YORK)
        names = [name for name in Order.__struct_fields__ if name != "kind"]
        found = {name: self.column(_OTHER_NAMES.get(name, (column_key(name),))) for name in names}
        self._columns = {name: column for name, column in found.items() if column >= 0}
        self._date = self.column(("date",))
        typed = [self.column((key,)) for key in _TYPE_KEYS]
        self._types = [column for column in typed if column >= 0 and column != found["side"]]
        self._only_symbol = "" if "symbol" in self._columns else self.only_symbol()
        self._start_ns = start_ns(options)
        self._previous_ns = 0
        self._orders = 0
        self.times.learn_digits(self.sampled(found["time"]))
        used = {*self._columns.values(), *self._types, self._date}
        unused = [f"`{name}`" for at, name in enumerate(header.names) if name and at not in used]
        if unused:
            source.note(f"read as orders, without the columns {', '.join(unused)[:200]}")
        elif not self._types and self._columns.keys() - {"symbol"} == _ALSO_OF_TRADES:
            side = header.names[found["side"]]
            source.note(f"read as orders: if these are trades, remove the column `{side}`")

    def read_row(self, batch: RecordWriter) -> None:
        fields: dict[str, Any] = {"type": "order", "user": DEFAULT_USER}
        for column in self._types:
            self._read_type(self.cell(column), fields)
        for name, column in self._columns.items():
            cell = self.cell(column).strip()
            if (
                name not in ("time", "symbol")
                and cell
                and (name in _AS_TYPED or not is_missing(cell))
            ):
                self._read_field(name, cell, fields)
        if fields["type"] == "order":
            for name in COLUMNS:
                if name not in fields:
                    self.cell(self._columns[name])
                    raise InputError("the cell is empty")
            self._orders += 1
            fields.setdefault("id", str(self._orders))
        else:
            changes = Replace.__struct_fields__ if fields["type"] == "replace" else ()
            kept = {"type", "id", "user"}.union(changes)
            fields = {name: value for name, value in fields.items() if name in kept}
        time_ns = self._read_time()
        fields["symbol"] = self._only_symbol or self.symbol(self.cell(self._columns["symbol"]))
        if fields["symbol"]:
            message = parse_fields(fields, time_ns)
            message.time = time_ns
            batch.append(message)

    def _read_type(self, cell: str, fields: dict[str, Any]) -> None:
        word = column_key(cell)
        if word in _TYPES:
            fields["type"] = _TYPES[word]
        elif word in _KINDS:
            fields["kind"] = _KINDS[word]
        elif word in ("ioc", "fok"):
            fields["tif"] = word
        elif not is_missing(cell):
            raise InputError(f"{cell[:40]!r} is not order, cancel, replace or a kind such as limit")

    def _read_field(self, name: str, cell: str, fields: dict[str, Any]) -> None:
        word = column_key(cell)
        if name in _AS_TYPED:
            check_decoded(cell)
            fields[name] = cell.removesuffix(".0") if cell[:-2].isdigit() else cell
        elif name == "side" and word in _TYPES:
            fields["type"] = _TYPES[word]
        elif name == "side":
            if word not in _SIDES:
                raise InputError(f"{cell[:40]!r} is not buy, sell, short or short_exempt")
            fields[name] = _SIDES[word]
        elif name in _SHARES:
            fields[name] = self.numbers.integer(cell)
        elif name == "price" and _KINDS.get(word) == "market":
            fields["kind"] = "market"
        elif name == "price":
            fields[name] = format_price(self.numbers.price(cell))
        elif name == "offset":
            fields[name] = f"{self.numbers.decimal(cell):f}"
        elif name == "expires":
            fields[name] = format_time(self._parse_time(cell))
        elif name == "routable":
            fields[name] = _BOOLEANS.get(word, cell)
        else:
            fields[name] = "_".join(cell.lower().replace("-", " ").split())

    def _read_time(self) -> int:
        """Returns the row's time. Without one, it comes 1 ms after the row before, as on a tape."""
        cell = self.cell(self._columns["time"]) if "time" in self._columns else ""
        time_ns = self._previous_ns + MILLISECOND if self._previous_ns else self._start_ns
        if not is_missing(cell):
            time_ns = self._parse_time(cell)
        elif self._date >= 0 and not is_missing(self.cells[self._date]):
            day = self.cell(self._date)
            opening_ns = self._parse_time(day if ":" in day else "10:00:00")
            is_same_day = ":" not in day and day_of(opening_ns) == day_of(self._previous_ns)
            time_ns = time_ns if is_same_day else opening_ns
        if time_ns < self._previous_ns:
            before = format_time(self._previous_ns)
            raise InputError(f"time goes back, from {before} to {format_time(time_ns)}")
        self._previous_ns = time_ns
        return time_ns

    def _parse_time(self, cell: str) -> int:
        day = self.cells[self._date].strip() if self._date >= 0 else ""
        return self.times.parse(_NO_SECONDS.sub(r"\1:00", cell.strip()), day)

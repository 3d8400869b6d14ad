"""The commonest messages of the full mix, as they wait to be sent.

A draft becomes a struct or a record only when it is taken, so a stream of records makes no struct.
"""
# Compiled with mypyc.

from typing import Any, Final, final

from mypy_extensions import i64, mypyc_attr

from slackwater.messages import Cancel, Message, Order, Quote
from slackwater.records.layouts import SIDES, TIFS
from slackwater.records.names import pack_names
from slackwater.records.writer import RecordWriter
from slackwater.research.synthetic.orders import SentOrder

_SIDES: Final[tuple[Any, ...]] = SIDES
_TIFS: Final[tuple[Any, ...]] = TIFS


@mypyc_attr(acyclic=True)
class Draft:
    """A message for a time."""

    def __init__(self, time_ns: i64) -> None:
        self.time_ns = time_ns

    def message(self) -> Message:
        """Returns it as a struct."""
        raise NotImplementedError

    def write(self, out: RecordWriter) -> None:
        """Appends it as a record."""
        raise NotImplementedError


@final
class Quoter:
    """One venue in one symbol."""

    def __init__(self, symbol: str, mic: str) -> None:
        self.symbol = symbol
        self.mic = mic
        self.names = pack_names(symbol, "", mic)


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class QuoteDraft(Draft):
    """A venue's quote."""

    def __init__(
        self, time_ns: i64, quoter: Quoter, bid: i64, bid_size: i64, ask: i64, ask_size: i64
    ) -> None:
        self.time_ns = time_ns
        self._quoter = quoter
        self._bid = bid
        self._bid_size = bid_size
        self._ask = ask
        self._ask_size = ask_size

    def message(self) -> Message:
        symbol, venue = self._quoter.symbol, self._quoter.mic
        return Quote(
            symbol, venue, self._bid, self._bid_size, self._ask, self._ask_size, self.time_ns
        )

    def write(self, out: RecordWriter) -> None:
        names = self._quoter.names
        out.quote(self.time_ns, names, self._bid, self._bid_size, self._ask, self._ask_size)


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class OrderDraft(Draft):
    """A maker's limit order. `side` and `tif` are a record's codes."""

    def __init__(
        self, time_ns: i64, sent: SentOrder, side: i64, qty: i64, price: i64, tif: i64
    ) -> None:
        self.time_ns = time_ns
        self._sent = sent
        self._side = side
        self._qty = qty
        self._price = price
        self._tif = tif

    def message(self) -> Message:
        sender, side, tif = self._sent.sender, _SIDES[self._side], _TIFS[self._tif]
        id, qty, price = self._sent.id, self._qty, self._price
        return Order(sender.symbol, id, side, qty, price, sender.user, self.time_ns, tif)

    def write(self, out: RecordWriter) -> None:
        out.order(self.time_ns, self._sent.names, self._side, self._qty, self._price, self._tif)


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class CancelDraft(Draft):
    """The cancel of a maker's order."""

    def __init__(self, time_ns: i64, sent: SentOrder) -> None:
        self.time_ns = time_ns
        self._sent = sent

    def message(self) -> Message:
        sender = self._sent.sender
        return Cancel(sender.symbol, self._sent.id, sender.user, self.time_ns)

    def write(self, out: RecordWriter) -> None:
        out.cancel(self.time_ns, self._sent.names)

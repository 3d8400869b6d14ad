"""Turns the messages of IEX's own feeds into ours.

TOPS and DEEP give IEX's quote, as that of the away venue IEXG, and its trades as sales. DEEP+ has
every displayed order, and is replayed as history.
"""

from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.transport import DEEP_PLUS, MalformedSegment
from slackwater.marketdata.readers.cells import tidy_symbol
from slackwater.marketdata.readers.itch import MAX_ROUND_LOT
from slackwater.marketdata.readers.lobster import UNKNOWN_CANCEL
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import BUY, SELL, UNKNOWN_SIDE, OrderFlow, order_price
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.taq import MAX_SIZE, ROUND_LOT
from slackwater.messages import MAX_QTY, Quote, Sale, SetSymbol, Status
from slackwater.records.writer import RecordWriter
from slackwater.times import MAX_TIME_NS, SECOND

VENUE: Final = "IEXG"
PROTOCOLS: Final = {0x8002: "TOPS", 0x8003: "TOPS", 0x8004: "DEEP", DEEP_PLUS: "DEEP+"}

_PRICE_UNIT: Final = 100  # a ten-thousandth of a dollar
_AUCTION: Final = 0x08  # a trade's flag
_OfOrders = (
    wire.AddOrder | wire.ModifyOrder | wire.DeleteOrder | wire.OrderExecuted | wire.ClearBook
)
_USED: Final = (
    wire.Directory | wire.TradingStatus | wire.ShortSaleTest | wire.Trade
    | wire.Quote | wire.BuyLevel | wire.SellLevel
)  # fmt: skip


class _Symbol:
    def __init__(self, name: str, source: Source) -> None:
        self.name = name
        self.round_lot = ROUND_LOT
        self.levels: dict[int, dict[int, int]] = {BUY: {}, SELL: {}}  # DEEP's shares, by price
        self.quote = (0, 0, 0, 0)
        self.flow = OrderFlow(f"iex-{name}", name, True, source)

    def best(self, sign: int) -> tuple[int, int]:
        """Returns the best price at or above which a round lot is displayed, and those shares."""
        levels = self.levels[sign]
        shares = 0
        for price in sorted(levels, reverse=sign == BUY):
            shares += levels[price]
            if shares >= self.round_lot:
                return price, shares
        return 0, 0


class IexMessages:
    """Reads one capture's messages. Their times step back here and there, and are held level."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._wanted = frozenset(options.symbols)
        self._symbols: dict[str, _Symbol | None] = {}  # None if it is not wanted
        self._time_ns = 0

    def read(self, protocol: int, content: bytes, batch: RecordWriter) -> None:
        """Reads one message of a segment."""
        try:
            message = wire.decode(content)
        except MalformedSegment as error:
            raise InputError(str(error)) from None
        if protocol == DEEP_PLUS and isinstance(message, _OfOrders):
            self._read_order(message, batch)
            return
        if not isinstance(message, _USED):
            self._source.skipped["of types that change no quote"] += 1
            return
        symbol = self._symbol(message.symbol, message.time)
        if symbol is None:
            return
        name, time_ns = symbol.name, self._time_ns
        if isinstance(message, wire.Quote):
            bid = _side(message.bid, message.bid_size)
            self._quote(symbol, bid, _side(message.ask, message.ask_size), batch)
        elif isinstance(message, wire.BuyLevel | wire.SellLevel):
            levels = symbol.levels[BUY if isinstance(message, wire.BuyLevel) else SELL]
            if message.size:
                levels[_price(message.price)] = message.size
            else:
                levels.pop(message.price * _PRICE_UNIT, None)
            if message.flags & 1:  # the event is complete
                self._quote(symbol, symbol.best(BUY), symbol.best(SELL), batch)
        elif isinstance(message, wire.Trade):
            price = _price(message.price)
            size = 0 if message.flags & _AUCTION else min(message.size, MAX_SIZE)
            if protocol == DEEP_PLUS and size:
                symbol.flow.execute_hidden(UNKNOWN_SIDE, price, size, time_ns, batch)
            else:
                batch.append(Sale(name, price, time_ns, size))
        elif isinstance(message, wire.TradingStatus):
            symbol.flow.halt(message.flags != ord("T"), time_ns, batch)
        elif isinstance(message, wire.ShortSaleTest):
            batch.append(Status(name, short_restricted=bool(message.flags), time=time_ns))
        else:
            symbol.round_lot = min(message.round_lot, MAX_ROUND_LOT) or ROUND_LOT
            prev_close = _price(message.prev_close) if message.prev_close else None
            batch.append(SetSymbol(name, symbol.round_lot, prev_close, time=time_ns))

    def restart(self) -> None:
        """Forgets the price levels, since a feed that has restarted begins with none."""
        for symbol in self._symbols.values():
            if symbol is not None:
                symbol.levels = {BUY: {}, SELL: {}}

    def _symbol(self, text: str, time_ns: int) -> _Symbol | None:
        """Takes a message's time, and returns its symbol, or None having skipped it."""
        if not SECOND * SECOND <= time_ns < MAX_TIME_NS:
            raise InputError(f"{time_ns} is not a time in nanoseconds")
        self._time_ns = max(self._time_ns, time_ns)
        if text not in self._symbols:
            name = tidy_symbol(text)
            is_wanted = not self._wanted or name in self._wanted
            self._symbols[text] = _Symbol(name, self._source) if is_wanted else None
        if self._symbols[text] is None:
            self._source.skipped["of other symbols"] += 1
        return self._symbols[text]

    def _quote(
        self, symbol: _Symbol, bid: tuple[int, int], ask: tuple[int, int], batch: RecordWriter
    ) -> None:
        quote = (bid[0], min(bid[1], MAX_SIZE), ask[0], min(ask[1], MAX_SIZE))
        if quote != symbol.quote:
            symbol.quote = quote
            batch.append(Quote(symbol.name, VENUE, *quote, self._time_ns))

    def _read_order(self, message: _OfOrders, batch: RecordWriter) -> None:
        symbol = self._symbol(message.symbol, message.time)
        if symbol is None:
            return
        flow, time_ns = symbol.flow, self._time_ns
        if isinstance(message, wire.ClearBook):
            flow.clear(time_ns, batch)
            return
        id = str(message.order_id)
        order = flow.orders.get(id)
        if isinstance(message, wire.AddOrder):
            sign = BUY if message.flags == ord("8") else SELL
            flow.add(id, sign, _price(message.price), message.size, time_ns, batch)
        elif isinstance(message, wire.OrderExecuted):
            price = _price(message.price)
            sign = flow.side_at(price) if order is None else order.sign
            if sign == UNKNOWN_SIDE:
                flow.execute_hidden(sign, price, message.size, time_ns, batch)
            else:
                flow.execute(id, sign, price, message.size, time_ns, batch)
        elif order is None:
            self._source.skipped[UNKNOWN_CANCEL] += 1
        elif isinstance(message, wire.DeleteOrder) or not message.size:
            flow.cut(order, MAX_QTY, time_ns, batch)
        elif message.flags & 1:  # it keeps its place
            flow.modify(order, _price(message.price), message.size, time_ns, batch)
        else:
            flow.add(id, order.sign, _price(message.price), message.size, time_ns, batch)


def _price(price: int) -> int:
    return order_price(price * _PRICE_UNIT)


def _side(price: int, size: int) -> tuple[int, int]:
    return (_price(price), size) if price and size else (0, 0)

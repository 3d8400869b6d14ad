"""Modelled takers, for data that has away quotes but no orders that would take a resting one.

A taker is an IOC that reaches the exchange together with the trade or quote behind it. It waits in
the speed bump as any order does, while that quote and the later ones pass, so a D-Limit order or a
peg may have gone when it gets to the book. A taker is sent only if some order may be within its
price. Prices here are signed for the resting order: higher is more aggressive on either side.
"""
# Compiled with mypyc.

from typing import Any, Final

from slackwater import events, messages
from slackwater.lots import round_lot_of
from slackwater.messages import MAX_QTY
from slackwater.prices import CENT, DOLLAR
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.research.studies.quotes import Nbbo
from slackwater.signals.core import DEFAULT_ROUND_LOT
from slackwater.signals.quotes import BestQuote, VenueQuote

TAKER: Final = "modelled-taker"

_FROM_TRADES: Final = (
    "each trade in the data sends an IOC of its size and price, on the side that the away midpoint "
    "suggests or, at the midpoint, the last tick. On the other side it takes only better prices"
)
_FROM_QUOTES: Final = (
    "when an away venue's new quote reaches or crosses a resting order's price, an IOC of that "
    "quote's new shares comes for the order"
)
_NO_QUEUE: Final = (
    ". The whole trade comes here, ahead of the away venues' queues at that price, so fills at the "
    "touch are too many"
)
MODELS: Final[dict[str, str]] = {
    "trades": _FROM_TRADES + _NO_QUEUE,
    "trades_through": "each trade in the data sends IOCs of its size that take only orders at "
    "better prices than the trade's. That is the back of every away queue, so fills are too few",
    "quotes": _FROM_QUOTES + ". No one trades at a price that holds, so fills are too few and "
    "nearly all adverse, and pegs are hardly ever filled",
    "trades_and_quotes": _FROM_TRADES + _NO_QUEUE + ". Also, " + _FROM_QUOTES,
    "none": "no takers are added, so only the data's own orders and other strategies take",
}
"""What each model assumes."""

_Order: Final[Any] = messages.Order
_Trade: Final[Any] = events.Trade
_NOWHERE: Final = -4_000_000_000_000
_ANYWHERE: Final = 4_000_000_000_000


class _RestingSide:
    """The orders that may be resting on one side of a symbol, and the furthest limit among them."""

    def __init__(self, sign: int) -> None:
        self.sign = sign
        self.pegs = 0
        self._limits: dict[int, int] = {}  # how many orders have each
        self._furthest: int = _NOWHERE
        self._is_stale = False

    def count(self, order: "_Resting", change: int) -> None:
        if order.is_peg:
            self.pegs += change
            return
        total = self._limits.get(order.limit, 0) + change
        if total:
            self._limits[order.limit] = total
            self._furthest = max(self._furthest, order.limit)
        else:
            del self._limits[order.limit]
            self._is_stale = self._is_stale or order.limit == self._furthest

    def furthest(self, peg_price: int) -> int:
        """Returns the furthest price at which an order may rest, if pegs go as far as this one."""
        if self._is_stale:
            self._furthest = max(self._limits) if self._limits else _NOWHERE
            self._is_stale = False
        return max(self._furthest, peg_price) if self.pegs else self._furthest


class _Resting:
    """An order that has reached the exchange and is not known to have ended.

    Its limit is the furthest that it has or has asked for.
    """

    def __init__(self, side: _RestingSide, limit: int, is_peg: bool, qty: int) -> None:
        self.side = side
        self.limit = limit
        self.is_peg = is_peg
        self.qty = qty
        self.filled = 0
        self.is_accepted = False
        self.unanswered_replaces = 0

    def move(self, limit: int) -> None:
        self.side.count(self, -1)
        self.limit = limit
        self.side.count(self, 1)


class _Symbol:
    """One symbol's away quotes as they reach the exchange, its last trades and its orders."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.away = Nbbo(DEFAULT_ROUND_LOT)
        self.in_pilot = False
        self.half_penny = False
        self.has_rested_today = False
        self.has_traded_today = False
        self.last_price = 0
        self.last_tick = 0  # +1 if the last change of price was up, and -1 if it was down
        self.bids = _RestingSide(1)
        self.asks = _RestingSide(-1)

    def on_tick(self, price: int) -> int:
        """Rounds a signed price up to the tick."""
        usual = CENT // 2 if self.half_penny else CENT
        tick = 5 * CENT if self.in_pilot else usual if abs(price) >= DOLLAR else CENT // 100
        return price + -price % tick

    def double_midpoint(self) -> int:
        return self.away.bid.price + self.away.ask.price if self.away.is_orderly() else 0


class Takers:
    """Follows the messages that reach the exchange and the events that leave it, and adds takers.

    With `may_switch`, the model `quotes` gives way to `trades` at the first trade that has a size.
    With `may_stop`, any model gives way to `none` at the first historical user.
    """

    def __init__(self, model: str, may_switch: bool, may_stop: bool) -> None:
        self.model = model
        self.switched_ns = 0
        self.stopped_ns = 0
        self.sent = 0
        self.untraded: list[tuple[str, int]] = []  # see `end_day`
        self.was_quiet = False  # the last message was a quote that left the away NBBO as it was
        self._may_switch = may_switch
        self._may_stop = may_stop
        self._from_quotes = "quotes" in model
        self._from_trades = "trades" in model
        self._symbols: dict[str, _Symbol] = {}
        self._by_name: NameIndex[_Symbol] = NameIndex()
        self._orders: dict[tuple[str, str], _Resting] = {}
        self._new: list[Any] = []
        self._day_ns = 0  # any time of the present day

    def follow_quote(self, quote: RecordReader) -> list[Any]:
        """Takes the next message, and returns the takers that it causes until the next call."""
        if self._new:
            self._new = []
        if self.stopped_ns:
            return self._new
        symbol = self._by_name.get(quote.data, quote.symbol_at, quote.user_at)
        if symbol is None:
            symbol = self._symbol(quote.symbol)
            self._by_name.put(quote.data, quote.symbol_at, quote.user_at, symbol)
        away = symbol.away
        index = away.index_of(quote)
        if self._from_quotes and len(self._orders):
            shares = _new_shares(away.ask.quotes[index], quote.ask, quote.ask_size, away.round_lot)
            self._cross(symbol, symbol.bids, quote.ask, shares, quote.time)
            shares = _new_shares(away.bid.quotes[index], quote.bid, quote.bid_size, away.round_lot)
            self._cross(symbol, symbol.asks, -quote.bid, shares, quote.time)
        away.take(index, quote)
        self.was_quiet = _is_unchanged(away.bid) and _is_unchanged(away.ask)
        return self._new

    def follow(self, message: Any) -> list[Any]:
        """Does as `follow_quote`, for any other message."""
        if self._new:
            self._new = []
        self.was_quiet = False
        kind = type(message)
        if self.stopped_ns:
            return self._new
        if kind is _Order:
            self._take_order(message)
        elif kind is messages.Replace:
            order = self._orders.get((message.user, message.id))
            if order is not None:
                order.unanswered_replaces += 1
                if message.price is not None:
                    order.move(max(order.limit, order.side.sign * message.price))
        elif kind is messages.Sale and message.qty:
            self._take_trade(self._symbol(message.symbol), message.price, message.qty, message.time)
        elif kind is messages.SetUser and message.historical and self._may_stop:
            self.stopped_ns = message.time
        elif kind is messages.SetSymbol:
            symbol = self._symbol(message.symbol)
            symbol.away.change_round_lot(round_lot_of(message) or symbol.away.round_lot)
            if message.tick_pilot_group is not None:
                symbol.in_pilot = message.tick_pilot_group > 0
            if message.half_penny is not None:
                symbol.half_penny = message.half_penny
        return self._new

    def has_orders(self) -> bool:
        """Whether any order may be resting, or queued for the open."""
        return len(self._orders) > 0

    def begin_day(self, time_ns: int) -> None:
        """Drops the away quotes, which lapse at midnight."""
        self.end_day()
        self._day_ns = time_ns
        for symbol in self._symbols.values():
            symbol.away = Nbbo(symbol.away.round_lot)

    def end_day(self) -> None:
        """Adds to `untraded` each symbol whose orders waited for trades, and got none all day."""
        needs_trades = not self._from_quotes and not self.stopped_ns
        for symbol in self._symbols.values():
            if needs_trades and symbol.has_rested_today and not symbol.has_traded_today:
                self.untraded.append((symbol.name, self._day_ns))
            symbol.has_rested_today = symbol.has_traded_today = False

    def hear(self, reports: list[Any]) -> None:
        """Forgets the orders that have ended, and the limits that they have left."""
        for event in reports:
            kind = type(event)
            if kind is _Trade:
                self._fill((event.buy_user, event.buy), event.qty)
                self._fill((event.sell_user, event.sell), event.qty)
            elif hasattr(event, "id"):
                self._take_report(event, (event.user, event.id))

    def _take_report(self, event: Any, key: tuple[str, str]) -> None:
        order = self._orders.get(key)
        if order is None:
            return
        kind = type(event)
        if kind is events.Canceled or (kind is events.Rejected and not order.is_accepted):
            order.side.count(self._orders.pop(key), -1)
        elif kind is events.Accepted:
            order.is_accepted = True
        elif kind is events.Routed:
            self._fill(key, event.qty)
        elif kind is events.CancelRejected and event.request == "replace":
            order.unanswered_replaces = max(0, order.unanswered_replaces - 1)
        elif kind is events.Replaced or kind is events.Restated:
            order.qty = event.qty if kind is events.Replaced else event.qty + order.filled
            if kind is events.Replaced:
                order.unanswered_replaces = max(0, order.unanswered_replaces - 1)
                if event.price is not None and not order.unanswered_replaces:
                    order.move(order.side.sign * event.price)

    def _fill(self, key: tuple[str, str], qty: int) -> None:
        order = self._orders.get(key)
        if order is not None:
            order.filled += qty
            if order.filled >= order.qty:
                order.side.count(self._orders.pop(key), -1)

    def _take_order(self, message: Any) -> None:
        key = (message.user, message.id)
        if message.tif in ("ioc", "fok") or key in self._orders:
            return
        symbol = self._symbol(message.symbol)
        symbol.has_rested_today = True
        side = symbol.bids if message.side == "buy" else symbol.asks
        limit: int = _NOWHERE if message.price is None else side.sign * message.price
        is_peg = "peg" in message.kind
        if message.kind == "market_peg":  # it may rest beyond the midpoint, as far as its limit
            is_peg, limit = False, _ANYWHERE if message.price is None else limit
        order = self._orders[key] = _Resting(side, limit, is_peg, message.qty)
        side.count(order, 1)

    def _cross(
        self, symbol: _Symbol, side: _RestingSide, price: int, qty: int, time_ns: int
    ) -> None:
        """Sends a taker for a venue's new shares, if they reach an order.

        A peg's price counts as the midpoint before the quote.
        """
        double_midpoint = symbol.double_midpoint()
        peg_price = side.sign * double_midpoint // 2 if double_midpoint else _NOWHERE
        if qty > 0 and price <= side.furthest(peg_price):
            self._send(symbol, side, symbol.on_tick(price), qty, time_ns, "limit")

    def _take_trade(self, symbol: _Symbol, price: int, qty: int, time_ns: int) -> None:
        symbol.has_traded_today = True
        if self._may_switch:
            self._may_switch, self._from_quotes, self._from_trades = False, False, True
            self.model, self.switched_ns = "trades", time_ns
        if not self._from_trades:
            return
        if symbol.last_price and price != symbol.last_price:
            symbol.last_tick = 1 if price > symbol.last_price else -1
        symbol.last_price = price
        double_midpoint = symbol.double_midpoint()
        is_at_midpoint = 2 * price == double_midpoint
        taker_sign = symbol.last_tick
        if double_midpoint and not is_at_midpoint:
            taker_sign = 1 if 2 * price > double_midpoint else -1
        for side in (symbol.bids, symbol.asks):
            signed = side.sign * price
            was_taken = taker_sign != side.sign and self.model != "trades_through"
            limit, kind = symbol.on_tick(signed if was_taken else signed + 1), "limit"
            if was_taken and is_at_midpoint and limit != signed:
                limit, kind = -symbol.on_tick(-signed), "midpoint_peg"  # no limit order can say it
            if limit and limit <= side.furthest(_ANYWHERE):
                self._send(symbol, side, limit, qty, time_ns, kind)

    def _send(
        self, symbol: _Symbol, side: _RestingSide, limit: int, qty: int, time_ns: int, kind: str
    ) -> None:
        if not limit:
            return
        self.sent += 1
        id, name = f"t{self.sent}", "sell" if side.sign > 0 else "buy"
        self._new.append(
            _Order(
                symbol.name, id, name, min(qty, MAX_QTY), abs(limit), TAKER, time_ns, "ioc", kind
            )
        )

    def _symbol(self, name: str) -> _Symbol:
        symbol = self._symbols.get(name)
        if symbol is None:
            symbol = self._symbols[name] = _Symbol(name)
        return symbol


def _new_shares(old: VenueQuote, price: int, size: int, round_lot: int) -> int:
    """Returns the protected shares that one side of a venue's quote has and its last had not."""
    if not price or size < round_lot:
        return 0
    return size - old.size if price == old.price else size


def _is_unchanged(best: BestQuote) -> bool:
    return best.price == best.previous_price and best.size == best.previous_size

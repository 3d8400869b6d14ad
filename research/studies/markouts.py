"""Measures the markout of every fill in one run, against the NBBO midpoint some time later.

A markout is what the order gained: the later midpoint less the price for a buy, the reverse for a
sell. While the NBBO is crossed or one-sided, the day's last midpoint stands. A fill is left out of
a horizon that passes the end of the tape or finds no midpoint. Only open orders and the fills of
the longest horizon are kept.
"""
# Compiled with mypyc.

from collections import deque
from typing import Any, Final, assert_never

from slackwater.events import (
    Accepted,
    Auction,
    Book,
    Broken,
    Canceled,
    CancelRejected,
    Event,
    Official,
    Rejected,
    Replaced,
    Restated,
    Risk,
    Routed,
    Signal,
    StatusChanged,
    Trade,
)
from slackwater.feed import AwayQuote, FeedItem, Listing, Phase, Top
from slackwater.messages import GatewayReject, Message, Order
from slackwater.research.simulator import Simulator
from slackwater.research.studies.markout_errors import Blocks
from slackwater.research.studies.quotes import Nbbo
from slackwater.signals.core import DEFAULT_ROUND_LOT
from slackwater.times import MILLISECOND, SECOND

HORIZONS_NS: Final[tuple[int, ...]] = (
    MILLISECOND,
    10 * MILLISECOND,
    100 * MILLISECOND,
    SECOND,
    10 * SECOND,
)
HAS_GUARD: Final[dict[str, bool]] = {
    "limit": False,
    "market": False,
    "d_limit": False,
    "midpoint_peg": False,
    "primary_peg": True,
    "discretionary_peg": True,
    "corporate_peg": False,
    "offset_peg": False,
    "market_peg": False,
}
"""For every order kind, whether the order's `guard` chooses its signal, and so splits its row."""
_RETAIL_ROWS: Final = {"retail": "retail", "provider": "retail_provider"}
_OWN_QUOTE: Final = ""  # no venue has this name


class MarkoutSums:
    """The markouts at one horizon. Money is in millionths of a dollar, doubled to keep it whole."""

    def __init__(self, horizon_ns: int) -> None:
        self.fills = 0
        self.shares = 0
        self.double_gain = 0
        self.double_value = 0
        self.blocks = Blocks(horizon_ns)


class FillGroup:
    """The fills of one order kind in one role, resting or taking, and their markouts."""

    def __init__(self) -> None:
        self.fills = 0
        self.shares = 0
        self.markouts = [MarkoutSums(horizon_ns) for horizon_ns in HORIZONS_NS]


class MarkoutTally:
    """The figures of one run, with its fills by role and kind. The kind `all` sums a role."""

    def __init__(self) -> None:
        self.groups: dict[tuple[str, str], FillGroup] = {}
        self.trades = 0
        self.shares = 0
        self.rejected = 0
        self.broken = 0  # trades that were counted, and later broken
        self.flags = 0  # how many times a signal came on
        self.users: set[str] = set()  # all who had an order answered, counted or not

    def group(self, role: str, kind: str) -> FillGroup:
        """Returns a group, which is empty at first."""
        if (role, kind) not in self.groups:
            self.groups[role, kind] = FillGroup()
        return self.groups[role, kind]

    def stored(self) -> Any:
        """Returns the figures as plain values, which another process can take."""
        groups = {
            key: (group.fills, group.shares, [_stored(sums) for sums in group.markouts])
            for key, group in self.groups.items()
        }
        return self.trades, self.shares, self.rejected, self.broken, self.flags, self.users, groups

    def add(self, stored: Any) -> None:
        """Adds what `stored` gave for other symbols."""
        trades, shares, rejected, broken, flags, users, groups = stored
        self.trades += trades
        self.shares += shares
        self.rejected += rejected
        self.broken += broken
        self.flags += flags
        self.users |= users
        for (role, kind), (fills, shares, markouts) in groups.items():
            group = self.group(role, kind)
            group.fills += fills
            group.shares += shares
            for sums, more in zip(group.markouts, markouts, strict=True):
                _add_stored(sums, *more)


def _stored(sums: MarkoutSums) -> Any:
    blocks = (sums.blocks.bits, sums.blocks.sums)
    return sums.fills, sums.shares, sums.double_gain, sums.double_value, blocks


def _add_stored(
    sums: MarkoutSums, fills: int, shares: int, double_gain: int, double_value: int, blocks: Any
) -> None:
    sums.fills += fills
    sums.shares += shares
    sums.double_gain += double_gain
    sums.double_value += double_value
    sums.blocks.add_all(*blocks)


class _Fill:
    def __init__(
        self, groups: list[FillGroup], time_ns: int, sign: int, price: int, qty: int
    ) -> None:
        self.groups = groups
        self.time_ns = time_ns
        self.sign = sign
        self.price = price
        self.qty = qty


class _OpenOrder:
    def __init__(self, kind: str, qty: int) -> None:
        self.kind = kind
        self.qty = qty
        self.filled = 0


class _SymbolMarkouts:
    """One symbol's midpoint, and for each horizon the fills that have not yet reached it."""

    def __init__(self) -> None:
        self.nbbo = Nbbo(DEFAULT_ROUND_LOT)
        self.double_midpoint = 0
        self.unmeasured: list[deque[_Fill]] = [deque() for _ in HORIZONS_NS]
        self.unmeasured_count = 0

    def measure_before(self, time_ns: int) -> None:
        """Measures the fills whose horizon came before this time.

        Call it before the midpoint moves.
        """
        if not self.unmeasured_count:
            return
        for place, fills in enumerate(self.unmeasured):
            while fills and fills[0].time_ns + HORIZONS_NS[place] < time_ns:
                fill = fills.popleft()
                self.unmeasured_count -= 1
                if not self.double_midpoint:
                    continue
                double_gain = fill.sign * (self.double_midpoint - 2 * fill.price) * fill.qty
                for group in fill.groups:
                    markout = group.markouts[place]
                    markout.fills += 1
                    markout.shares += fill.qty
                    markout.double_gain += double_gain
                    markout.blocks.add(fill.time_ns, double_gain, fill.qty)
                    markout.double_value += 2 * fill.price * fill.qty

    def quote(self, venue: str, item: AwayQuote | Top) -> None:
        self.nbbo.quote(venue, item.bid, item.bid_size, item.ask, item.ask_size)
        if self.nbbo.is_orderly():
            self.double_midpoint = self.nbbo.bid.price + self.nbbo.ask.price


def kind_of(order: Order) -> str:
    """Returns the name of the report's row in which an order's fills are counted."""
    if order.retail:
        return _RETAIL_ROWS[order.retail]
    if HAS_GUARD[order.kind] and order.guard != "instability":
        return f"{order.kind}_{order.guard}"
    if order.kind == "limit" and order.max_floor is not None and order.max_floor < order.qty:
        return "reserve" if order.max_floor else "non_displayed_limit"
    return order.kind


class MarkoutRun:
    """An exchange, and the tally of its fills. If there are `users`, only their orders count."""

    def __init__(self, users: tuple[str, ...] = ()) -> None:
        self.exchange = Simulator(True)
        self.tally = MarkoutTally()
        self.ignored_symbols: set[str] = set()
        self._users = frozenset(users)
        self._unanswered: dict[tuple[str, str, str], list[str]] = {}
        self._open: dict[tuple[str, str, str], _OpenOrder] = {}
        self._symbols: dict[str, _SymbolMarkouts] = {}

    def run(self, messages: list[Message]) -> None:
        """Runs the next part of the tape."""
        for message in messages:
            if self.ignored_symbols and getattr(message, "symbol", None) in self.ignored_symbols:
                continue
            if type(message) is Order:
                key = (message.symbol, message.user, message.id)
                self._unanswered.setdefault(key, []).append(kind_of(message))
            elif type(message) is GatewayReject and message.request == "order":
                key = (message.symbol, message.user, message.id)
                self._unanswered.setdefault(key, []).append("")
        self._take(self.exchange.run(messages))

    def finish(self) -> None:
        """Ends the tape, and measures the fills whose horizon it reached."""
        self._take(self.exchange.finish())
        for symbol in self._symbols.values():
            symbol.measure_before(self.exchange.sequencer.now_ns + 1)

    def _take(self, events: list[Event]) -> None:
        for event in events:
            if event.symbol not in self.ignored_symbols:
                self._take_event(event)
        for item in self.exchange.take_feed():
            self._take_item(item)

    def _take_event(self, event: Event) -> None:
        if isinstance(event, Trade):
            if self._counts(event.buy_user) or self._counts(event.sell_user):
                self.tally.trades += 1
                self.tally.shares += event.qty
            self._take_fill(event, 1, (event.symbol, event.buy_user, event.buy))
            self._take_fill(event, -1, (event.symbol, event.sell_user, event.sell))
        elif isinstance(event, Accepted):
            key = (event.symbol, event.user, event.id)
            self._open[key] = _OpenOrder(self._answer(key), event.qty)
        elif isinstance(event, Canceled):
            del self._open[event.symbol, event.user, event.id]
        elif isinstance(event, Rejected):
            if event.reason != "unknown_trade":  # that answers a break, and no order
                self.tally.rejected += self._counts(event.user)
                self._answer((event.symbol, event.user, event.id))
        elif isinstance(event, Replaced):
            order = self._open[event.symbol, event.user, event.id]
            order.qty = event.qty - order.filled
        elif isinstance(event, Restated):
            self._open[event.symbol, event.user, event.id].qty = event.qty
        elif isinstance(event, Routed):
            self._reduce((event.symbol, event.user, event.id), event.qty)
        elif isinstance(event, Signal):
            self.tally.flags += event.on
        elif isinstance(event, Broken):
            self.tally.broken += self._counts(event.buy_user) or self._counts(event.sell_user)
        elif not isinstance(event, (CancelRejected, Book, Auction, Official, StatusChanged, Risk)):
            assert_never(event)  # those change no order

    def _counts(self, user: str) -> bool:
        return not self._users or user in self._users

    def _answer(self, key: tuple[str, str, str]) -> str:
        """Returns the kind of the order that an event answers.

        Orders that share an id go in turn. An `execution` makes limit orders of its own.
        """
        self.tally.users.add(key[1])
        kinds = self._unanswered.get(key)
        if kinds is None:
            return "limit"
        if len(kinds) == 1:
            del self._unanswered[key]
        return kinds.pop(0)

    def _reduce(self, key: tuple[str, str, str], qty: int) -> str:
        order = self._open[key]
        order.qty -= qty
        order.filled += qty
        if not order.qty:
            del self._open[key]
        return order.kind

    def _take_fill(self, trade: Trade, sign: int, key: tuple[str, str, str]) -> None:
        role = "taking" if trade.taker == ("buy" if sign > 0 else "sell") else "resting"
        kind = self._reduce(key, trade.qty)
        if not self._counts(key[1]):
            return
        if "auction" in trade.conditions:
            kind = "auction"
        groups = [self.tally.group(role, kind), self.tally.group(role, "all")]
        for group in groups:
            group.fills += 1
            group.shares += trade.qty
        fill = _Fill(groups, trade.time, sign, trade.price, trade.qty)
        symbol = self._symbol(trade.symbol)
        for fills in symbol.unmeasured:
            fills.append(fill)
        symbol.unmeasured_count += len(HORIZONS_NS)

    def _take_item(self, item: FeedItem) -> None:
        if isinstance(item, Phase):
            if item.new_day:
                for symbol in self._symbols.values():
                    symbol.measure_before(item.time)
                    symbol.nbbo = Nbbo(symbol.nbbo.round_lot)
                    symbol.double_midpoint = 0
            return
        symbol = self._symbol(item.symbol)
        symbol.measure_before(item.time)
        if isinstance(item, AwayQuote):
            symbol.quote(item.venue, item)
        elif isinstance(item, Top):
            symbol.quote(_OWN_QUOTE, item)
        elif isinstance(item, Listing):
            symbol.nbbo.change_round_lot(item.round_lot)

    def _symbol(self, name: str) -> _SymbolMarkouts:
        if name not in self._symbols:
            self._symbols[name] = _SymbolMarkouts()
        return self._symbols[name]

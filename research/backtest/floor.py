"""Tells strategies what the exchange put out, in order of exchange time.

All the traders share one board, and hear each thing in turn, so no strategy can see the board ahead
of what it has heard. At one instant the order is: reports, feed items, last sales, then timers.
"""
# Compiled with mypyc.

from collections import deque
from typing import Any, Final

from slackwater import events, feed
from slackwater.errors import InputError
from slackwater.records.decoder import output_of
from slackwater.records.layouts import (
    AWAY_QUOTE,
    GENERAL,
    LEVEL,
    PRINT,
    QUOTE_SIDES,
    SIGNAL,
    TOP,
    TRADE,
)
from slackwater.records.names import NameSet, id_start, user_start
from slackwater.records.reader import RecordReader
from slackwater.records.writer import encode
from slackwater.research.backtest import notices
from slackwater.research.backtest.board import RESIZED, UNCHANGED, Board, SymbolView
from slackwater.research.backtest.ledger import Ledger
from slackwater.research.backtest.trader import Outbox, Trader
from slackwater.research.backtest.units import decimal_of, price_or_none
from slackwater.times import NEVER

_QUOTE_SIDES: Final[list[str]] = list(QUOTE_SIDES)
_BID: Final[int] = QUOTE_SIDES.index("bid")

# Compiled code finds a Final name without a look-up.
_Routed: Final[Any] = events.Routed
_Trade: Final[Any] = events.Trade
_Broken: Final[Any] = events.Broken
_Depth: Final[Any] = notices.Depth
_PublicTrade: Final[Any] = notices.PublicTrade


class Floor:
    """The traders of one run, with their board, ledger and outbox."""

    def __init__(self, fees: Any, sample_ns: int, is_live: bool) -> None:
        self.board = Board()
        self.ledger = Ledger(sample_ns, not is_live)
        self.outbox = Outbox()
        self.traders: list[Trader] = []
        self.timers_end_ns: int = NEVER  # no later timer fires
        self.time_ns = 0
        self.recorded_marks: deque[tuple[int, str, int]] = deque()  # those still to come
        self._fees = fees
        self._is_live = is_live
        self._by_user: dict[str, Trader] = {}
        self._users = NameSet()

    def add_trader(self, name: str) -> Trader:
        """Adds a trader, whose user has this name."""
        trader = Trader(name, self.board, self.ledger, self.outbox, self._fees)
        self.traders.append(trader)
        self._by_user[name] = trader
        self._users.add(name)
        return trader

    def start(self, time_ns: int) -> None:
        """Calls each `on_start`."""
        self.time_ns = time_ns
        for trader in self.traders:
            trader.heard_ns = time_ns
            if trader.on_start is not None:
                trader.on_start()

    def end(self, time_ns: int) -> None:
        """Calls each `on_end`. What it sends goes nowhere."""
        for trader in self.traders:
            trader.heard_ns = max(trader.heard_ns, time_ns)
            trader.is_stopped = True
            if trader.on_end is not None:
                trader.on_end()

    def next_timer_ns(self) -> int:
        """Returns the exchange time of the first timer that will fire, or NEVER."""
        due_ns: int = NEVER
        for trader in self.traders:
            due_ns = min(due_ns, trader.next_timer_ns)
        return due_ns if due_ns <= self.timers_end_ns else NEVER

    def fire_timer(self) -> None:
        """Fires the first timer."""
        first = self.traders[0]
        for trader in self.traders:
            if trader.next_timer_ns < first.next_timer_ns:
                first = trader
        self.take_marks(first.next_timer_ns)
        first.fire_timer()

    def take_marks(self, until_ns: int) -> None:
        """Revalues positions at the recorded books' midpoints, up to this time."""
        marks = self.recorded_marks
        while len(marks) and marks[0][0] <= until_ns:
            time_ns, symbol, double_mark = marks.popleft()
            view = self.board.view(symbol)
            view.has_recorded_mark = True
            if not (view.away_bid and view.away_ask):
                old_mark, was_midpoint = view.double_mark, view.has_midpoint
                view.double_mark, view.has_midpoint = double_mark, True
                self.time_ns = max(self.time_ns, time_ns)
                self.ledger.revalue(view, old_mark, was_midpoint, time_ns)

    def deliver(self, reports: bytes, items: bytes, sales: list[Any]) -> None:
        """Tells the strategies of events, feed items and `Sale` messages, each in order."""
        report, item = RecordReader(reports), RecordReader(items)
        sale_place = 0
        report_ns, item_ns, sale_ns = _next_ns(report), _next_ns(item), _time_at(sales, 0)
        while True:
            time_ns = min(report_ns, min(item_ns, sale_ns))
            if time_ns == NEVER:
                return
            while self.next_timer_ns() < time_ns:
                self.fire_timer()
            self.take_marks(time_ns)
            self.time_ns = max(self.time_ns, time_ns)
            if report_ns == time_ns:
                if self._may_be_ours(report):
                    self._take_event(output_of(report), time_ns)
                report_ns = _next_ns(report)
            elif item_ns == time_ns:
                self._take_item(item, time_ns)
                item_ns = _next_ns(item)
            else:
                self._take_trade(sales[sale_place], time_ns, True)
                sale_place += 1
                sale_ns = _time_at(sales, sale_place)

    def _may_be_ours(self, event: RecordReader) -> bool:
        data = event.data
        if event.type == GENERAL or self._users.holds(data, event.user_at, event.id_at):
            return True
        seller_at = event.names_end
        return event.type == TRADE and self._users.holds(
            data, user_start(data, seller_at), id_start(data, seller_at)
        )

    def load(self, books: list[Any]) -> None:
        """Takes a live feed's snapshot, as `market.Book`s, in place of what the board shows."""
        for book in books:
            view = self.board.view(book.symbol)
            view.begin_day()
            snapshot = book.picture()
            view.book.bids, view.book.asks = dict(snapshot.bids), dict(snapshot.asks)
            view.own_bid = view.own_bid_size = view.own_ask = view.own_ask_size = 0
            item = RecordReader(encode(snapshot.latest))
            while item.next():
                _apply(view, item)

    def announce(self) -> None:
        """Tells the strategies of each NBBO that `load` changed."""
        for view in list(self.board.views.values()):
            self._refresh(view, self.time_ns, False)

    def _take_event(self, event: Any, time_ns: int) -> None:
        kind = type(event)
        if kind is _Trade:
            self._take_fills(event, time_ns)
        elif kind is _Broken:
            self._take_break(event, time_ns)
        else:  # a public event has no user, and is heard from the feed
            trader = self._by_user.get(getattr(event, "user", ""))
            if trader is None:
                return
            if kind is _Routed:
                _tell_fill(trader, trader.book_fill(event, event.id, event.venue, time_ns))
            elif kind is events.Accepted and not self._is_live and not trader.knows(event.id):
                raise InputError(f"the data has a user {trader.name!r}: rename the strategy")
            else:
                trader.take_report(event, time_ns)

    def _take_fills(self, trade: Any, time_ns: int) -> None:
        """Books both sides before either is told, since one strategy may have both."""
        buyer, seller = self._by_user.get(trade.buy_user), self._by_user.get(trade.sell_user)
        bought = sold = None
        if buyer is not None:
            bought = buyer.book_fill(trade, trade.buy, trade.sell_user, time_ns)
        if seller is not None:
            sold = seller.book_fill(trade, trade.sell, trade.buy_user, time_ns)
        if buyer is not None:
            _tell_fill(buyer, bought)
        if seller is not None:
            _tell_fill(seller, sold)

    def _take_break(self, broken: Any, time_ns: int) -> None:
        """Reverses both sides before either is told, as `_take_fills` books them."""
        reversed_fills = []
        for user, sign in ((broken.buy_user, 1), (broken.sell_user, -1)):
            trader = self._by_user.get(user)
            if trader is not None:
                reversed_fills.append((trader, trader.reverse_fill(broken, sign, time_ns)))
        for owner, notice in reversed_fills:
            if notice is not None and owner.on_break is not None:
                owner.on_break(notice)

    def _take_item(self, item: RecordReader, time_ns: int) -> None:
        if item.symbol_at == item.user_at:
            self._take_phase(output_of(item), time_ns)
            return
        view = self.board.view_of(item)
        _apply(view, item)
        if item.type in (AWAY_QUOTE, TOP):
            self._refresh(view, time_ns, item.type == TOP)
        elif item.type == LEVEL:
            for trader in self.traders:
                if trader.on_depth is not None:
                    trader.heard_ns = max(trader.heard_ns, time_ns)
                    side, price = _QUOTE_SIDES[item.level_side], decimal_of(item.level_price)
                    qty, last = item.level_qty, item.level_last
                    trader.on_depth(_Depth(view.symbol, time_ns, side, price, qty, last))
        elif item.type == PRINT:
            self._take_trade(output_of(item), time_ns, False)
        elif item.type == SIGNAL:
            for trader in self.traders:
                if trader.on_signal is not None:
                    trader.heard_ns = max(trader.heard_ns, time_ns)
                    trader.on_signal(output_of(item))
        elif type(rare := output_of(item)) is feed.Listing:
            self._refresh(view, time_ns, False)
        elif type(rare) is feed.TradingStatus:
            self._pass_on(rare, time_ns)
        elif type(rare) is events.Auction:
            for trader in self.traders:
                if trader.on_auction is not None:
                    trader.heard_ns = max(trader.heard_ns, time_ns)
                    trader.on_auction(_auction_notice(rare))
        elif type(rare) is events.Official:
            price = decimal_of(rare.price)
            official = notices.OfficialPrice(view.symbol, time_ns, rare.kind, price)
            for trader in self.traders:
                if trader.on_official is not None:
                    trader.heard_ns = max(trader.heard_ns, time_ns)
                    trader.on_official(official)

    def _take_phase(self, phase: Any, time_ns: int) -> None:
        if phase.new_day:
            for trader in self.traders:
                trader.todays_fills.clear()
            for view in list(self.board.views.values()):
                view.begin_day()
                self._refresh(view, time_ns, False)
        self._pass_on(phase, time_ns)

    def _pass_on(self, item: Any, time_ns: int) -> None:
        for trader in self.traders:
            if trader.on_status is not None:
                trader.heard_ns = max(trader.heard_ns, time_ns)
                trader.on_status(item)

    def _refresh(self, view: SymbolView, time_ns: int, is_own_book: bool) -> None:
        """Announces a change of the NBBO.

        A strategy is not told when its own request changed only a size. One that answers every
        quote with an order would otherwise answer itself for ever.
        """
        old_mark, was_midpoint = view.double_mark, view.has_midpoint
        change = view.refresh(time_ns)
        if change == UNCHANGED:
            return
        if view.double_mark != old_mark or view.has_midpoint != was_midpoint:
            self.ledger.revalue(view, old_mark, was_midpoint, time_ns)
        may_be_echo = is_own_book and change == RESIZED
        notice = None
        for trader in self.traders:
            if trader.on_quote is None:
                continue
            if may_be_echo and trader.may_have_caused(view.symbol, time_ns):
                continue
            if notice is None:
                notice = view.notice()
            trader.heard_ns = max(trader.heard_ns, time_ns)
            trader.on_quote(notice)

    def _take_trade(self, trade: Any, time_ns: int, away: bool) -> None:
        view = self.board.view(trade.symbol)
        if not view.has_midpoint:
            old_mark, view.double_mark = view.double_mark, 2 * trade.price
            self.ledger.revalue(view, old_mark, False, time_ns)
        for trader in self.traders:
            if trader.on_trade is not None:
                trader.heard_ns = max(trader.heard_ns, time_ns)
                price = decimal_of(trade.price)
                trader.on_trade(_PublicTrade(view.symbol, time_ns, price, trade.qty, away))


def _auction_notice(it: Any) -> Any:
    return notices.AuctionInformation(
        it.symbol, it.time, it.kind, it.paired, it.imbalance, it.side,
        price_or_none(it.reference), price_or_none(it.indicative), price_or_none(it.book_price),
        price_or_none(it.lower_collar), price_or_none(it.upper_collar), it.extensions, it.scheduled,
    )  # fmt: skip


def _apply(view: SymbolView, item: RecordReader) -> None:
    if item.type == AWAY_QUOTE:
        view.take_quote(item)
    elif item.type == LEVEL:
        view.book._set_level(item.level_side == _BID, item.level_price, item.level_qty)
    elif item.type == TOP:
        view.take_top(item)
    elif item.type == SIGNAL:
        view.take_signal(item)
    else:
        rare = output_of(item)
        view.book.apply(rare)
        if type(rare) is feed.Listing:
            view.away.change_round_lot(rare.round_lot)


def _next_ns(record: RecordReader) -> int:
    """Moves to the next record, and returns its time, or NEVER."""
    if not record.next():
        return NEVER
    return record.time


def _time_at(things: list[Any], place: int) -> int:
    if place >= len(things):
        return NEVER
    time_ns: int = things[place].time
    return time_ns


def _tell_fill(trader: Trader, notice: Any) -> None:
    if notice is not None and trader.on_fill is not None:
        trader.on_fill(notice)

"""What stands behind one strategy: its clock, its timers, its open orders and its requests.

A trader lives one feed latency behind the exchange. It is driven in exchange time, and adds that
latency to all that its strategy sees of the clock.
"""
# Compiled with mypyc.

from heapq import heappop, heappush
from typing import Any, Final

from slackwater import events, messages
from slackwater.decoding import checked
from slackwater.errors import InputError
from slackwater.prices import DOLLAR
from slackwater.research.backtest import notices
from slackwater.research.backtest.board import Board, SymbolView
from slackwater.research.backtest.ledger import Account, FillRecord, Ledger, OrderRecord
from slackwater.research.backtest.units import decimal_of, millionths_of, price_or_none, whole
from slackwater.times import NEVER, parse_time

_Order: Final[Any] = messages.Order
_Replace: Final[Any] = messages.Replace
_Fill: Final[Any] = notices.Fill
_WorkingOrder: Final[Any] = notices.WorkingOrder

_SET_BY_TRADER: Final = frozenset(("symbol", "side", "user", "time"))
_ORDER_FIELDS: Final = frozenset(_Order.__struct_fields__) - _SET_BY_TRADER
_REPLACE_FIELDS: Final = frozenset(_Replace.__struct_fields__) - _SET_BY_TRADER
_SHARE_FIELDS: Final = frozenset(("qty", "max_floor", "display_range", "min_qty"))


class Outbox:
    """The requests on their way to the exchange. Those that arrive together go in the order sent.

    If they went trader by trader, two that follow the NBBO would each replay a burst of its
    changes, and the burst would double with every round.
    """

    def __init__(self) -> None:
        self.next_ns: int = NEVER
        self._heap: list[tuple[int, int, Any]] = []
        self._count = 0

    def add(self, arrival_ns: int, request: Any) -> None:
        """Adds a request that reaches the exchange at this time."""
        self._count += 1
        heappush(self._heap, (arrival_ns, self._count, request))
        self.next_ns = min(self.next_ns, arrival_ns)

    def take(self) -> Any:
        """Removes and returns the request that arrives first."""
        request = heappop(self._heap)[2]
        self.next_ns = self._heap[0][0] if self._heap else NEVER
        return request


class _Kept:
    """The order that `keep` has on one side, and the size and fields that were asked for."""

    def __init__(self, order: OrderRecord, qty: int, fields: dict[str, Any]) -> None:
        self.order = order
        self.qty = qty
        self.fields = fields
        self.is_resizing = False  # a replace with a new size awaits its answer


class Trader:
    """One strategy's state. A hook that the strategy does not define is None."""

    def __init__(self, name: str, board: Board, ledger: Ledger, outbox: Outbox, fees: Any) -> None:
        self.name = name
        self.board = board
        self.account = Account(name)
        self.feed_latency_ns = 0
        self.order_latency_ns = 0
        self.id_prefix = "o"
        self.heard_ns = 0  # the exchange time that the strategy has heard up to
        self.next_timer_ns: int = NEVER  # in exchange time
        self.is_stopped = False
        self.pays_exchange_fees = False  # where a fill's report has a fee, in place of `fees`
        self.paid_exchange_fees = False
        self.todays_fills: dict[tuple[str, int, int], FillRecord] = {}  # symbol, trade id, sign
        self.awaits_reports = False  # only a live feed can be ahead of the reports
        self.on_start: Any = None
        self.on_quote: Any = None
        self.on_depth: Any = None
        self.on_trade: Any = None
        self.on_signal: Any = None
        self.on_status: Any = None
        self.on_auction: Any = None
        self.on_official: Any = None
        self.on_fill: Any = None
        self.on_break: Any = None
        self.on_report: Any = None
        self.on_timer: Any = None
        self.on_end: Any = None
        self._reported_ns = 0  # the time of the latest report, and its symbol
        self._reported_symbol = ""
        self._ledger = ledger
        self._outbox = outbox
        self._fees = fees
        self._open: dict[str, OrderRecord] = {}
        self._kept: dict[tuple[str, bool], _Kept] = {}
        self._ids = 0
        self._timers: list[tuple[int, int, str, int]] = []  # a heap: due, number, name, period
        self._timer_numbers: dict[str, int] = {}
        self._timers_set = 0
        self._joined_ns = 0  # the displayed shares that our orders added at this instant
        self._joined: dict[tuple[str, int], int] = {}

    def now_ns(self) -> int:
        """Returns the time on the strategy's clock."""
        return self.heard_ns + self.feed_latency_ns

    def order(self, symbol: Any, side: Any, qty: Any, price: Any, fields: dict[str, Any]) -> str:
        """Sends an order, and returns its id."""
        if fields.get("id") is None:
            self._ids += 1
            fields["id"] = self.id_prefix + str(self._ids)
        fields["qty"], fields["price"] = qty, price
        order = _Order(str(symbol), side=str(side), user=self.name, **self._wired(fields, True))
        request: Any = checked(order)
        id: str = request.id
        if id in self._open:
            raise InputError(f"the order {id!r} is still open, so its id cannot be used again")
        record = OrderRecord(
            id,
            order.symbol,
            order.side,
            str(order.kind),
            order.qty,
            order.price or 0,
            self.now_ns(),
        )
        record.is_displayed = order.kind in ("limit", "d_limit") and order.max_floor != 0
        record.is_for_auction = order.tif in ("open", "close")
        is_taker = not (order.routable or order.post_only or record.is_for_auction)
        if is_taker and self._would_take_away(record):
            self.account.unrouted += 1
        self._open[id] = record
        if self._ledger.keeps_rows:
            self.account.orders.append(record)
        self._send(request)
        return id

    def cancel(self, symbol: Any, id: Any) -> None:
        """Sends a cancel."""
        record = self._open.get(str(id))
        if record is not None:
            record.is_canceling = True
        self._send(checked(messages.Cancel(str(symbol), str(id), self.name)))

    def replace(self, symbol: Any, id: Any, fields: dict[str, Any]) -> None:
        """Sends a replace."""
        request = _Replace(str(symbol), str(id), user=self.name, **self._wired(fields, False))
        record = self._open.get(str(id))
        if record is not None:
            asked = record.asked_price if record.unanswered_replaces else record.price
            record.asked_price = request.price or asked
            record.unanswered_replaces += 1
        self._send(checked(request))

    def cancel_all(self) -> None:
        """Sends a mass cancel."""
        for record in self._open.values():
            record.is_canceling = True
        self._send(messages.CancelAll(self.name))

    def keep(self, symbol: Any, side: Any, qty: Any, price: Any, fields: dict[str, Any]) -> Any:
        """Sends what it takes to have this one order on its side, and returns its id or None."""
        shares = whole("qty", qty)
        limit = 0 if price is None else millionths_of("price", price)
        is_wanted = shares > 0 and (price is not None or "peg" in fields.get("kind", ""))
        key = (str(symbol), side == "buy")
        kept = self._kept.get(key)
        if kept is not None and not kept.order.closed_ns and not kept.order.is_canceling:
            order = kept.order
            asked = order.asked_price if order.unanswered_replaces else order.price
            is_alike = kept.fields == fields and order.side == side and (limit != 0 or not asked)
            if is_wanted and is_alike:
                if limit != asked or shares != kept.qty:
                    total = None if shares == kept.qty else order.filled + shares
                    self.replace(symbol, order.id, {"price": price, "qty": total})
                    kept.is_resizing = kept.is_resizing or total is not None
                    kept.qty = shares
                return order.id
            self.cancel(symbol, order.id)
        if not is_wanted:
            return None
        id = self.order(symbol, side, shares, price, dict(fields))
        self._kept[key] = _Kept(self._open[id], shares, fields)
        return id

    def open_orders(self, symbol: Any) -> list[Any]:
        """Lists the orders that are not known to have ended, oldest first."""
        return [
            _WorkingOrder(
                order.id,
                order.symbol,
                order.side,
                order.kind,
                price_or_none(order.price),
                order.qty,
                order.leaves,
                "canceling" if order.is_canceling else order.status,
            )
            for order in self._open.values()
            if symbol is None or order.symbol == symbol
        ]

    def position(self, symbol: Any) -> int:
        """Returns the shares held in a symbol, or in all."""
        if symbol is None:
            return sum([holding.position for holding in self.account.holdings.values()])
        holding = self.account.holdings.get(symbol)
        return 0 if holding is None else holding.position

    def stop(self) -> None:
        """Cancels every order, and calls no more hooks but `on_end`."""
        self.cancel_all()
        self.is_stopped = True
        self.on_quote = self.on_depth = self.on_trade = self.on_signal = self.on_status = None
        self.on_auction = self.on_official = self.on_break = None
        self.on_fill = self.on_report = self.on_timer = None
        self._timer_numbers.clear()

    def _wired(self, fields: dict[str, Any], is_order: bool) -> dict[str, Any]:
        """Returns the fields that are not None, in the units of messages."""
        known = _ORDER_FIELDS if is_order else _REPLACE_FIELDS
        wired: dict[str, Any] = {}
        for name, value in fields.items():
            if name not in known:
                request = "an order" if is_order else "a replace"
                raise InputError(f"{request} takes no `{name}`: it has {', '.join(sorted(known))}")
            if value is None and not (is_order and name == "qty"):
                continue
            if name == "price" or name == "offset":
                wired[name] = millionths_of(name, value)
            elif name == "expires" and isinstance(value, str):
                wired[name] = parse_time(value, self.now_ns())
            elif name in _SHARE_FIELDS or name == "expires":
                wired[name] = whole(name, value)
            elif name == "id" or isinstance(value, str):
                wired[name] = str(value)
            else:
                wired[name] = value.item() if hasattr(value, "item") else value
        return wired

    def _would_take_away(self, order: OrderRecord) -> bool:
        """True if an order is priced to take a quote that only away venues show."""
        view = self.board.view(order.symbol)
        away = view.away_ask if order.sign > 0 else view.away_bid
        own = view.own_ask if order.sign > 0 else view.own_bid
        if (
            not away
            or view.away_bid >= view.away_ask > 0
            or (own and order.sign * (away - own) >= 0)
        ):
            return False
        if order.kind == "market":
            return True
        return order.kind == "limit" and order.price > 0 and order.sign * (order.price - away) >= 0

    def _send(self, request: Any) -> None:
        if not self.is_stopped:
            self._outbox.add(self.now_ns() + self.order_latency_ns, request)

    def set_timer(self, name: str, delay_ns: int, period_ns: int) -> None:
        """Sets a timer, in place of any with this name."""
        self._timers_set += 1
        self._timer_numbers[name] = self._timers_set
        heappush(self._timers, (self.heard_ns + delay_ns, self._timers_set, name, period_ns))
        self.next_timer_ns = self._timers[0][0]

    def cancel_timer(self, name: str) -> None:
        """Cancels a timer, if it is set."""
        self._timer_numbers.pop(name, 0)

    def fire_timer(self) -> None:
        """Fires the earliest timer, unless it was canceled or set again."""
        due_ns, number, name, period_ns = heappop(self._timers)
        self.next_timer_ns = self._timers[0][0] if self._timers else NEVER
        if self._timer_numbers.get(name, 0) != number:
            return
        self.heard_ns = max(self.heard_ns, due_ns)
        if period_ns:
            self.set_timer(name, due_ns + period_ns - self.heard_ns, period_ns)
        else:
            del self._timer_numbers[name]
        if self.on_timer is not None:
            self.on_timer(name)

    def may_have_caused(self, symbol: str, time_ns: int) -> bool:
        """Whether a request of this trader's may be behind a change of the book at this time."""
        is_reported = self._reported_ns >= time_ns and self._reported_symbol == symbol
        return is_reported or self.awaits_reports

    def knows(self, id: str) -> bool:
        """Whether an order with this id is open or on its way."""
        return id in self._open

    def take_report(self, event: Any, time_ns: int) -> None:
        """Applies an event of this user's that is no fill."""
        self.heard_ns = max(self.heard_ns, time_ns)
        self._reported_ns, self._reported_symbol = time_ns, event.symbol
        order = None if type(event) is events.Risk else self._open.get(event.id)
        if order is not None:
            self._apply(order, event, time_ns)
        if type(event) is events.Rejected:
            text = f"{event.reason}: {event.text}"
            self.account.rejections[text] = self.account.rejections.get(text, 0) + 1
        if self.on_report is not None:
            self.on_report(event)

    def _apply(self, order: OrderRecord, event: Any, time_ns: int) -> None:
        kind = type(event)
        if kind is events.Accepted:
            order.status, order.accepted_ns = "open", time_ns
            self._join_queue(order, time_ns)
        elif kind is events.Canceled:
            self._close(order, "canceled", event.reason, time_ns)
        elif kind is events.Rejected:
            self._close(order, "rejected", event.reason, time_ns)
        elif kind is events.CancelRejected:
            if event.request == "replace":
                self._note_replace_answer(order, False)
            else:
                order.is_canceling = False
        else:
            price: int = event.price or 0
            qty: int = event.qty
            if kind is events.Replaced:
                self._note_replace_answer(order, True)
                order.replaces += 1
            else:
                order.restatements += 1
                qty += order.filled
            loses_place = price != order.price or qty > order.qty
            order.price, order.qty, order.leaves = price, qty, qty - order.filled
            if loses_place:
                self._join_queue(order, time_ns)

    def _note_replace_answer(self, order: OrderRecord, is_accepted: bool) -> None:
        """If the size that `keep` asked for was refused, as in a pause, it will ask again."""
        order.unanswered_replaces = max(0, order.unanswered_replaces - 1)
        kept = self._kept.get((order.symbol, order.side == "buy"))
        if kept is None or kept.order is not order or not kept.is_resizing:
            return
        if not is_accepted:
            kept.qty = 0
        kept.is_resizing = order.unanswered_replaces > 0

    def _join_queue(self, order: OrderRecord, time_ns: int) -> None:
        """Notes the displayed shares at an order's limit, as it goes to the back of that queue."""
        if not order.price or "peg" in order.kind or order.is_for_auction:
            return
        if time_ns != self._joined_ns:
            self._joined_ns = time_ns
            self._joined.clear()
        view = self.board.view(order.symbol)
        level = (order.symbol, order.sign * order.price)
        joined = self._joined.get(level, 0)  # the feed does not show these yet
        order.shares_ahead = view.displayed_at(order.sign, order.price) + joined
        order.away_shares_ahead = view.quoted_away_at(order.sign, order.price)
        if order.is_displayed:
            self._joined[level] = joined + order.leaves

    def _close(self, order: OrderRecord, status: str, reason: str, time_ns: int) -> None:
        order.status, order.reason, order.closed_ns, order.leaves = status, reason, time_ns, 0
        del self._open[order.id]

    def book_fill(self, event: Any, id: str, contra: str, time_ns: int) -> Any:
        """Books our side of a `Trade`, or a `Routed` fill. Returns its notice, or None."""
        order = self._open.get(id)
        if order is None:  # another session of a live user sent it
            return None
        self.heard_ns = max(self.heard_ns, time_ns)
        view: SymbolView = self.board.view(order.symbol)
        fill = FillRecord(order, view, time_ns, event.price, event.qty)
        fill.contra = contra
        if type(event) is events.Routed:
            fill.liquidity, fill.displayed = "routed", True
            reported_fee = event.fee
        else:
            _classify(fill, event)
            reported_fee = event.buy_fee if order.sign > 0 else event.sell_fee
            self.todays_fills[order.symbol, event.trade_id, order.sign] = fill
        if fill.liquidity != "added":
            fill.shares_ahead = fill.away_shares_ahead = None
        if reported_fee is not None and self.pays_exchange_fees:
            fill.fee, self.paid_exchange_fees = round(reported_fee * DOLLAR), True
        else:
            charged = self._fees.charge(fill.liquidity, fill.displayed, fill.price, fill.qty)
            fill.fee = whole("Fees.charge", charged)
        order.filled += fill.qty
        order.leaves -= fill.qty
        order.value += fill.qty * fill.price
        order.fees += fill.fee
        if order.leaves <= 0:
            self._close(order, "filled", "", time_ns)
        fill.leaves = order.leaves
        self._ledger.book(self.account, view, fill)
        return _notice_of(fill)

    def reverse_fill(self, broken: Any, sign: int, time_ns: int) -> Any:
        """Takes our side of a `Broken` out of the account. Returns its fill's notice, or None."""
        fill = self.todays_fills.pop((broken.symbol, broken.trade_id, sign), None)
        if fill is None:  # a live user had it before this run, or in another session
            return None
        self.heard_ns = max(self.heard_ns, time_ns)
        self._ledger.reverse(self.account, fill, time_ns)
        return _notice_of(fill)


def _classify(fill: FillRecord, trade: Any) -> None:
    """Sets a fill's liquidity. In an auction, only the fee code tells of displayed shares."""
    is_buy = fill.order.sign > 0
    fill.conditions = trade.conditions
    fill.displayed = "displayed" in trade.conditions
    if trade.taker is not None:
        fill.liquidity = "removed" if (trade.taker == "buy") == is_buy else "added"
    elif "auction" in trade.conditions:
        fill.liquidity = "auction"
        fill.displayed = "D" in (trade.buy_code if is_buy else trade.sell_code)
    else:
        fill.liquidity = "opening"


def _notice_of(fill: FillRecord) -> Any:
    order, price, fee = fill.order, decimal_of(fill.price), decimal_of(fill.fee)
    return _Fill(
        order.id, order.symbol, order.side, price, fill.qty, fill.time_ns, fee, fill.liquidity,
        fill.leaves,
    )  # fmt: skip

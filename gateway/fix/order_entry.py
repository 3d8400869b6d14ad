"""The order-entry application: requests become the exchange's messages, and its events reports.

Every request gets one answer. An order has at most one cancel or replace pending, and keeps its
ClOrdID until that is done. Orders that the user entered outside FIX are reported only to drop
copies. There is no I/O here: the driver takes `requests`, and stores the blotter's changes with
what was sent.
"""
# Compiled with mypyc.

from typing import Final, Protocol

from slackwater import events
from slackwater.gateway.fix import executions, instructions
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.codec import TimestampFormatter, field, from_unicode
from slackwater.gateway.fix.executions import (
    CANCELED,
    PARTLY_FILLED,
    PENDING_NEW,
    REJECTED,
    has_ended,
)
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.instructions import FixReason, OrderReject
from slackwater.gateway.fix.outside_orders import UnansweredOrders, echoed_fields
from slackwater.gateway.fix.requests import RequestQueue
from slackwater.gateway.fix.stored_state import (
    ClosedOrder,
    FixOrderState,
    PendingRequest,
    SessionCounters,
    StoredFill,
)
from slackwater.messages import MAX_NAME_LENGTH, GatewayReject, Message, Order
from slackwater.records import layouts, names
from slackwater.records.decoder import output_of
from slackwater.records.reader import RecordReader
from slackwater.runtime.config import Fix

MAX_WAITING_DUPLICATES: Final = 100  # for one order; more are rejected ahead of its answer

_NOT_IN_STRICT_IDS: Final = '@,"|'
_CANCEL_REASONS: Final = list(layouts.CANCEL_REASONS)
_DUPLICATE: Final = "this ClOrdID has been used today"


class MessageSender(Protocol):
    """A FIX session, as order entry uses it to send to a member."""

    def send(self, msg_type: str, body: str, now_ns: int) -> None:
        """Sends an application message, as `FixSession.send` does."""


class OrderEntry:
    """One user's FIX orders: it reads their requests, and writes their reports.

    Set `sender` before any use, and `exchange_ns` before each group of requests. The sessions in
    `copies` get a copy of the report of every event, each with its own precision of time. Those
    that are also in `break_copies` get the reports of breaks.
    """

    def __init__(
        self, user: str, counters: SessionCounters, blotter: FixBlotter, ids: ClOrdIds, options: Fix
    ) -> None:
        self.sender: MessageSender | None = None
        self.copies: list[tuple[MessageSender, TimestampFormatter]] = []
        self.break_copies: list[tuple[MessageSender, TimestampFormatter]] = []
        self.unanswered = UnansweredOrders()  # noted only if there are copies
        self.requests = RequestQueue()
        self.exchange_ns = 0
        self._user = user
        self._counters = counters
        self._prefix = f"{counters.ordinal}-"
        self._blotter = blotter
        self._ids = ids
        self._timestamps = TimestampFormatter(options.decimals_of(user))
        self._max_id_length: int = options.max_cl_ord_id_length
        self._is_strict: bool = options.strict
        self._takes_breaks = user in options.trade_breaks
        self._now_ns = 0

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """Takes an application message from the session. False if its type is not supported."""
        msg_type = message.msg_type
        self._now_ns = now_ns
        if msg_type == "H":
            self._report_status(message)
            return True
        if msg_type != "D" and msg_type != "F" and msg_type != "G":
            return False
        reason, text = self._claim_cl_ord_id(message.get(11))
        if reason == "duplicate_id" and message.get(97) == "Y":
            return True  # PossResend of a request that we had
        if msg_type != "D":
            self._amend(message, reason or "", text)
        elif reason:
            self._reject_cl_ord_id(message, reason, text)
        else:
            self._enter(message)
        return True

    def _report_status(self, message: Inbound) -> None:
        """Answers an OrderStatusRequest with what the session has been told so far."""
        cl_ord_id, route = message.get(11), message.reverse_route()
        order = self._blotter.find_any(cl_ord_id)
        if order is None and (closed := self._blotter.find_closed(cl_ord_id)) is not None:
            text = f"the order ended with OrdStatus {closed.status}; its quantities were not kept"
            about = f"45={message.number}\x01372=H\x01{field(379, cl_ord_id)}380=0\x01"
            self._send("j", route + about + field(58, text))
            return
        if order is None:
            echoed = "".join([field(tag, message.get(tag)) for tag in (55, 65, 54)])
            order = FixOrderState("", "", "NONE", cl_ord_id, echoed, "", "", "", 0, None)
            order.status = REJECTED
        timestamp = self._timestamps.format(self.exchange_ns or self._now_ns)
        self._send("8", f"{route}{executions.status_report(order, cl_ord_id)}60={timestamp}\x01")

    def _reject_cl_ord_id(self, message: Inbound, reason: str, text: str) -> None:
        """Rejects a new order for its ClOrdID.

        A duplicate's rejection shows the state of the order that has the ClOrdID, and follows that
        order's first answer. Otherwise the member would take that order for rejected.
        """
        cl_ord_id = message.get(11)
        order = self._blotter.find_any(cl_ord_id) if reason == "duplicate_id" else None
        if order is None:
            order = self._new_order(message, "NONE")
            order.status = REJECTED
            order.echoed_fields += field(44, message.get(44))
        elif order.status == PENDING_NEW and len(order.duplicates) < MAX_WAITING_DUPLICATES:
            order.duplicates = (*order.duplicates, cl_ord_id)
            self._blotter.update(order)
            return
        why = executions.rejection(order, reason, text)
        self._report_as(cl_ord_id, order, REJECTED, self.exchange_ns, why)

    def _reject_duplicates(self, order: FixOrderState, time_ns: int) -> None:
        for cl_ord_id in order.duplicates:
            why = executions.rejection(order, "duplicate_id", _DUPLICATE)
            self._report_as(cl_ord_id, order, REJECTED, time_ns, why)
        order.duplicates = ()

    def _claim_cl_ord_id(self, cl_ord_id: str) -> tuple[FixReason | None, str]:
        """Uses up a ClOrdID. Returns the reason code and text if it cannot be used."""
        longest = self._max_id_length
        if len(cl_ord_id) > longest or not (cl_ord_id.isascii() and cl_ord_id.isprintable()):
            return "bad_id", f"a ClOrdID is up to {longest} printable ASCII characters"
        if self._is_strict and any(each in cl_ord_id for each in _NOT_IN_STRICT_IDS):
            return "bad_id", "ClOrdID (11) has no at sign, comma, quote or bar in strict mode"
        self._ids.advance(self.exchange_ns)
        is_fresh = self._ids.add(self._user, cl_ord_id)
        if not is_fresh or cl_ord_id in self._blotter.orders or self._blotter.find(cl_ord_id):
            return "duplicate_id", _DUPLICATE
        return None, ""

    def _enter(self, message: Inbound) -> None:
        """Queues a new order. A bad one is queued too, to be journaled and answered in its turn."""
        order = self._new_order(message, self._next_order_id())
        try:
            request = self._queue_order(message)
        except OrderReject as reject:
            request = GatewayReject("order", order.symbol, order.id, reject.reason, reject.text)
            request = self.requests.add(request)
            if reject.is_over_limit:
                order.unechoed_fields += executions.OVER_LIMIT
        if isinstance(request, Order):
            order.qty, order.price = request.qty, request.price
            order.min_qty, order.offset = request.min_qty, request.offset
        else:
            order.echoed_fields += field(44, message.get(44))
        self._blotter.update(order)

    def _queue_order(self, message: Inbound) -> Message:
        if message.unsupported_tag:
            raise instructions.unsupported(message.unsupported_tag)
        fields = message.fields
        is_plain = instructions.is_plain(fields)
        order = (
            instructions.read_plain_order(fields) if is_plain else instructions.read_order(fields)
        )
        if self._is_strict:
            instructions.check_strictly(fields, order, self.exchange_ns)
        return self.requests.add_plain_order(order) if is_plain else self.requests.add(order)

    def _new_order(self, message: Inbound, order_id: str) -> FixOrderState:
        """Returns a new order's state, with the size as it was sent, which a rejection echoes."""
        fields = message.fields
        symbol = instructions.symbol_of(fields)[:MAX_NAME_LENGTH]
        echoed, own = instructions.fixed_fields(fields)
        qty = max(0, instructions.whole_part(fields[38]))
        route, account = message.reverse_route(), message.get(1)
        return FixOrderState(
            fields[11], symbol, order_id, fields[11], echoed, own, route, account, qty, None
        )

    def _next_order_id(self) -> str:
        self._counters.orders += 1
        return f"{self._prefix}{self._counters.orders}"

    def _amend(self, message: Inbound, reason: str, text: str) -> None:
        """Queues or rejects a cancel or replace. `reason` is what is wrong with its own ClOrdID."""
        order = self._blotter.find(message.get(41))
        code = executions.EXCHANGE_OPTION
        order_id, status = "NONE", REJECTED
        if order is not None:
            order_id, status = order.order_id, order.status
        elif (closed := self._blotter.find_closed(message.get(41))) is not None:
            order_id, status = (
                "NONE" if closed.status == REJECTED else closed.order_id,
                closed.status,
            )
        if reason:
            pass
        elif status == REJECTED:
            code, reason = executions.UNKNOWN_ORDER, "unknown_order"
            text = "no open order goes by this OrigClOrdID"
        elif order is None or has_ended(order):
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif order.pending is not None:
            code, reason = executions.ALREADY_PENDING, "already_pending"
            text = "a cancel or replace of this order is waiting for its answer"
        else:
            try:
                self._request_change(message, order)
                return
            except OrderReject as reject:
                reason, text = reject.reason, reject.text
        ids = message.reverse_route() + _ids(order_id, message.get(11), message.get(41))
        is_replace = message.msg_type == "G"
        self._send("9", executions.cancel_reject(ids, status, is_replace, code, reason, text))

    def _request_change(self, message: Inbound, order: FixOrderState) -> None:
        if message.unsupported_tag:
            raise instructions.unsupported(message.unsupported_tag)
        if message.msg_type == "G":
            replace, order.pending = instructions.read_replace(message.fields, order)
            self.requests.add_replace(replace)
        else:
            instructions.check_fixed(message.fields, order, (55, 65, 54))
            self.requests.add_cancel(order.symbol, order.id)
            order.pending = PendingRequest(message.get(11), False)
        self._blotter.update(order)

    def publish(self, reports: bytes, now_ns: int) -> None:
        """Reports the user's next events, which are records."""
        self._now_ns = now_ns
        record = RecordReader(reports)
        while record.next():
            if record.type == layouts.ACCEPTED:
                self._accepted(record)
            elif record.type == layouts.CANCELED:
                self._canceled(record)
            elif record.type == layouts.TRADE:
                self._traded(record)
            elif record.type == layouts.REPLACED:
                self._replaced(record)
            else:
                self._publish_rare(output_of(record))

    def _publish_rare(self, event: object) -> None:
        if isinstance(event, events.Rejected):
            self._rejected(event)
        elif isinstance(event, events.CancelRejected):
            self._cancel_rejected(event)
        elif isinstance(event, events.Restated):
            self._restated(event)
        elif isinstance(event, events.Routed):
            liquidity = executions.ROUTED + executions.commission(event.fee)
            last = executions.fill(event.qty, event.price, event.venue, liquidity)
            self._fill(event.symbol, event.id, event.qty, event.price, event.time, last)
        elif isinstance(event, events.Broken):
            self._broken(event)
        elif not isinstance(event, events.Risk):  # a breach shows in cancels and rejections
            name = type(event).__name__
            raise AssertionError(f"FIX cannot report {name}: add it to OrderEntry.publish")

    def _order(self, symbol: str, id: str) -> FixOrderState | None:
        order = self._blotter.orders.get(id)
        return order if order is not None and order.symbol == symbol else None

    def _working_order(self, symbol: str, id: str) -> FixOrderState | None:
        """Returns our order with this id if it is on the book.

        If ours is unacknowledged or has ended, the event is about an order that was entered outside
        FIX with the same id.
        """
        order = self._order(symbol, id)
        if order is None or order.status == PENDING_NEW or has_ended(order):
            return None
        return order

    def _accepted(self, event: RecordReader) -> None:
        order = self._order(event.symbol, event.id)
        if self.copies:
            accepted: events.Accepted = output_of(event)
            entered = self.unanswered.take(accepted)
            if order is None and accepted.id not in self._blotter.orders:
                order = self._outside_order(accepted, entered)
        if order is None or order.status != PENDING_NEW:
            return
        if order.qty == event.qty and order.price == _limit_of(event):
            order.status = executions.NEW
            self._report(order, executions.NEW, event.time, "")
            self._reject_duplicates(order, event.time)
            self._blotter.update(order)

    def _outside_order(self, event: events.Accepted, entered: Order | None) -> FixOrderState:
        echoed = echoed_fields(event, entered, self._timestamps)
        order_id = self._next_order_id()
        return FixOrderState(
            event.id, event.symbol, order_id, "", echoed, "", "", "", event.qty, event.price
        )

    def _rejected(self, event: events.Rejected) -> None:
        if self.copies:
            self.unanswered.take(event)
        order = self._order(event.symbol, event.id)
        if order is not None and order.status == PENDING_NEW:
            order.status = REJECTED
            why = executions.rejection(order, event.reason, event.text)
            self._report(order, REJECTED, event.time, why)
            self._reject_duplicates(order, event.time)
            self._blotter.update(order)

    def _traded(self, trade: RecordReader) -> None:
        if trade.user == self._user:
            self._fill_side(trade, "buy", trade.id)
        if names.user_of(trade.data, trade.names_end) == self._user:
            self._fill_side(trade, "sell", names.id_of(trade.data, trade.names_end, trade.tail_at))

    def _fill_side(self, trade: RecordReader, side: str, id: str) -> None:
        liquidity = executions.liquidity_of(trade, side)
        last = executions.fill(trade.qty, trade.price, executions.OUR_MIC, liquidity)
        order = self._fill(trade.symbol, id, trade.qty, trade.price, trade.time, last)
        if order is not None and (self._takes_breaks or self.break_copies):
            exec_id = f"{self._prefix}{self._counters.executions}"
            fields = executions.broken_fill(order, order.cl_ord_id or from_unicode(id), last)
            route = order.route if order.cl_ord_id else None
            self._blotter.remember_fill(
                StoredFill(order.symbol, trade.trade_id, side, trade.time, exec_id, fields, route)
            )

    def _broken(self, event: events.Broken) -> None:
        for side, user in (("buy", event.buy_user), ("sell", event.sell_user)):
            fill = self._blotter.find_fill(event.symbol, event.trade_id, side)
            if fill is None and user == self._user and self._blotter.may_have_forgotten_fills():
                fields = executions.unknown_fill(event, side)
                fill = StoredFill(event.symbol, event.trade_id, side, 0, "NONE", fields, "")
            if fill is not None:
                self._report_break(fill, event.time)

    def _report_break(self, fill: StoredFill, time_ns: int) -> None:
        self._counters.executions += 1
        ids = f"17={self._prefix}{self._counters.executions}\x0119={fill.exec_id}\x0120=1\x01"
        if self._takes_breaks and fill.route is not None:
            times = _times_of_break(self._timestamps, fill, time_ns)
            self._send("UCC", fill.route + ids + fill.fields + times)
        for copy, timestamps in self.break_copies:
            times, user = _times_of_break(timestamps, fill, time_ns), from_unicode(self._user)
            copy.send("UCC", ids + fill.fields + times + field(109, user), self._now_ns)

    def _fill(
        self, symbol: str, id: str, qty: int, price: int, time_ns: int, last: str
    ) -> FixOrderState | None:
        order = self._working_order(symbol, id)
        if order is not None:
            order.filled += qty
            order.value += qty * price
            order.status = PARTLY_FILLED if order.filled < order.qty else executions.FILLED
            self._report(order, order.status, time_ns, last)
            self._blotter.update(order)
        return order

    def _canceled(self, event: RecordReader) -> None:
        order = self._working_order(event.symbol, event.id)
        reason = _CANCEL_REASONS[event.cancel_reason]
        is_answer = executions.CANCEL_ANSWERS_REQUEST[reason]
        if order is None:
            if is_answer:
                self._reject_misdirected_request(event.symbol, event.id)
            return
        previous, pending = order.cl_ord_id, order.pending if is_answer else None
        if pending is not None and order.filled and pending.qty == order.filled:
            # The book ends an order that is replaced down to its fills. To FIX it is then filled.
            order.qty, order.status = order.filled, executions.FILLED
            self._apply_replace(order, pending)
            self._report(order, executions.REPLACED, event.time, field(41, previous))
        else:
            order.status = CANCELED
            if pending is not None:
                self._rename(order, pending)
            self._report(order, CANCELED, event.time, field(41, previous) + field(58, reason))
        if pending is not None:
            self._blotter.remember(ClosedOrder(previous, order.order_id, order.status, order))
        self._blotter.update(order)

    def _replaced(self, event: RecordReader) -> None:
        order = self._working_order(event.symbol, event.id)
        if order is None:
            self._reject_misdirected_request(event.symbol, event.id)
            return
        previous, pending = order.cl_ord_id, order.pending
        if pending is not None and pending.is_replace:
            self._apply_replace(order, pending)
        order.qty, order.price = event.qty, _limit_of(event)
        order.status = PARTLY_FILLED if order.filled else executions.REPLACED
        self._report(order, executions.REPLACED, event.time, field(41, previous))
        if not order.filled:
            order.status = executions.NEW
        self._blotter.update(order)

    def _apply_replace(self, order: FixOrderState, pending: PendingRequest) -> None:
        self._rename(order, pending)
        order.account = pending.account or order.account
        order.min_qty = order.min_qty if pending.min_qty is None else pending.min_qty
        order.offset = order.offset if pending.offset is None else pending.offset

    def _rename(self, order: FixOrderState, pending: PendingRequest) -> None:
        self._blotter.forget_names(order)
        order.cl_ord_id, order.pending = pending.cl_ord_id, None

    def _restated(self, event: events.Restated) -> None:
        order = self._working_order(event.symbol, event.id)
        if order is not None:
            order.qty = order.filled + event.qty
            why = executions.restatement(event.reason, event.price)
            self._report(order, executions.RESTATED, event.time, why)
            self._blotter.update(order)

    def _cancel_rejected(self, event: events.CancelRejected) -> None:
        order = self._order(event.symbol, event.id)
        pending = None if order is None else order.pending
        if order and pending and pending.is_replace == (event.request == "replace"):
            self._send_cancel_reject(order, pending, event.reason, event.text)

    def _reject_misdirected_request(self, symbol: str, id: str) -> None:
        """Rejects a pending request that reached another order than ours.

        Our order was rejected as a duplicate of one entered outside FIX, and the exchange applied
        the request to that one.
        """
        order = self._order(symbol, id)
        if order is not None and order.pending is not None and has_ended(order):
            self._send_cancel_reject(
                order, order.pending, "unknown_order", "the order was rejected"
            )

    def _send_cancel_reject(
        self, order: FixOrderState, pending: PendingRequest, reason: str, text: str
    ) -> None:
        code, order_id = executions.EXCHANGE_OPTION, order.order_id
        if has_ended(order) and order.status != REJECTED:
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif order.status == REJECTED or reason == "unknown_order":
            code, order_id, order.status = executions.UNKNOWN_ORDER, "NONE", REJECTED
        elif reason == "locked_in":
            code = executions.TOO_LATE
        ids = order.route + _ids(order_id, pending.cl_ord_id, order.cl_ord_id)
        body = executions.cancel_reject(ids, order.status, pending.is_replace, code, reason, text)
        self._send("9", body)
        self._blotter.forget_names(order)
        order.pending = None
        self._blotter.update(order)

    def _report(self, order: FixOrderState, exec_type: str, time_ns: int, more: str) -> None:
        self._report_as(order.cl_ord_id, order, exec_type, time_ns, more)

    def _report_as(
        self, cl_ord_id: str, order: FixOrderState, exec_type: str, time_ns: int, more: str
    ) -> None:
        number: int = self._counters.executions + 1
        self._counters.executions = number
        exec_id, shown_id = f"{self._prefix}{number}", cl_ord_id or from_unicode(order.id)
        body = executions.execution_report(order, exec_id, exec_type, shown_id, more)
        time_ns = time_ns or self._now_ns
        if cl_ord_id:
            route: str = order.route
            self._send("8", f"{route}{body}60={self._timestamps.format(time_ns)}\x01")
        for copy, timestamps in self.copies:
            user = field(109, from_unicode(self._user))
            copy.send("8", f"{body}60={timestamps.format(time_ns)}\x01{user}", self._now_ns)

    def _send(self, msg_type: str, body: str) -> None:
        assert self.sender is not None
        self.sender.send(msg_type, body, self._now_ns)


def _limit_of(event: RecordReader) -> int | None:
    price: int = event.price
    return price or None


def _times_of_break(timestamps: TimestampFormatter, fill: StoredFill, time_ns: int) -> str:
    traded = field(42, timestamps.format(fill.time_ns)) if fill.time_ns else ""
    return traded + field(60, timestamps.format(time_ns))


def _ids(order_id: str, cl_ord_id: str, orig_cl_ord_id: str) -> str:
    return field(37, order_id) + field(11, cl_ord_id) + field(41, orig_cl_ord_id)

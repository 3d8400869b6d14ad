"""The order-entry application: requests become the exchange's messages, and its events reports.

Every request gets one answer. An order has at most one cancel or replace pending, and keeps its
ClOrdID until that is done. Orders that the user entered outside FIX are reported only to drop
copies. There is no I/O here: the driver takes `requests`, and stores the blotter's changes with
what was sent.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater import events
from slackwater.gateway.fix import executions, instructions
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.codec import (
    FieldWriter,
    TimestampFormatter,
    field,
    from_unicode,
    write_digits,
)
from slackwater.gateway.fix.executions import NO_ORDER_ID, FixExecution
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.instructions import FixReason, OrderReject
from slackwater.gateway.fix.orders import (
    CANCELED,
    FILLED,
    NEW,
    PARTLY_FILLED,
    PENDING_NEW,
    REJECTED,
    REPLACED,
    RESTATED,
    Amendment,
    FixOrder,
    amendment_of,
)
from slackwater.gateway.fix.outside_orders import UnansweredOrders, echoed_fields
from slackwater.gateway.fix.plain_requests import queue_plain_order, queue_plain_replace
from slackwater.gateway.fix.requests import RequestQueue
from slackwater.gateway.fix.session import Application, FixSession
from slackwater.gateway.fix.stored_state import SessionCounters, StoredFill
from slackwater.messages import GatewayReject, Message, Order
from slackwater.records import layouts, names
from slackwater.records.decoder import output_of
from slackwater.records.reader import RecordReader
from slackwater.runtime.config import Fix

MAX_WAITING_DUPLICATES: Final = 100  # for one order; more are rejected ahead of its answer

_NOT_IN_STRICT_IDS: Final = b'@,"|'
_SPACE: Final = 0x20
_TILDE: Final = 0x7E
_CANCEL_TEXTS: Final = [field(58, reason).encode() for reason in layouts.CANCEL_REASONS]
_CANCEL_ANSWERS: Final = [executions.CANCEL_ANSWERS_REQUEST[why] for why in layouts.CANCEL_REASONS]
_DUPLICATE: Final = "this ClOrdID has been used today"


@final
class OrderEntry(Application):
    """One user's FIX orders: it reads their requests, and writes their reports.

    Set `session` before any use, and `exchange_ns` before each group of requests. The sessions in
    `copies` get a copy of the report of every event. Those that are also in `break_copies` get the
    reports of breaks.
    """

    def __init__(
        self, user: str, counters: SessionCounters, blotter: FixBlotter, ids: ClOrdIds, options: Fix
    ) -> None:
        self.session: FixSession | None = None
        self.copies: list[FixSession] = []
        self.break_copies: list[FixSession] = []
        self.unanswered = UnansweredOrders()  # noted only if there are copies
        self.requests = RequestQueue()
        self.exchange_ns = 0
        self.execution = FixExecution(f"{counters.ordinal}-".encode(), counters.executions)
        self._order_count: i64 = counters.orders
        self._user = user
        self._encoded_user = user.encode(errors="replace")
        self._blotter = blotter
        self._ids = ids
        self._scratch = FieldWriter()
        self._max_id_length: int = options.max_cl_ord_id_length
        self._is_strict: bool = options.strict
        self._takes_breaks = user in options.trade_breaks
        self._now_ns = 0

    def put_counts(self, counters: SessionCounters) -> None:
        """Brings the counts of OrderIDs and ExecIDs up to date, for the store."""
        counters.orders, counters.executions = self._order_count, self.execution.number

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """Takes an application message from the session. False if its type is not supported."""
        msg_type = message.msg_type
        self._now_ns = now_ns
        if msg_type == "H":
            self._report_status(message)
            return True
        if msg_type != "D" and msg_type != "F" and msg_type != "G":
            return False
        cl_ord_id = message.value(11)
        reason, text = self._claim_cl_ord_id(cl_ord_id)
        if reason is not None and reason == "duplicate_id" and message.says(97, b"Y"):
            return True  # PossResend of a request that we had
        if msg_type != "D":
            self._amend(message, cl_ord_id, reason or "", text)
        elif reason:
            self._reject_cl_ord_id(message, cl_ord_id, reason, text)
        else:
            self._enter(message, cl_ord_id)
        return True

    def _report_status(self, message: Inbound) -> None:
        """Answers an OrderStatusRequest with what the session has been told so far."""
        cl_ord_id, session = message.value(11), self._own_session()
        order = self._blotter.find_any(cl_ord_id)
        if order is None and (closed := self._blotter.find_closed(cl_ord_id)) is not None:
            status = chr(closed.status)
            text = f"the order ended with OrdStatus {status}; its quantities were not kept"
            about = f"45={message.number}\x01372=H\x01{field(379, message.get(11))}380=0\x01"
            session.send("j", message.reverse_route() + about + field(58, text), self._now_ns)
            return
        if order is None:
            order = FixOrder(b"", b"", NO_ORDER_ID, cl_ord_id)
            for tag in instructions.NAMING_TAGS:
                message.echo(tag, self._scratch)
            order.echoed_fields, order.status = self._scratch.take(), REJECTED
        message.add_reverse_route(session.body)
        executions.add_status(session.body, order, cl_ord_id)
        session.transact_times.add(session.body, 60, self.exchange_ns or self._now_ns)
        session.send_body(b"8", self._now_ns)

    def _reject_cl_ord_id(self, message: Inbound, cl_ord_id: bytes, reason: str, text: str) -> None:
        """Rejects a new order for its ClOrdID.

        A duplicate's rejection shows the state of the order that has the ClOrdID, and follows that
        order's first answer. Otherwise the member would take that order for rejected.
        """
        order = self._blotter.find_any(cl_ord_id) if reason == "duplicate_id" else None
        if order is None:
            order = self._new_order(message, cl_ord_id, NO_ORDER_ID)
            order.status = REJECTED
            self._echo_price(message, order)
        elif order.status == PENDING_NEW and len(order.duplicates) < MAX_WAITING_DUPLICATES:
            order.duplicates = (*order.duplicates, message.get(11))
            self._blotter.update(order)
            return
        self.execution.begin(REJECTED, b"", executions.rejection(order, reason, text))
        self._report_as(cl_ord_id, order, self.exchange_ns)

    def _reject_duplicates(self, order: FixOrder, time_ns: i64) -> None:
        for cl_ord_id in order.duplicates:
            why = executions.rejection(order, "duplicate_id", _DUPLICATE)
            self.execution.begin(REJECTED, b"", why)
            self._report_as(cl_ord_id.encode("latin-1"), order, time_ns)
        order.duplicates = ()

    def _claim_cl_ord_id(self, cl_ord_id: bytes) -> tuple[FixReason | None, str]:
        """Uses up a ClOrdID. Returns the reason code and text if it cannot be used."""
        longest = self._max_id_length
        if len(cl_ord_id) > longest or not _is_printable(cl_ord_id):
            return "bad_id", f"a ClOrdID is up to {longest} printable ASCII characters"
        if self._is_strict and any(each in _NOT_IN_STRICT_IDS for each in cl_ord_id):
            return "bad_id", "ClOrdID (11) has no at sign, comma, quote or bar in strict mode"
        self._ids.advance(self.exchange_ns)
        if not self._ids.add(self._user, cl_ord_id) or self._blotter.is_in_use(cl_ord_id):
            return "duplicate_id", _DUPLICATE
        return None, ""

    def _enter(self, message: Inbound, cl_ord_id: bytes) -> None:
        order = self._new_order(message, cl_ord_id, self._next_order_id())
        if not queue_plain_order(message, order, self._is_strict, self.requests):
            self._queue_order(message, order)
        self._blotter.update(order)

    def _queue_order(self, message: Inbound, order: FixOrder) -> None:
        """Queues any new order. A bad one is queued too, to be journaled and answered in turn."""
        request: Message
        try:
            request = self._read_order(message)
        except OrderReject as reject:
            symbol, id = order.symbol.decode(), order.id.decode()
            request = GatewayReject("order", symbol, id, reject.reason, reject.text)
            if reject.is_over_limit:
                order.unechoed_fields += executions.OVER_LIMIT
        request = self.requests.add(request)
        if isinstance(request, Order):
            order.qty, order.price = request.qty, request.price or 0
            order.min_qty, order.offset = request.min_qty, request.offset
        else:
            self._echo_price(message, order)

    def _read_order(self, message: Inbound) -> Order:
        if message.unsupported_tag:
            raise instructions.unsupported(message.unsupported_tag)
        order = instructions.read_order(message.fields)
        if self._is_strict:
            instructions.check_strictly(message.fields, order, self.exchange_ns)
        return order

    def _echo_price(self, message: Inbound, order: FixOrder) -> None:
        """Makes a rejected order's reports show its price as it was sent."""
        message.echo(44, self._scratch)
        order.echoed_fields += self._scratch.take()

    def _new_order(self, message: Inbound, cl_ord_id: bytes, order_id: bytes) -> FixOrder:
        """Returns a new order's state, with the size as it was sent, which a rejection echoes."""
        order = FixOrder(cl_ord_id, instructions.symbol_in(message), order_id, cl_ord_id)
        instructions.keep_fixed_fields(message, order, self._scratch)
        message.add_reverse_route(self._scratch)
        order.route, order.account = self._scratch.take(), message.value(1)
        order.qty = message.whole_number(38)
        if order.qty < 0:
            order.qty = max(0, instructions.whole_part(message.get(38)))
        return order

    def _next_order_id(self) -> bytes:
        self._order_count += 1
        self._scratch.out.write(self.execution.id_prefix)
        write_digits(self._scratch.out, self._order_count, 1)
        return self._scratch.take()

    def _amend(self, message: Inbound, cl_ord_id: bytes, reason: str, text: str) -> None:
        """Queues or rejects a cancel or replace. `reason` is what is wrong with its own ClOrdID."""
        order = self._blotter.find(message.data, message.start_of(41), message.end_of(41))
        code = executions.EXCHANGE_OPTION
        order_id, status = NO_ORDER_ID, REJECTED
        if order is not None:
            order_id, status = order.order_id, order.status
        elif (closed := self._blotter.find_closed(message.value(41))) is not None:
            order_id = NO_ORDER_ID if closed.status == REJECTED else closed.order_id
            status = closed.status
        if reason:
            pass
        elif status == REJECTED:
            code, reason = executions.UNKNOWN_ORDER, "unknown_order"
            text = "no open order goes by this OrigClOrdID"
        elif order is None or order.has_ended:
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif order.pending is not None:
            code, reason = executions.ALREADY_PENDING, "already_pending"
            text = "a cancel or replace of this order is waiting for its answer"
        else:
            try:
                self._request_change(message, cl_ord_id, order)
                return
            except OrderReject as reject:
                reason, text = reject.reason, reject.text
        session, is_replace = self._own_session(), message.msg_type == "G"
        message.add_reverse_route(session.body)
        executions.add_ids(session.body, order_id, cl_ord_id, message.value(41))
        executions.add_cancel_reject(session.body, status, is_replace, code, reason, text)
        session.send_body(b"9", self._now_ns)

    def _request_change(self, message: Inbound, cl_ord_id: bytes, order: FixOrder) -> None:
        if message.unsupported_tag:
            raise instructions.unsupported(message.unsupported_tag)
        pending = Amendment(cl_ord_id, message.msg_type == "G")
        if pending.is_replace:
            instructions.check_fixed(message, order, instructions.FIXED_TAGS)
            if not queue_plain_replace(message, order, pending, self.requests):
                symbol, id = order.symbol.decode(), order.id.decode()
                replace, request = instructions.read_replace(message.fields, symbol, id)
                self.requests.add(replace)
                pending = amendment_of(request)
        else:
            instructions.check_fixed(message, order, instructions.NAMING_TAGS)
            self.requests.add_cancel(order)
        order.pending = pending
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
            more = executions.fill_fields(event.venue, liquidity)
            order = self._if_working(self._order_named(event.symbol, event.id))
            if order is not None:
                self._fill(order, event.qty, event.price, event.time, more)
        elif isinstance(event, events.Broken):
            self._broken(event)
        elif not isinstance(event, events.Risk):  # a breach shows in cancels and rejections
            name = type(event).__name__
            raise AssertionError(f"FIX cannot report {name}: add it to OrderEntry.publish")

    def _order_at(self, event: RecordReader, id_at: i64, id_end: i64) -> FixOrder | None:
        """Returns our order with an event's symbol, and the id that lies in it at these offsets."""
        order = self._blotter.orders.get_part(event.data, id_at, id_end)
        if order is None or names.is_equal(
            event.data, event.symbol_at, event.user_at, order.symbol
        ):
            return order
        return None

    def _order_of(self, event: RecordReader) -> FixOrder | None:
        return self._order_at(event, event.id_at, event.tail_at)

    def _order_named(self, symbol: str, id: str) -> FixOrder | None:
        order = self._blotter.orders.get(id.encode())
        return order if order is not None and order.symbol == symbol.encode() else None

    def _if_working(self, order: FixOrder | None) -> FixOrder | None:
        """Returns our order if it is on the book.

        If ours is unacknowledged or has ended, the event is about an order that was entered outside
        FIX with the same id.
        """
        if order is None or order.status == PENDING_NEW or order.has_ended:
            return None
        return order

    def _accepted(self, event: RecordReader) -> None:
        order = self._order_of(event)
        if self.copies:
            accepted: events.Accepted = output_of(event)
            entered = self.unanswered.take(accepted)
            if order is None and self._blotter.orders.get(accepted.id.encode()) is None:
                order = self._outside_order(accepted, entered)
        if order is None or order.status != PENDING_NEW:
            return
        if order.qty == event.qty and order.price == event.price:
            order.status = NEW
            self._report(order, NEW, event.time, b"", b"")
            self._reject_duplicates(order, event.time)
            self._blotter.update(order)

    def _outside_order(self, event: events.Accepted, entered: Order | None) -> FixOrder:
        order = FixOrder(event.id.encode(), event.symbol.encode(), self._next_order_id(), b"")
        echoed = echoed_fields(event, entered, self._own_session().transact_times)
        order.echoed_fields = echoed.encode("latin-1")
        order.qty, order.price = event.qty, event.price or 0
        return order

    def _rejected(self, event: events.Rejected) -> None:
        if self.copies:
            self.unanswered.take(event)
        order = self._order_named(event.symbol, event.id)
        if order is not None and order.status == PENDING_NEW:
            order.status = REJECTED
            why = executions.rejection(order, event.reason, event.text)
            self._report(order, REJECTED, event.time, b"", why)
            self._reject_duplicates(order, event.time)
            self._blotter.update(order)

    def _traded(self, trade: RecordReader) -> None:
        data, seller_at = trade.data, trade.names_end
        seller_user_at, seller_id_at = (
            names.user_start(data, seller_at),
            names.id_start(data, seller_at),
        )
        is_buyer = names.is_equal(data, trade.user_at, trade.id_at, self._encoded_user)
        is_seller = names.is_equal(data, seller_user_at, seller_id_at, self._encoded_user)
        if is_buyer:
            self._fill_side(trade, self._order_at(trade, trade.id_at, seller_at), True, is_seller)
        if is_seller:
            order = self._order_at(trade, seller_id_at, trade.tail_at)
            self._fill_side(trade, order, False, is_buyer)

    def _fill_side(
        self, trade: RecordReader, order: FixOrder | None, is_buyer: bool, is_own_trade: bool
    ) -> None:
        order = self._if_working(order)
        if order is None:
            return
        more = executions.trade_fields(trade, is_buyer, is_own_trade)
        self._fill(order, trade.qty, trade.price, trade.time, more)
        if self._takes_breaks or self.break_copies:
            side, fields = (
                "buy" if is_buyer else "sell",
                executions.broken_fill(order, self.execution),
            )
            route = order.route.decode("latin-1") if order.cl_ord_id else None
            exec_id = self.execution.id
            self._blotter.remember_fill(
                StoredFill(trade.symbol, trade.trade_id, side, trade.time, exec_id, fields, route)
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
        self.execution.number += 1
        ids = f"17={self.execution.id}\x0119={fill.exec_id}\x0120=1\x01"
        if self._takes_breaks and fill.route is not None:
            session = self._own_session()
            times = _times_of_break(session.transact_times, fill, time_ns)
            session.send("UCC", fill.route + ids + fill.fields + times, self._now_ns)
        for copy in self.break_copies:
            times, user = (
                _times_of_break(copy.transact_times, fill, time_ns),
                from_unicode(self._user),
            )
            copy.send("UCC", ids + fill.fields + times + field(109, user), self._now_ns)

    def _fill(self, order: FixOrder, qty: i64, price: i64, time_ns: i64, more: bytes) -> None:
        order.filled += qty
        order.value += int(qty) * int(price)
        order.status = PARTLY_FILLED if order.filled < order.qty else FILLED
        self.execution.begin(order.status, b"", more)
        self.execution.last_qty, self.execution.last_price = qty, price
        self._report_as(order.cl_ord_id, order, time_ns)
        self._blotter.update(order)

    def _canceled(self, event: RecordReader) -> None:
        order = self._if_working(self._order_of(event))
        is_answer = _CANCEL_ANSWERS[event.cancel_reason]
        if order is None:
            if is_answer:
                self._reject_misdirected_request(event)
            return
        previous, pending = order.cl_ord_id, order.pending if is_answer else None
        if pending is not None and order.filled and pending.qty == order.filled:
            # The book ends an order that is replaced down to its fills. To FIX it is then filled.
            order.qty, order.status = order.filled, FILLED
            self._apply_replace(order, pending)
            self._report(order, REPLACED, event.time, previous, b"")
        else:
            order.status = CANCELED
            if pending is not None:
                self._rename(order, pending)
            self._report(order, CANCELED, event.time, previous, _CANCEL_TEXTS[event.cancel_reason])
        if pending is not None:
            self._blotter.remember(previous, order)
        self._blotter.update(order)

    def _replaced(self, event: RecordReader) -> None:
        order = self._if_working(self._order_of(event))
        if order is None:
            self._reject_misdirected_request(event)
            return
        previous, pending = order.cl_ord_id, order.pending
        if pending is not None and pending.is_replace:
            self._apply_replace(order, pending)
        order.qty, order.price = event.qty, event.price
        order.status = PARTLY_FILLED if order.filled else REPLACED
        self._report(order, REPLACED, event.time, previous, b"")
        if not order.filled:
            order.status = NEW
        self._blotter.update(order)

    def _apply_replace(self, order: FixOrder, pending: Amendment) -> None:
        self._rename(order, pending)
        order.account = pending.account or order.account
        order.min_qty = order.min_qty if pending.min_qty is None else pending.min_qty
        order.offset = order.offset if pending.offset is None else pending.offset

    def _rename(self, order: FixOrder, pending: Amendment) -> None:
        self._blotter.forget_names(order)
        order.cl_ord_id, order.pending = pending.cl_ord_id, None

    def _restated(self, event: events.Restated) -> None:
        order = self._if_working(self._order_named(event.symbol, event.id))
        if order is not None:
            order.qty = order.filled + event.qty
            why = executions.restatement(event.reason, event.price)
            self._report(order, RESTATED, event.time, b"", why)
            self._blotter.update(order)

    def _cancel_rejected(self, event: events.CancelRejected) -> None:
        order = self._order_named(event.symbol, event.id)
        pending = None if order is None else order.pending
        if order and pending and pending.is_replace == (event.request == "replace"):
            self._send_cancel_reject(order, pending, event.reason, event.text)

    def _reject_misdirected_request(self, event: RecordReader) -> None:
        """Rejects a pending request that reached another order than ours.

        Our order was rejected as a duplicate of one entered outside FIX, and the exchange applied
        the request to that one.
        """
        order = self._order_of(event)
        if order is not None and order.pending is not None and order.has_ended:
            self._send_cancel_reject(
                order, order.pending, "unknown_order", "the order was rejected"
            )

    def _send_cancel_reject(
        self, order: FixOrder, pending: Amendment, reason: str, text: str
    ) -> None:
        code, order_id = executions.EXCHANGE_OPTION, order.order_id
        if order.has_ended and order.status != REJECTED:
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif order.status == REJECTED or reason == "unknown_order":
            code, order_id, order.status = executions.UNKNOWN_ORDER, NO_ORDER_ID, REJECTED
        elif reason == "locked_in":
            code = executions.TOO_LATE
        session = self._own_session()
        out = session.body
        out.add_fields(order.route)
        executions.add_ids(out, order_id, pending.cl_ord_id, order.cl_ord_id)
        executions.add_cancel_reject(out, order.status, pending.is_replace, code, reason, text)
        session.send_body(b"9", self._now_ns)
        self._blotter.forget_names(order)
        order.pending = None
        self._blotter.update(order)

    def _report(
        self, order: FixOrder, exec_type: i64, time_ns: i64, previous: bytes, more: bytes
    ) -> None:
        self.execution.begin(exec_type, previous, more)
        self._report_as(order.cl_ord_id, order, time_ns)

    def _report_as(self, cl_ord_id: bytes, order: FixOrder, time_ns: i64) -> None:
        """Sends the report of `execution`. With no ClOrdID, only the drop copies get it."""
        if not time_ns:
            time_ns = self._now_ns
        if len(cl_ord_id):
            session = self._own_session()
            session.body.add_fields(order.route)
            executions.add_report(session.body, order, self.execution, cl_ord_id)
            session.transact_times.add(session.body, 60, time_ns)
            session.send_body(b"8", self._now_ns)
        for copy in self.copies:
            executions.add_report(copy.body, order, self.execution, cl_ord_id or order.id)
            copy.transact_times.add(copy.body, 60, time_ns)
            copy.body.add(109, self._encoded_user)
            copy.send_body(b"8", self._now_ns)

    def _own_session(self) -> FixSession:
        assert self.session is not None
        return self.session


def _times_of_break(timestamps: TimestampFormatter, fill: StoredFill, time_ns: int) -> str:
    traded = field(42, timestamps.format(fill.time_ns)) if fill.time_ns else ""
    return traded + field(60, timestamps.format(time_ns))


def _is_printable(text: bytes) -> bool:
    for index in range(len(text)):  # noqa: SIM110 (no boxing)
        if not _SPACE <= text[index] <= _TILDE:
            return False
    return True

"""The order-entry application: requests become the exchange's messages, and its events reports.

Every request gets one answer. An order has at most one cancel or replace pending, and keeps its
ClOrdID until that is done. Orders that the user entered by another door are only copied.
It has no I/O: its driver takes `requests`, and stores the blotter's changes with what was sent.
"""
# Compiled with mypyc.

from typing import Final, Protocol

from slackwater import events
from slackwater.decoding import checked
from slackwater.gateway.fix import executions, terms
from slackwater.gateway.fix.blotter import Blotter, ClOrdIds
from slackwater.gateway.fix.codec import Stamps, field, from_unicode
from slackwater.gateway.fix.executions import (
    CANCELED,
    PARTLY_FILLED,
    PENDING_NEW,
    REJECTED,
    has_ended,
)
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.state import Amendment, Ending, Standing, Ticket
from slackwater.gateway.fix.terms import Unfit
from slackwater.messages import MAX_NAME_LENGTH, Cancel, GatewayReject, Message, Order

MAX_ID_LENGTH: Final = 20

_SIDE_CODES: Final = {side: code for code, side in terms.SIDES.items()}


class Outlet(Protocol):
    """Where messages for a member go: its session."""

    def send(self, msg_type: str, body: str, now_ns: int) -> None:
        """As `FixSession.send`."""


class OrderEntry:
    """Set `outlet` before use, and `exchange_ns` before requests. `copies` get every execution."""

    def __init__(self, user: str, standing: Standing, blotter: Blotter, ids: ClOrdIds) -> None:
        self.outlet: Outlet | None = None
        self.copies: list[Outlet] = []
        self.requests: list[Message] = []
        self.exchange_ns = 0
        self._user = user
        self._standing = standing
        self._prefix = f"{standing.ordinal}-"
        self._blotter = blotter
        self._ids = ids
        self._stamps = Stamps()
        self._now_ns = 0

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """For the session."""
        msg_type = message.msg_type
        if msg_type != "D" and msg_type != "F" and msg_type != "G":
            return False
        self._now_ns = now_ns
        reason, text = self._claim(message.get(11))
        if reason == "duplicate_id" and message.get(97) == "Y":
            return True  # PossResend of a request that we had
        if msg_type != "D":
            self._amend(message, reason, text)
        elif reason:
            ticket = self._new_ticket(message, "NONE")
            ticket.status = REJECTED
            self._report(ticket, REJECTED, self.exchange_ns, executions.rejection(reason, text))
        else:
            self._enter(message)
        return True

    def _claim(self, cl_ord_id: str) -> tuple[str, str]:
        """Why a ClOrdID cannot be used, if it cannot."""
        if len(cl_ord_id) > MAX_ID_LENGTH or not (cl_ord_id.isascii() and cl_ord_id.isprintable()):
            return "bad_id", f"a ClOrdID is up to {MAX_ID_LENGTH} printable ASCII characters"
        self._ids.advance(self.exchange_ns)
        is_fresh = self._ids.add(self._user, cl_ord_id)
        if not is_fresh or cl_ord_id in self._blotter.tickets or self._blotter.find(cl_ord_id):
            return "duplicate_id", "this ClOrdID has been used today"
        return "", ""

    def _enter(self, message: Inbound) -> None:
        """A bad order goes down the stream too, to be journaled and answered in its turn."""
        ticket = self._new_ticket(message, self._next_order_id())
        try:
            request = checked(terms.read_order(message.fields))
        except Unfit as unfit:
            request = GatewayReject("order", ticket.symbol, ticket.id, unfit.args[0], unfit.args[1])
            request = checked(request)
        if isinstance(request, Order):
            ticket.qty, ticket.price = request.qty, request.price
            ticket.min_qty, ticket.offset = request.min_qty, request.offset
        self._blotter.note(ticket)
        self.requests.append(request)

    def _new_ticket(self, message: Inbound, order_id: str) -> Ticket:
        """With the size as it was asked for, which a rejection echoes."""
        fields = message.fields
        symbol = terms.symbol_of(fields)[:MAX_NAME_LENGTH]
        echoed, own = terms.fixed_terms(fields)
        whole = fields[38].partition(".")[0]
        qty = int(whole) if whole.isdigit() and len(whole) <= 18 else 0
        route, account = message.reverse_route(), message.get(1)
        return Ticket(
            fields[11], symbol, order_id, fields[11], echoed, own, route, account, qty, None
        )

    def _next_order_id(self) -> str:
        self._standing.orders += 1
        return f"{self._prefix}{self._standing.orders}"

    def _amend(self, message: Inbound, reason: str, text: str) -> None:
        """A cancel or a replace. `reason` is what is wrong with its own ClOrdID."""
        ticket = self._blotter.find(message.get(41))
        code = executions.EXCHANGE_OPTION
        order_id, status = "NONE", REJECTED
        if ticket is not None:
            order_id, status = ticket.order_id, ticket.status
        elif (ending := self._blotter.ending_of(message.get(41))) is not None:
            order_id, status = ending.order_id, ending.status
        if reason:
            pass
        elif status == REJECTED:
            code, reason = executions.UNKNOWN_ORDER, "unknown_order"
            text = "no open order goes by this OrigClOrdID"
        elif ticket is None or has_ended(ticket):
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif ticket.pending is not None:
            code, reason = executions.ALREADY_PENDING, "already_pending"
            text = "a cancel or replace of this order is waiting for its answer"
        else:
            try:
                self._ask(message, ticket)
                return
            except Unfit as unfit:
                reason, text = unfit.args[0], unfit.args[1]
        ids = message.reverse_route() + _ids(order_id, message.get(11), message.get(41))
        is_replace = message.msg_type == "G"
        self._send("9", executions.cancel_reject(ids, status, is_replace, code, reason, text))

    def _ask(self, message: Inbound, ticket: Ticket) -> None:
        request: Message
        if message.msg_type == "G":
            request, ticket.pending = terms.read_replace(message.fields, ticket)
        else:
            terms.check_fixed(message.fields, ticket, (55, 65, 54))
            request = Cancel(ticket.symbol, ticket.id)
            ticket.pending = Amendment(message.get(11), False)
        self._blotter.note(ticket)
        self.requests.append(checked(request))

    def publish(self, reports: list[events.Event], now_ns: int) -> None:
        """Takes the user's next events."""
        self._now_ns = now_ns
        for event in reports:
            if isinstance(event, events.Accepted):
                self._accepted(event)
            elif isinstance(event, events.Canceled):
                self._canceled(event)
            elif isinstance(event, events.Trade):
                self._traded(event)
            elif isinstance(event, events.Replaced):
                self._replaced(event)
            elif isinstance(event, events.Rejected):
                self._rejected(event)
            elif isinstance(event, events.CancelRejected):
                self._refused(event)
            elif isinstance(event, events.Restated):
                self._restated(event)
            elif isinstance(event, events.Routed):
                last = executions.fill(event.qty, event.price, event.venue, executions.ROUTED)
                self._fill(event.symbol, event.id, event.qty, event.price, event.time, last)

    def _ticket(self, symbol: str, id: str) -> Ticket | None:
        ticket = self._blotter.tickets.get(id)
        return ticket if ticket is not None and ticket.symbol == symbol else None

    def _working(self, symbol: str, id: str) -> Ticket | None:
        """Any other ticket with this id is not the order that the event is about."""
        ticket = self._ticket(symbol, id)
        if ticket is None or ticket.status == PENDING_NEW or has_ended(ticket):
            return None
        return ticket

    def _accepted(self, event: events.Accepted) -> None:
        ticket = self._ticket(event.symbol, event.id)
        if ticket is None and self.copies and event.id not in self._blotter.tickets:
            ticket = self._foreign_ticket(event)
        if ticket is None or ticket.status != PENDING_NEW:
            return
        if ticket.qty == event.qty and ticket.price == event.price:
            ticket.status = executions.NEW
            self._report(ticket, executions.NEW, event.time, "")
            self._blotter.note(ticket)

    def _foreign_ticket(self, event: events.Accepted) -> Ticket:
        echoed = field(55, event.symbol) + field(54, _SIDE_CODES[event.side])
        order_id = self._next_order_id()
        return Ticket(
            event.id, event.symbol, order_id, "", echoed, "", "", "", event.qty, event.price
        )

    def _rejected(self, event: events.Rejected) -> None:
        ticket = self._ticket(event.symbol, event.id)
        if ticket is not None and ticket.status == PENDING_NEW:
            ticket.status = REJECTED
            why = executions.rejection(event.reason, event.text)
            self._report(ticket, REJECTED, event.time, why)
            self._blotter.note(ticket)

    def _traded(self, trade: events.Trade) -> None:
        for side, user, id in (
            ("buy", trade.buy_user, trade.buy),
            ("sell", trade.sell_user, trade.sell),
        ):
            if user == self._user:
                liquidity = executions.liquidity_of(trade, side)
                last = executions.fill(trade.qty, trade.price, executions.OUR_MIC, liquidity)
                self._fill(trade.symbol, id, trade.qty, trade.price, trade.time, last)

    def _fill(self, symbol: str, id: str, qty: int, price: int, time_ns: int, last: str) -> None:
        ticket = self._working(symbol, id)
        if ticket is not None:
            ticket.filled += qty
            ticket.value += qty * price
            ticket.status = PARTLY_FILLED if ticket.filled < ticket.qty else executions.FILLED
            self._report(ticket, ticket.status, time_ns, last)
            self._blotter.note(ticket)

    def _canceled(self, event: events.Canceled) -> None:
        ticket = self._working(event.symbol, event.id)
        if ticket is None:
            if event.reason == "user":
                self._answer_stray(event.symbol, event.id)
            return
        ticket.status = CANCELED
        previous = ticket.cl_ord_id
        if event.reason == "user" and ticket.pending is not None:
            self._blotter.remember(Ending(previous, ticket.order_id, CANCELED))
            self._rename(ticket, ticket.pending)
        self._report(ticket, CANCELED, event.time, field(41, previous) + field(58, event.reason))
        self._blotter.note(ticket)

    def _replaced(self, event: events.Replaced) -> None:
        ticket = self._working(event.symbol, event.id)
        if ticket is None:
            self._answer_stray(event.symbol, event.id)
            return
        previous, pending = ticket.cl_ord_id, ticket.pending
        if pending is not None and pending.is_replace:
            self._rename(ticket, pending)
            ticket.account = pending.account or ticket.account
            ticket.min_qty = ticket.min_qty if pending.min_qty is None else pending.min_qty
            ticket.offset = ticket.offset if pending.offset is None else pending.offset
        ticket.qty, ticket.price = event.qty, event.price
        ticket.status = PARTLY_FILLED if ticket.filled else executions.REPLACED
        self._report(ticket, executions.REPLACED, event.time, field(41, previous))
        if not ticket.filled:
            ticket.status = executions.NEW
        self._blotter.note(ticket)

    def _rename(self, ticket: Ticket, pending: Amendment) -> None:
        self._blotter.forget_names(ticket)
        ticket.cl_ord_id, ticket.pending = pending.cl_ord_id, None

    def _restated(self, event: events.Restated) -> None:
        ticket = self._working(event.symbol, event.id)
        if ticket is not None:
            ticket.qty = ticket.filled + event.qty
            why = executions.restatement(event.reason, event.price)
            self._report(ticket, executions.RESTATED, event.time, why)
            self._blotter.note(ticket)

    def _refused(self, event: events.CancelRejected) -> None:
        ticket = self._ticket(event.symbol, event.id)
        pending = None if ticket is None else ticket.pending
        if ticket and pending and pending.is_replace == (event.request == "replace"):
            self._refuse(ticket, pending, event.reason, event.text)

    def _answer_stray(self, symbol: str, id: str) -> None:
        """Our order was a duplicate of one from another door, which our request then reached."""
        ticket = self._ticket(symbol, id)
        if ticket is not None and ticket.pending is not None and has_ended(ticket):
            self._refuse(ticket, ticket.pending, "unknown_order", "the order was rejected")

    def _refuse(self, ticket: Ticket, pending: Amendment, reason: str, text: str) -> None:
        code, order_id = executions.EXCHANGE_OPTION, ticket.order_id
        if has_ended(ticket) and ticket.status != REJECTED:
            code, reason, text = executions.TOO_LATE, "too_late", "the order has ended"
        elif ticket.status == REJECTED or reason == "unknown_order":
            code, order_id, ticket.status = executions.UNKNOWN_ORDER, "NONE", REJECTED
        ids = ticket.route + _ids(order_id, pending.cl_ord_id, ticket.cl_ord_id)
        body = executions.cancel_reject(ids, ticket.status, pending.is_replace, code, reason, text)
        self._send("9", body)
        self._blotter.forget_names(ticket)
        ticket.pending = None
        self._blotter.note(ticket)

    def _report(self, ticket: Ticket, exec_type: str, time_ns: int, more: str) -> None:
        self._standing.executions += 1
        exec_id = f"{self._prefix}{self._standing.executions}"
        cl_ord_id: str = ticket.cl_ord_id
        more = field(11, cl_ord_id or from_unicode(ticket.id)) + more
        stamp = self._stamps.format(time_ns or self._now_ns)
        body = executions.execution_report(ticket, exec_id, exec_type, stamp, more)
        if cl_ord_id:
            self._send("8", ticket.route + body)
        for copy in self.copies:
            copy.send("8", body + field(109, from_unicode(self._user)), self._now_ns)

    def _send(self, msg_type: str, body: str) -> None:
        assert self.outlet is not None
        self.outlet.send(msg_type, body, self._now_ns)


def _ids(order_id: str, cl_ord_id: str, orig_cl_ord_id: str) -> str:
    return field(37, order_id) + field(11, cl_ord_id) + field(41, orig_cl_ord_id)

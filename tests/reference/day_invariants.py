"""What must hold of a whole day's events, judged from the tape and those events alone."""

from collections import defaultdict

from slackwater import events, messages
from slackwater.prices import CENT, DOLLAR
from slackwater.times import MINUTE, SECOND, at, day_of
from tests.reference.invariants import Account, require
from tests.reference.ladder import BUY, SELL, past

BELLS = {"open": (9, 30), "close": (16, 0)}
LOCK_IN_NS = {"open": 2 * MINUTE, "close": 10 * MINUTE}


def _bell_ns(which, event):
    return at(day_of(event.time), *BELLS[which])


class DayAuditor:
    """Follows one symbol. `sent` has the tape's orders, by symbol, user, id and size."""

    def __init__(self, sent):
        self.sent = sent
        self.accounts = {}
        self.status = None
        self.limit_ns = None  # when the limit state began
        self.information = None
        self.auction_trade = None
        self.trades = {}

    def read(self, event):
        match event:
            case events.Accepted():
                self.read_accepted(event)
            case events.Replaced():
                account = self.read_change(event)
                account.order_qty, account.limit = event.qty, event.price
            case events.Restated():
                self.read_restated(event)
            case events.Canceled():
                account = self.read_change(event)
                require(event.qty == account.leaves_qty, "shares", event)
                account.done += event.qty
            case events.Routed():
                self.fill(event.user, event.id, event)
            case events.Trade():
                self.read_trade(event)
            case events.Broken():
                self.read_broken(event)
            case events.StatusChanged():
                self.read_status(event)
            case events.Auction():
                self.read_information(event)
            case events.Official():
                self.read_official(event)

    def read_accepted(self, event):
        order = self.sent[event.symbol, event.user, event.id, event.qty]
        self.accounts[event.user, event.id] = Account(order, event.qty, event.price)
        if order.tif in BELLS:
            require(event.time < _bell_ns(order.tif, event) - 10 * SECOND, "lock-out", event)

    def read_change(self, event):
        """Only the end of the listing takes a locked-in order off before its auction."""
        account = self.accounts[event.user, event.id]
        tif = account.instructions.tif
        if tif in BELLS and getattr(event, "reason", None) != "expired":
            require(not 0 < _bell_ns(tif, event) - event.time <= LOCK_IN_NS[tif], "lock-in", event)
        if isinstance(event, events.Replaced) and event.price != account.limit:
            account.entered_limit = event.price
        return account

    def read_restated(self, event):
        account = self.accounts[event.user, event.id]
        if past(account.side, event.price, account.limit):
            entered = account.entered_limit or account.instructions.price
            follows = account.instructions.follow_up == "reprice"
            require(follows and not past(account.side, event.price, entered), "follow-up", event)
        account.order_qty, account.limit = account.done + event.qty, event.price

    def fill(self, user, order_id, event):
        account = self.accounts[user, order_id]
        require(0 < event.qty <= account.leaves_qty, "shares", event)
        require(not past(account.side, event.price, account.limit), "limit", event)
        require(not self.status or self.status.state in ("trading", "limit"), "halt", event)
        account.done += event.qty
        return account

    def read_trade(self, trade):
        self.trades[trade.trade_id] = trade
        buy = self.fill(trade.buy_user, trade.buy, trade)
        sell = self.fill(trade.sell_user, trade.sell, trade)
        if "auction" in trade.conditions:
            self.read_auction_trade(trade)
            return
        require(not {buy.instructions.tif, sell.instructions.tif} & set(BELLS), "unseen", trade)
        if self.status:
            require(not past(BUY, trade.price, self.status.upper_band), "band", trade)
            require(not past(SELL, trade.price, self.status.lower_band), "band", trade)
        taker, maker = (buy, sell) if trade.taker == "buy" else (sell, buy)
        if "trade_now" in trade.conditions:
            require(maker.instructions.post_only, "Trade Now", trade)
        elif trade.taker and taker.instructions.post_only and taker.limit >= DOLLAR:
            require(taker.side * (taker.limit - trade.price) >= CENT, "Post Only", trade)

    def read_auction_trade(self, trade):
        before, last = self.auction_trade, self.information
        self.auction_trade = trade
        require(
            not before or before.time < trade.time or before.price == trade.price,
            "one price",
            trade,
        )
        if last and 0 <= trade.time - last.time <= SECOND:
            may_be_early = last.kind == "volatility" and last.extensions > 1
            require(may_be_early or trade.time == last.scheduled, "schedule", trade)
            if last.kind == "volatility":
                inside = last.lower_collar <= trade.price <= (last.upper_collar or trade.price)
                require(inside, "collar", trade)

    def read_official(self, official):
        trade = self.auction_trade
        if trade and trade.time == official.time == _bell_ns(official.kind, official):
            after_a_halt = self.information and self.information.kind == "halt"
            require(after_a_halt or trade.price == official.price, "official", official)

    def read_information(self, now):
        last, self.information = self.information, now
        require((now.imbalance > 0) == (now.side is not None), "information", now)
        if now.kind in ("opening", "closing") and now.indicative and now.upper_collar:
            is_inside = now.lower_collar <= now.indicative <= now.upper_collar
            require(is_inside, "information", now)
        if last and now.extensions > last.extensions:
            require(now.time == last.scheduled, "schedule", now)

    def read_status(self, status):
        was, self.status = self.status and self.status.state, status
        if status.state == "limit" and was != "limit":
            self.limit_ns = status.time
        if status.state == "paused" and was != "paused":
            require(was == "limit" and status.time == self.limit_ns + 15 * SECOND, "pause", status)

    def read_broken(self, broken):
        trade = self.trades.pop(broken.trade_id, None)
        require(trade and day_of(trade.time) == day_of(broken.time), "break", broken)
        for name in ("price", "qty", "buy", "sell", "buy_user", "sell_user"):
            require(getattr(trade, name) == getattr(broken, name), "break", broken)
        for name in ("buy_fee", "sell_fee"):
            require((getattr(trade, name) or 0) == -(getattr(broken, name) or 0), "break", broken)


def _audit_breaches(tape, all_events):
    """A user in breach has no order accepted that day, until an operator next describes it."""
    for breach in (e for e in all_events if isinstance(e, events.Risk) and e.breached):
        changes = [
            m.time for m in tape if isinstance(m, messages.SetUser) and m.user == breach.user
        ]
        lifts = [time for time in changes if time > breach.time]
        if changes.count(breach.time) > 1:
            continue
        until_ns = min([at(day_of(breach.time), 23), *lifts])
        for event in all_events:
            if isinstance(event, events.Accepted) and event.user == breach.user:
                require(not breach.time < event.time < until_ns, "breach", event)


def audit_day(tape, all_events):
    """Raises Broken at the first event that breaks an invariant. `tape` is of timed messages."""
    orders = [message for message in reversed(tape) if isinstance(message, messages.Order)]
    sent = {(order.symbol, order.user, order.id, order.qty): order for order in orders}
    auditors = defaultdict(lambda: DayAuditor(sent))
    for event in all_events:
        auditors[event.symbol].read(event)
    _audit_breaches(tape, all_events)

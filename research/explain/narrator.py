"""The tracer that follows the orders with one id through a replay, and writes their stories.

It decides nothing: every price and outcome is read from the engine, and only put into words here.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

from slackwater import events
from slackwater.records.decoder import decode_events
from slackwater.records.names import pack_names
from slackwater.research.explain import accounts, auctions, descriptions, near_misses
from slackwater.research.explain.story import Outcome, RaisedFlag, Remark, Step, Story
from slackwater.research.explain.summary import Tally, place_of
from slackwater.shards.book.instructions import DAY, Instructions
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart, parts_of
from slackwater.shards.rules.matching import ENTERING, RECHECKING, TRADING_NOW, Plan
from slackwater.shards.rules.pricing import effective_limit


@dataclass
class Watch:
    """An open order, as it was last seen."""

    book: OrderBook
    order: OpenOrder
    limit: int
    tally: Tally
    parts: dict[bool, OrderPart] = field(default_factory=dict)  # by whether displayed
    off_book: Remark | None = None
    state: tuple[str, int] = ("", 0)  # as `auctions.state_of` gives it
    is_cancel_deferred: bool = False
    uninvited: Remark | None = None


class _Auction(NamedTuple):
    """The latest auction that a watched order saw."""

    kind: str
    time_ns: int
    order: OpenOrder


class Narrator:
    """A `slackwater.shards.tracing.Tracer` that writes a story for each user with this id.

    It reads the engine's events as they appear. With `as_member`, a story depends on nothing but
    its user's own orders and reports, and the public market.
    """

    def __init__(
        self, id: str, user: str | None, as_member: bool = False, since_ns: int = 0
    ) -> None:
        self._since_ns = since_ns  # earlier orders with the id are passed over
        self._id = id
        self._user = user
        self._as_member = as_member
        self._stories: dict[str, Story] = {}
        self._watches: dict[tuple[str, str], Watch] = {}  # by symbol and user
        self._entries: dict[str, list[Tally | Outcome]] = {}  # each user's orders, or rejections
        self._tallies: dict[tuple[str, str], Tally] = {}  # the latest, by symbol and user
        self._books: dict[str, OrderBook] = {}
        self._settled_nbbos: dict[str, tuple[int, int]] = {}
        self._flags: dict[str, dict[tuple[str, str], RaisedFlag]] = {}
        self._passes: dict[Plan, near_misses.Passes] = {}
        self._auctions: dict[tuple[str, str], _Auction] = {}  # by symbol and user
        self._willing: list[tuple[Watch, str, list[OrderPart]]] = []  # in an auction just run
        self._events_read = self._bytes_read = 0  # of the engine's events in this batch

    def resume(self, books: dict[str, OrderBook]) -> None:
        """Goes on with the books of a restored engine, while no watched order is open.

        A snapshot does not say when or why a flag was raised, so one that is on counts from now.
        """
        self._books, self._flags = dict(books), {}
        self._settled_nbbos = {name: (b.bids.best, b.asks.best) for name, b in books.items()}
        for symbol, book in books.items():
            for name, side in (("bid", book.bids), ("ask", book.asks)):
                for kind, is_on in (("instability", side.unstable), ("imbalance", side.imbalanced)):
                    if is_on:
                        flag = RaisedFlag(kind, name, book.context.time, ("unknown",))
                        self._flags.setdefault(symbol, {})[kind, name] = flag

    @property
    def has_open_order(self) -> bool:
        """Whether an order with this id is open."""
        return bool(self._watches)

    def end_batch(self, batch: list[events.Event]) -> None:
        """Takes a batch's events, once the engine has given them up."""
        self._read(batch[self._events_read :], None)
        self._events_read = self._bytes_read = 0

    def finish(self, time_ns: int) -> list[Story]:
        """Returns the stories: one for each user who entered an order with this id."""
        for (symbol, user), watch in self._watches.items():
            remark = Remark(
                "open", f"Still open at the end, with {watch.order.leaves_qty:,} shares."
            )
            if self._as_member:  # the end is the time of someone's last message, of any kind
                steps = self._stories[user].steps
                last = next(step for step in reversed(steps) if step.symbol == symbol)
                steps.append(replace(last, remark=remark))
            else:
                self._tell(symbol, user, time_ns, remark)
        for user, entries in self._entries.items():
            self._stories[user].outcomes = [
                entry.outcome(self._as_member) if isinstance(entry, Tally) else entry
                for entry in entries
            ]
        return list(self._stories.values())

    def passed_over(self, plan: Plan, maker: OpenOrder, obstacle: str, shares_left: int) -> None:
        if self._id in (maker.id, plan.taker.id):
            self._passes.setdefault(plan, {})[maker] = (obstacle, shares_left)

    def planned(self, plan: Plan) -> None:
        book = plan.book

        def flag_words(side: BookSide, instructions: Instructions) -> str:
            kind = "imbalance" if instructions.guarded_by_imbalance else "instability"
            flag = self._flags[book.symbol][kind, "bid" if side.sign == BUY else "ask"]
            return flag.describe(book.context.time)

        for watch in self._catch_up(book, plan.taker):
            order = watch.order
            passes = self._passes.get(plan, {})

            if plan.cause == TRADING_NOW:
                self._say(watch, near_misses.at_trade_now(plan, order, passes))
            elif order is plan.taker:
                if plan.cause == ENTERING:
                    watch.parts, watch.tally.joined, watch.tally.near_misses = {}, None, []
                    if order.instructions.immediate:
                        watch.tally.needs_routing = descriptions.needs_routing(plan)
                        watch.tally.obstacle = descriptions.obstacle(plan)
                if self._as_member:
                    self._say_active_to_member(watch, plan)
                else:
                    near = dict.fromkeys(near_misses.as_taker(plan, passes, flag_words))
                    self._say(
                        watch, descriptions.active(plan, not plan.steps and not plan.failure), *near
                    )
            elif order.sign != plan.taker.sign:
                self._say(watch, near_misses.as_maker(plan, order, passes, flag_words))

    def _say_active_to_member(self, watch: Watch, plan: Plan) -> None:
        """Tells a taker's turn by its own outcome, not by what it met or why it stopped."""
        has_fill = any(step.shares for step in plan.steps)
        if plan.cause == RECHECKING:
            if not has_fill and not any(step.taker_loses for step in plan.steps):
                return
            # A Recheck's plan may have stopped at the price of an order that it passed over.
            order = plan.taker
            furthest = effective_limit(plan.book, plan.side, order.instructions, order.limit)
            plan = Plan(plan.book, plan.side, order, furthest, RECHECKING)
        self._say(watch, descriptions.active(plan, not has_fill))

    def opening(self, book: OrderBook, parts: list[OrderPart], price: int) -> None:
        for watch in self._catch_up(book, None):
            own = [part for part in parts if part.order is watch.order]
            self._say(watch, descriptions.in_opening(watch.order, own, price))

    def auction(
        self,
        book: OrderBook,
        kind: str,
        parts: list[OrderPart],
        left_out: list[OpenOrder],
        price: int,
    ) -> None:
        for watch in self._catch_up(book, None):
            order = watch.order
            own = [part for part in parts if part.order is order]
            is_restricted = order.instructions.short and book.short_restricted
            if self._as_member and is_restricted and (own or order in left_out):
                self._say(watch, auctions.as_restricted_short(kind, price))
            elif order in left_out:
                self._say(watch, auctions.left_out(kind, price))
            else:
                self._say(watch, auctions.ranked(order, kind, own, price))
            willing = [part for part in own if price and part.price >= price * order.sign]
            self._auctions[book.symbol, order.user] = _Auction(kind, book.context.time, order)
            self._willing.append((watch, kind, willing))

    def _note_crowded_out(self) -> None:
        """Tells of the shares that an auction, which has now ended, left at its price."""
        willing, self._willing = self._willing, []
        for watch, kind, parts in willing:
            if shares := sum(part.shares for part in parts):
                symbol, user = watch.book.symbol, watch.order.user
                time_ns = self._auctions[symbol, user].time_ns
                self._tell(symbol, user, time_ns, auctions.crowded_out(kind, shares))

    def extended(self, book: OrderBook, why: str) -> None:
        for watch in self._catch_up(book, None):
            self._say(watch, auctions.extended(book, why))

    def post_only(self, book: OrderBook, order: OpenOrder, price: int) -> None:
        self._catch_up(book, order)

    def followed_up(self, book: OrderBook, order: OpenOrder, nbb: int) -> None:
        for watch in self._catch_up(book, None):
            if watch.order is order:
                self._say(watch, descriptions.followed_up(book, order, nbb))

    def scripted_fill(self, book: OrderBook, order: OpenOrder) -> None:
        self._catch_up(book, order)

    def changed(self, book: OrderBook) -> None:
        self._passes.clear()
        for watch in self._catch_up(book, None):
            if watch.state != auctions.state_of(book):
                watch.state = auctions.state_of(book)
                self._say(watch, auctions.stopped(book))
            self._note_moves(watch)
            if watch.order in book.deferred_cancels and not watch.is_cancel_deferred:
                watch.is_cancel_deferred = True
                self._say(watch, auctions.cancel_deferred())

    def settled(self, book: OrderBook) -> None:
        for watch in self._catch_up(book, None):
            remark = near_misses.uninvited(book, watch.order)
            if remark != watch.uninvited:
                watch.uninvited = remark
                self._say(watch, remark)
        self._settled_nbbos[book.symbol] = (book.bids.best, book.asks.best)

    def _note_moves(self, watch: Watch) -> None:
        order = watch.order
        if order.limit != watch.limit:
            watch.limit = order.limit
            self._say(watch, descriptions.collared(order))
        parts = {part.displayed: part for part in parts_of(order)}
        for displayed, part in parts.items():
            before = watch.parts.get(displayed)
            if before is None or (before.price, before.priority_seq) != (
                part.price,
                part.priority_seq,
            ):
                grew = before is None or part.shares > before.shares
                refilled = displayed and grew and bool(watch.parts)
                self._say(watch, descriptions.rests(watch.book, part, before, refilled))
        watch.parts, tally = parts, watch.tally
        tally.last_price = max((part.price for part in parts.values()), default=ABSENT)
        if parts and tally.joined is None:
            tally.joined = place_of(watch.book, order, self._as_member)
        off_book = None if parts else descriptions.parked(order)
        if order.queued:
            off_book = auctions.queued(watch.book, order)
        if off_book != watch.off_book:
            watch.off_book = tally.off_book = off_book
            self._say(watch, off_book)

    def _catch_up(self, book: OrderBook, taker: OpenOrder | None) -> list[Watch]:
        """Tells the events so far, and returns the watched orders that are open in this book."""
        self._books[book.symbol] = book
        written = book.context.events
        if written.count > self._events_read:
            self._read(decode_events(written.peek()[self._bytes_read :]), taker)
            self._events_read, self._bytes_read = written.count, written.size
        self._note_crowded_out()
        return [watch for watch in self._watches.values() if watch.book is book]

    def _read(self, batch: list[events.Event], taker: OpenOrder | None) -> None:
        for event in batch:
            if isinstance(event, events.Official | events.Canceled):
                self._note_crowded_out()
            if isinstance(event, events.Signal):
                self._note_flag(event)
            elif isinstance(event, events.Trade | events.Broken):
                if event.buy == self._id:
                    self._read_side(event, "buy", event.buy_user, event.buy_fee)
                if event.sell == self._id:
                    self._read_side(event, "sell", event.sell_user, event.sell_fee)
            elif isinstance(event, events.Risk):
                for symbol, user in self._watches:
                    if user == event.user:
                        self._tell(symbol, user, event.time, accounts.at_risk(event))
            elif getattr(event, "id", None) == self._id:
                self._read_answer(event, getattr(event, "user", ""), taker)

    def _read_side(
        self, event: events.Trade | events.Broken, side: str, user: str, fee: Decimal | None
    ) -> None:
        if isinstance(event, events.Broken):
            self._tell(event.symbol, user, event.time, accounts.broken(event, fee))
            if tally := self._tallies.get((event.symbol, user)):
                tally.broken += event.qty
            return
        auction = self._auctions.get((event.symbol, user))
        self._tell_event(event, user, descriptions.traded(event, side, auction and auction.kind))
        code = event.buy_code if side == "buy" else event.sell_code
        self._tell(event.symbol, user, event.time, accounts.charged(code, fee))

    def _read_answer(self, event: events.Event, user: str, taker: OpenOrder | None) -> None:
        if self._user not in (None, user) or event.time < self._since_ns:
            return
        if isinstance(event, events.Accepted | events.Rejected):
            self._stories.setdefault(user, Story(self._id, user))
        remark = descriptions.of_event(event)
        if isinstance(event, events.Rejected):
            assert remark is not None
            rejection = Outcome(event.symbol, remark.text, is_rejection=True)
            self._entries.setdefault(user, []).append(rejection)
        elif isinstance(event, events.Accepted):
            book = self._books[event.symbol]
            order = book.orders.find(user, self._id) or taker
            if order is None:  # history made it for one trade, and it has already ended
                sign = BUY if event.side == "buy" else -BUY
                order = OpenOrder(
                    pack_names(event.symbol, user, event.id),
                    sign,
                    (event.price or 0) * sign,
                    event.qty,
                    DAY,
                )
                order.leaves_qty = 0
            limit = order.limit if event.price is None else event.price * order.sign
            tally = self._tallies[event.symbol, user] = Tally(book, order)
            self._entries.setdefault(user, []).append(tally)
            self._watches[event.symbol, user] = Watch(book, order, limit, tally)
            self._auctions.pop((event.symbol, user), None)
            remark = descriptions.accepted(event, order)
        elif isinstance(event, events.Replaced | events.Restated):
            watch = self._watches.get((event.symbol, user))
            if watch is not None and event.price is not None:
                before, watch.limit = watch.limit, event.price * watch.order.sign
                if isinstance(event, events.Restated) and watch.limit > before:
                    remark = descriptions.moved_up(event.price)
        elif isinstance(event, events.Canceled) and event.reason == "unfilled":
            auction = self._auctions.get((event.symbol, user))
            if auction and auction.time_ns == event.time and _ends_with_auction(auction.order):
                remark = auctions.remainder(event, auction.kind)
            elif unfilled := self._tallies.get((event.symbol, user)):
                self._tell(event.symbol, user, event.time, unfilled.needs_routing)
        self._tell_event(event, user, remark)
        if isinstance(event, events.Routed):
            self._tell(event.symbol, user, event.time, accounts.charged("", event.fee))

    def _tell_event(self, event: events.Event, user: str, remark: Remark | None) -> None:
        self._tell(event.symbol, user, event.time, remark)
        if remark and (tally := self._tallies.get((event.symbol, user))):
            if isinstance(event, events.Trade | events.Routed):
                tally.add_fill(event.price, event.qty, remark.reason)
            elif isinstance(event, events.Canceled):
                tally.add_cancel(event, remark.reason)
        watch = self._watches.get((event.symbol, user))
        if watch is not None and not watch.order.leaves_qty:
            del self._watches[event.symbol, user]

    def _note_flag(self, signal: events.Signal) -> None:
        flags = self._flags.setdefault(signal.symbol, {})
        raised = flags.pop((signal.kind, signal.side), None)
        if signal.on:
            since_ns = raised.since_ns if raised else signal.time
            flag = RaisedFlag(signal.kind, signal.side, since_ns, signal.rules)
            flags[signal.kind, signal.side] = flag

    def _say(self, watch: Watch, *remarks: Remark | None) -> None:
        for remark in remarks:
            self._tell(watch.book.symbol, watch.order.user, watch.book.context.time, remark)

    def _tell(self, symbol: str, user: str, time_ns: int, remark: Remark | None) -> None:
        if remark is None or user not in self._stories or (remark.near_miss and self._as_member):
            return
        if remark.near_miss and (tally := self._tallies.get((symbol, user))):
            tally.add_near_miss(remark)
        book = self._books.get(symbol)
        if book is None or remark.what in ("rejected", "cancel_rejected", "risk", "broken"):
            # What the sequencer says settles no book, so it is read after a later input.
            quotes = self._settled_nbbos.get(symbol, (ABSENT, ABSENT))
        else:
            quotes = (book.bids.best, book.asks.best)
        bid, ask = (None if price == ABSENT else abs(price) for price in quotes)
        flags = tuple(flag for _, flag in sorted(self._flags.get(symbol, {}).items()))
        self._stories[user].steps.append(Step(time_ns, symbol, bid, ask, flags, remark))


def _ends_with_auction(order: OpenOrder) -> bool:
    instructions = order.instructions
    return instructions.auction_only or (order.limit == NO_LIMIT and not instructions.pegged)

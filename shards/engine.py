"""The matching engine: sequenced inputs and flags go in, events and feed items come out.

A symbol's output depends neither on how the stream is cut into calls nor on the other symbols.
The one exception is the feed's notice of the sessions in a long run of idle days.
At one instant the order is: the books' own timers, the signals' timers, and then the inputs.
"""
# Compiled with mypyc.

from typing import Any, Final, get_args

from mypy_extensions import i64

from slackwater import messages
from slackwater.cores import State
from slackwater.events import Broken, CancelRejected, Rejected
from slackwater.feed import Phase
from slackwater.fields import check_covers
from slackwater.messages import Message
from slackwater.notices import Breach, Notice, ScenarioNotice, changes_account
from slackwater.records.decoder import message_of
from slackwater.records.layouts import (
    AWAY_QUOTE,
    CANCEL,
    ORDER,
    QUOTE,
    REPLACE,
    SALE,
    SEQUENCED_QUOTE,
)
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.releases.rules import RULES_VERSION
from slackwater.schedule import session_at
from slackwater.settings import Settings
from slackwater.shards import snapshots
from slackwater.shards.book.context import PHASE_NAMES, Context
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.prefetching import Prefetcher, is_worthwhile
from slackwater.shards.publishing import (
    publish,
    publish_break,
    publish_listing,
    publish_top,
    show_book,
    switch_order_feed,
)
from slackwater.shards.rules import (
    breakers,
    counterparty,
    history,
    luld,
    order_entry,
    status,
    trading_day,
)
from slackwater.shards.rules.queueing import cancel_oldest_first, cancel_unless_locked_in
from slackwater.shards.rules.settling import settle
from slackwater.shards.saving import Saving
from slackwater.times import HOUR, NEVER, at, day_of

MOST_IDLE_DAYS: Final = 7
"""The longest run of days with no input that has sessions. A longer one is passed in one step."""

# The messages that the engine applies, and the fields of each that it knows.
_KNOWN_FIELDS: Final[dict[Any, str]] = {
    messages.Order: "symbol id side qty price user time tif kind expires",  # then instructions
    messages.Cancel: "symbol id user time",
    messages.Replace: "symbol id qty price user time min_qty offset",
    messages.Quote: "symbol venue bid bid_size ask ask_size time seq",
    messages.Sale: "symbol price time qty",
    messages.Execution: "symbol id qty price user time side against leaves inferred",
    messages.Reduce: "symbol id leaves user time",
    messages.CancelAll: "user time reason",
    messages.GatewayReject: "request symbol id reason text user time",
    messages.Status: "symbol halted short_restricted lower_band upper_band time",
    messages.SetSignal: "symbol kind side on time seq",
    messages.SetSymbol: "symbol round_lot prev_close tick_pilot_group time median_spread "
    "listed luld_tier half_penny average_close",
    messages.SetUser: "user firm dlo_override time historical displayed_adv max_gross max_net "
    "blocked max_qty max_notional max_through restricted duplicate_ms clear_limits",
    messages.Breaker: "level time",
    messages.BreakTrade: "symbol trade_id time",
    messages.Scenario: "kind user symbol time parts price count request reason text what "
    "delay_us jitter_us seed spike_us spike_every symbols",
    messages.SetSettings: "values time",
    messages.ShowBook: "symbol time",
    messages.Clock: "time",
    messages.Flush: "time",
}


def _check_known_fields() -> None:
    advice = "apply it in shards/engine.py, and list it there in _KNOWN_FIELDS"
    check_covers(get_args(Message), _KNOWN_FIELDS, advice)
    for kind, text in _KNOWN_FIELDS.items():
        known = text.split()
        declared = list(kind.__struct_fields__)
        name = kind.__name__
        assert declared[: len(known)] == known, f"a new field of `{name}` goes last"
        if kind is not messages.Order:
            check_covers([f"{name}.{field}" for field in declared[len(known) :]], (), advice)


_check_known_fields()


class Engine:
    """The order books of some symbols, with their timers.

    `process` appends to `events` and, if `publish` is set, to `feed`. The caller takes their
    records. `tracer` is a `slackwater.shards.tracing.Tracer`.
    """

    def __init__(
        self, publish: bool = False, tracer: Any = None, settings: Settings | None = None
    ) -> None:
        self.books: dict[str, OrderBook] = {}
        self._context = Context(publish, tracer, settings or Settings())
        self.events = self._context.events
        self.feed = self._context.feed
        self._books_by_name: NameIndex[OrderBook] = NameIndex()
        self._prefetcher = Prefetcher(self._books_by_name)
        self._saving: Saving | None = None  # the latest
        self._now_ns = 0
        self._phase_end_ns: i64 = NEVER  # until the engine first hears the time
        self._day_end_ns: i64 = NEVER
        self._flag = RecordReader(b"")  # the next to apply
        self._flag_ns: i64 = NEVER  # when the next flag is due, if a timer caused it
        self._flag_seq: i64 = -1  # or else the input that caused it

    def process(self, inputs: bytes, flags: bytes, until_ns: int) -> None:
        """Applies the records of inputs and flags, and fires the timers due by `until_ns`."""
        context = self._context
        self._flag.restart(flags)
        self._await_flag()
        if self._phase_end_ns == NEVER and (inputs or until_ns):
            first = RecordReader(inputs)
            self._start(message_of(first) if first.next() else messages.Clock(until_ns))
        record = RecordReader(inputs)
        fetched: i64 = 0 if is_worthwhile(inputs, self.books) else len(inputs)
        while record.next():
            if record.at >= fetched:
                fetched = self._prefetcher.fetch(inputs, record.at)
            self._advance(record.time)
            type = record.type
            if type == ORDER:
                self._order(record)
            elif type in (CANCEL, REPLACE):
                self._change(record)
            elif type in (SEQUENCED_QUOTE, QUOTE):
                self._quote(record)
            elif type == SALE:
                self._sale(record)
            else:
                self._apply(message_of(record))
        self._now_ns = max(self._now_ns, until_ns, context.time)
        self._advance(self._now_ns)
        assert self._flag_ns == NEVER and self._flag_seq < 0, "a flag came without its cause"

    def next_timer_ns(self) -> int:
        """Returns the time of the next expiry, session change or book's timer, or NEVER."""
        context = self._context
        return min(self._phase_end_ns, min(context.expiries.next_ns, context.timers.next_ns))

    def open_orders(self) -> int:
        """Counts the resting, parked and queued orders in all symbols."""
        return sum(book.orders.count for book in self.books.values())

    def snapshot(self) -> State:
        """Returns the whole state, from which `restore` builds an engine with the same future."""
        saving = self.begin_snapshot()
        while not saving.step():
            pass
        return saving.state

    def begin_snapshot(self) -> Saving:
        """Begins a snapshot of the present state. Inputs may be processed between its steps."""
        if self._saving is not None:
            self._saving.capture_all()
        saving = self._saving = Saving(self._context, self._now_ns, self.books)
        return saving

    @staticmethod
    def restore(state: State, publish: bool = False, tracer: Any = None) -> "Engine":
        """Builds an engine for the symbols in `state`, which may come from several snapshots."""
        engine = Engine(publish, tracer)
        context = engine._context
        context.time = engine._now_ns = snapshots.load_common(context, state.common)
        if engine._now_ns:
            engine._find_phase()
        for symbol, data in state.symbols.items():
            engine.books[symbol] = snapshots.load_book(symbol, context, data)
        engine.feed.take()
        return engine

    def _start(self, first: Message | Notice | Breach | ScenarioNotice) -> None:
        context = self._context
        context.time = first.time
        if isinstance(first, messages.SetSettings):
            context.configure(context.settings.changed(first.values))
        self._find_phase()
        self._announce_phase(False)

    def _order(self, order: RecordReader) -> None:
        book = self._find(order) or self._book(order.symbol)
        if self._context.historical.holds(order.data, order.user_at, order.id_at):
            history.submit(book, order)
        else:
            order_entry.submit(book, order)
        self._settle_request(book)

    def _change(self, request: RecordReader) -> None:
        """Applies a cancel or a replace."""
        book = self._find(request)
        if book is None:
            order_entry.reject_change(self._context, request, "unknown_order")
            return
        if request.type == CANCEL:
            order_entry.cancel(book, request)
        else:
            order_entry.replace(book, request)
        self._settle_request(book)

    def _quote(self, quote: RecordReader) -> None:
        book = self._find(quote) or self._book(quote.symbol)
        version = book.version
        book.take_quote(quote)
        if self._context.publishing:
            self.feed.copy_quote(AWAY_QUOTE, quote, quote.time)
        has_flags = quote.type == SEQUENCED_QUOTE and quote.seq == self._flag_seq
        if has_flags:
            self._set_flags_of(book, quote.seq)
        if has_flags or book.version != version or book.pilot_group == 3 or book.is_watched:
            self._settle_input(book)

    def _sale(self, sale: RecordReader) -> None:
        book = self._find(sale) or self._book(sale.symbol)
        book.record_sale(sale.price)
        self._settle_input(book)

    def _apply(self, message: Message | Notice | Breach | ScenarioNotice) -> None:
        """Applies one of the rarer inputs."""
        if isinstance(message, messages.GatewayReject):
            self._answer(message)
        elif isinstance(message, messages.CancelAll):
            self._cancel_in_each(self._context.owners.orders_of(message.user), message.reason)
        elif isinstance(message, messages.SetUser):
            self._set_user(message)
        elif isinstance(message, Notice):
            self._report(message)
        elif isinstance(message, Breach):
            self._context.accounts.set_breached(message.user, message.until_ns)
            self._cancel_if_blocked(message.user)
        elif isinstance(message, messages.SetSettings):
            self._configure(message)
        elif isinstance(message, messages.SetSymbol):
            self._list(message)
        elif isinstance(message, messages.Execution):
            book = self._book(message.symbol)
            history.apply_execution(book, message)
            self._settle_request(book)
        elif isinstance(message, messages.Breaker):
            self._trip_breaker(message.level)
        elif isinstance(message, ScenarioNotice):
            self._script(message.scenario)
        elif not isinstance(
            message, (messages.Clock, messages.Flush, messages.BreakTrade, messages.Scenario)
        ):
            book = self._book(message.symbol)
            book.idle_days = 0
            if isinstance(message, messages.Status):
                status.set_status(book, message)
            elif isinstance(message, messages.SetSignal):
                self._set_flags_of(book, message.seq)
            elif isinstance(message, messages.ShowBook):
                show_book(book)
            elif isinstance(message, messages.Reduce):
                history.reduce(book, message)
            else:
                raise AssertionError(f"Engine._apply has no case for {type(message).__name__}")
            self._settle(book)

    def _script(self, scenario: messages.Scenario) -> None:
        counterparty.apply(self._context, scenario)
        if scenario.kind == "clear":
            for book in self.books.values():
                if book.owed_fills:
                    counterparty.forgive(self._to_change(book), scenario)

    def _trip_breaker(self, level: int) -> None:
        if breakers.trip(self._context, level):
            for book in self._books_by_symbol():
                breakers.apply_to(book)
                self._settle_input(book)

    def _answer(self, reject: messages.GatewayReject) -> None:
        fields = (reject.symbol, reject.time, reject.id, reject.user)
        if reject.request == "order":
            self.events.append(Rejected(*fields, reject.reason, reject.text))
        else:
            self.events.append(CancelRejected(*fields, reject.reason, reject.text, reject.request))

    def _report(self, notice: Notice) -> None:
        for event in notice.events:
            self.events.append(event)
        broken = [event for event in notice.events if isinstance(event, Broken)]
        if broken:
            shares = sum([event.qty for event in broken])
            publish_break(self._book(notice.symbol), broken[0].trade_id, broken[0].price, shares)

    def _cancel_if_blocked(self, user: str) -> None:
        context = self._context
        if context.accounts.is_blocked(user, context.time):
            self._cancel_in_each(context.owners.orders_of(user), "risk")

    def _cancel_in_each(self, orders: dict[str, list[OpenOrder]], reason: str) -> None:
        for symbol in sorted(orders):
            book = self._book(symbol)
            if reason == "expired":
                cancel_oldest_first(book, orders[symbol], reason)
            else:
                cancel_unless_locked_in(book, orders[symbol], reason)
            self._settle(book)

    def _set_user(self, message: messages.SetUser) -> None:
        """Records a user's firm. If that changed, the books in which the user has orders settle.

        The change can free an order whose minimum its own AIQ group did not count toward.
        """
        context = self._context
        firm = context.firm_of(message.user)
        is_of_account = changes_account(message)
        if message.firm or message.dlo_override or not is_of_account:
            context.set_user(message.user, message.firm, message.dlo_override)
        if is_of_account:
            context.accounts.update(message)
            self._cancel_if_blocked(message.user)
        if message.historical:
            context.historical.add(message.user)
        if context.firm_of(message.user) != firm:
            for symbol in context.owners.symbols_of(message.user):
                self._settle(self._book(symbol))

    def _configure(self, message: messages.SetSettings) -> None:
        context = self._context
        before = context.settings
        context.configure(before.changed(message.values))
        if context.settings.deep_plus != before.deep_plus:
            self._announce_phase(False)
            for book in self._books_by_symbol():
                switch_order_feed(book)
        if not context.settings.differs_beyond_rules(before):
            if context.settings.rules_version != before.rules_version:
                self._upgrade_rules()
            return
        phase = context.phase
        self._find_phase()
        if context.phase != phase or context.settings.rules_version != before.rules_version:
            self._announce_phase(False)
        for book in self._books_by_symbol():
            was_watched = book.is_watched
            if book.computes_limits and not (
                context.settings.compute_limits and phase == context.phase
            ):
                luld.stop(book)
            book.configure()
            if was_watched or book.is_watched:
                self._review(book)

    def _upgrade_rules(self) -> None:
        """Re-prices the resting orders under a new rules version, which may come while trading."""
        self._announce_phase(False)
        for book in self._books_by_symbol():
            book.rules = self._context.rules
            book.tick_changed = True  # the versions round limits differently
            book.recompute()
            self._settle(book)
            if self._context.publishing:
                publish_top(book)

    def _list(self, message: messages.SetSymbol) -> None:
        is_new = message.symbol not in self.books
        book = self._new_book(message.symbol) if is_new else self._book(message.symbol)
        status.set_listing(book, message, is_new)
        if is_new:
            breakers.apply_to(book)
        self._settle_input(book)
        if self._context.publishing:
            publish_top(book)

    def _find(self, record: RecordReader) -> OrderBook | None:
        """Returns the book of a record's symbol, if it has one."""
        book = self._books_by_name.get(record.data, record.symbol_at, record.user_at)
        if book is None:
            book = self.books.get(record.symbol)
            if book is None:
                return None
            self._books_by_name.put(record.data, record.symbol_at, record.user_at, book)
        return self._to_change(book) if book.awaits_capture else book

    def _book(self, symbol: str) -> OrderBook:
        book = self.books.get(symbol)
        if book is None:
            book = self._new_book(symbol)
            if self._context.publishing:
                publish_listing(book)
            breakers.apply_to(book)
        return self._to_change(book)

    def _to_change(self, book: OrderBook) -> OrderBook:
        """Returns a book that may be changed. Every book comes by way of this."""
        if book.awaits_capture and self._saving is not None:
            self._saving.capture(book)
        return book

    def _new_book(self, symbol: str) -> OrderBook:
        book = self.books[symbol] = OrderBook(symbol, self._context)
        book.configure()
        return book

    def _books_by_symbol(self) -> list[OrderBook]:
        return [self._book(symbol) for symbol in sorted(self.books)]

    def _settle(self, book: OrderBook) -> None:
        if book.is_watched:
            self._review(book)
            return
        settle(book)
        if self._context.publishing:
            publish(book)

    def _settle_input(self, book: OrderBook) -> None:
        book.idle_days = 0
        self._settle(book)

    def _review(self, book: OrderBook) -> None:
        trading_day.review(book)
        self._publish_watched(book)

    def _publish_watched(self, book: OrderBook) -> None:
        if self._context.publishing:
            publish(book)
            publish_top(book)  # a reopening takes the quote away, with no change to any level

    def _settle_request(self, book: OrderBook) -> None:
        if book.is_watched:
            self._settle_input(book)
            return
        if not book.needs_no_repricing or book.last_sale != book.latest_sale:
            settle(book)
        if self._context.publishing:
            publish(book)

    def _advance(self, time_ns: i64) -> None:
        """Fires the timers due by this time, and then sets the clock to it."""
        while self._is_due(time_ns):
            self._fire(time_ns)
        self._context.time = time_ns

    def _is_due(self, time_ns: i64) -> bool:
        """Whether any timer is due by this time. It runs for every input."""
        return (
            time_ns >= self._flag_ns
            or time_ns >= self._phase_end_ns
            or time_ns >= self._context.expiries.next_ns
            or time_ns >= self._context.timers.next_ns
        )

    def _fire(self, until_ns: i64) -> None:
        """Fires the earliest timer: a flag's, an expiry, a change of session or a book's."""
        context = self._context
        timer_ns = self.next_timer_ns()
        if self._flag_ns < timer_ns:
            context.time = self._flag_ns
            book = self._find(self._flag) or self._book(self._flag.symbol)
            self._set_next_flag(book)
            self._settle(book)
            return
        ended = context.phase
        new_day = timer_ns == self._day_end_ns
        context.time = timer_ns
        if timer_ns < min(self._phase_end_ns, context.expiries.next_ns):
            self._wake(self._book(context.timers.take()))
            return
        expiring = context.expiries.take(timer_ns)
        if timer_ns < self._phase_end_ns:
            self._cancel_in_each(expiring, "expired")
            return
        self._find_phase()
        self._announce_phase(new_day)
        if new_day:
            breakers.begin_day(context)
        for book in self._books_by_symbol():
            trading_day.begin_phase(book, expiring.get(book.symbol, []), ended, new_day)
            self._settle(book)
        if new_day:
            self._skip_idle_days(until_ns)

    def _wake(self, book: OrderBook) -> None:
        if book.timer_ns == self._context.time:
            trading_day.fire(book)
            self._publish_watched(book)

    def _skip_idle_days(self, until_ns: i64) -> None:
        """Makes the day that has just begun last until the day of `until_ns`, if that is far off.

        No order or flag outlives a day, so nothing can happen in a day that has no input, once
        every watched book is dormant.
        """
        context = self._context
        midnight_ns = at(day_of(until_ns))
        idle_days = (midnight_ns - context.time + HOUR) // (24 * HOUR)  # a day may lack an hour
        if idle_days > MOST_IDLE_DAYS and all(
            book.is_dormant() for book in self.books.values() if book.is_watched
        ):
            self._phase_end_ns = self._day_end_ns = midnight_ns
            for book in self._books_by_symbol():
                trading_day.pass_idle_days(book)

    def _find_phase(self) -> None:
        context = self._context
        session = session_at(context.time, context.settings.schedule)
        context.phase = PHASE_NAMES.index(session.phase)
        context.open_ns, context.close_ns = session.open_ns, session.close_ns
        self._phase_end_ns = session.end_ns
        self._day_end_ns = session.day_end_ns

    def _announce_phase(self, new_day: bool) -> None:
        context = self._context
        if context.publishing:
            name: Any = PHASE_NAMES[context.phase]
            older = context.rules.version if context.rules.version < RULES_VERSION else 0
            deep_plus = context.settings.deep_plus
            context.feed.append(Phase("", context.time, name, new_day, older, deep_plus))

    def _set_flags_of(self, book: OrderBook, seq: i64) -> None:
        while seq == self._flag_seq:
            self._set_next_flag(book)

    def _set_next_flag(self, book: OrderBook) -> None:
        status.set_flag(book, self._flag)
        self._await_flag()

    def _await_flag(self) -> None:
        self._flag_ns = NEVER
        self._flag_seq = -1
        if self._flag.next():
            if seq := self._flag.flag_seq:
                self._flag_seq = seq
            else:
                self._flag_ns = self._flag.time

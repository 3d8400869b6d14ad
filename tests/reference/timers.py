"""What happens to a symbol as time passes, and how it comes to rest after any change."""

from slackwater.events import Auction
from slackwater.prices import DOLLAR
from slackwater.times import NEVER, SECOND
from tests.reference import auctions, entry, halts, limits, opening, reopening, sessions
from tests.reference.ladder import SIDES, Ladder
from tests.reference.settling import settle


def _change_state(book):
    """Takes the next step in a pause or a halt, and says whether one was due."""
    if book.now_ns >= book.pause_ns:
        halts.pause(book)
    elif book.reopening and book.now_ns >= book.reopening.next_second_ns:
        reopening.tick(book)
    elif book.suspension and not book.reopening and book.now_ns >= book.suspension.due_ns:
        halts.resume(book)
    else:
        return False
    return True


def come_to_rest(book):
    """The book settles; a symbol that is due to open, and not halted, opens first."""
    while True:
        book.memory.clear()
        if book.opening_due and not book.halted:
            opening.open_symbol(book)
        limits.review(book)
        market = settle(book)
        if not (
            book.has_new_sales or limits.judge_limit_state(book, market) or _change_state(book)
        ):
            break
    times = [book.session_ends_ns, *book.follow_up_ns.values(), limits.next_timer_ns(book)]
    times += [order.ends_ns for order in book.orders]
    times += [order.instructions.expires or NEVER for order in book.orders]
    if book.suspension and not book.reopening:
        times.append(book.suspension.due_ns)
    book.wake_ns = min(time for time in times if time > book.now_ns)


def _next_second_ns(book):
    """When auction information next goes out."""
    if book.reopening:
        return book.reopening.next_second_ns
    if book.listed and not book.halted and book.session in ("pre_market", "regular"):
        which = "open" if book.session == "pre_market" else "close"
        second_ns, bell_ns = (book.now_ns // SECOND + 1) * SECOND, auctions.bell_ns(book, which)
        if second_ns < bell_ns < NEVER:
            return max(second_ns, bell_ns - auctions.LOCK_IN_NS[which])
    return NEVER


def next_timer_ns(book):
    return min(book.wake_ns, _next_second_ns(book))


def _close(book):
    """A listed symbol that is halted has its official close when it reopens, if it still can."""
    book.opening_due = False
    for order in book.by_arrival():
        if order.instructions.expires == book.now_ns:
            book.cancel(order, "expired")
    if not book.halted:
        auctions.run(book, "close")
    elif book.suspension and not book.reopening:
        auctions.declare(book, "close", None)
    else:
        book.closing_due = True
        if book.suspension and book.suspension.band:
            book.suspension.closes = True


def _end_trading(book, is_midnight):
    if book.closing_due:
        auctions.declare(book, "close", None)
    if book.suspension and (is_midnight or book.suspension.breaker != 3):
        book.halted, book.suspension = False, None


def _start_day(book):
    if book.is_watched:
        book.prev_close = book.official_close or book.regular_sale or book.prev_close
    book.venue_quotes, book.official_close, book.regular_sale = [], None, None
    book.opening_due = book.sold_today = False
    if book.leaves_pilot:
        book.ladder = Ladder(0, book.ladder.half_penny)
        book.leaves_pilot = False
    if book.restricted_days is not None:
        book.restricted_days -= 1
        if not book.restricted_days:
            book.restricted_days, book.short_restricted = None, False


def _change_session(book):
    ended, now_ns = book.session, book.now_ns
    is_midnight = now_ns == sessions.timetable(book.settings.schedule, now_ns - 1)[-1][1]
    if ended == "regular" and book.listed and not is_midnight:
        _close(book)
    book.find_session()
    book.expire()
    if ended == "pre_market":
        book.opening_due = True
    if ended == "regular":  # 11.340(a)(5)
        book.leaves_pilot = book.last_sale is not None and book.last_sale < DOLLAR
        limits.end_session(book)
    if ended == "post_market" or is_midnight:
        _end_trading(book, is_midnight)
    if is_midnight:
        _start_day(book)


def fire(book, now_ns):
    """Does all that is due at this instant. A second in which nothing changes needs no settling."""
    is_second, book.now_ns = now_ns == _next_second_ns(book), now_ns
    if now_ns == book.wake_ns:
        if now_ns == book.session_ends_ns:
            _change_session(book)
        book.expire()
        for side in SIDES:
            if now_ns == book.follow_up_ns[side]:
                entry.follow_up(book, side)
        come_to_rest(book)
    elif book.reopening and reopening.tick(book):
        come_to_rest(book)
    if is_second and not book.halted:
        for which in ("open", "close"):
            if auctions.is_past_lock_in(book, which):
                book.emit(Auction, *book.remembered(auctions.information, which))

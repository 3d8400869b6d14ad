"""The halt and volatility auctions, 11.350(e) and (f). They are looked at every second."""

from dataclasses import dataclass, field

from slackwater.events import Auction
from slackwater.prices import CENT, DOLLAR
from slackwater.times import MINUTE, SECOND
from tests.reference import auctions, limits, opening, pricing, single_price
from tests.reference.ladder import BUY, SELL, SIDES, past
from tests.reference.single_price import Interest


@dataclass
class Suspension:
    """A stop in trading that ends by itself: in a listed symbol, with an auction."""

    due_ns: int
    began: int  # among the priority sequences
    breaker: int  # its level, or 0
    band: int = 0  # in an LULD pause, the one that was hit
    collar: dict = field(default_factory=lambda: dict.fromkeys(SIDES))
    extensions: int = 0
    closes: bool = False  # it takes the place of the closing auction
    prices: list = field(default_factory=list)  # as published
    next_second_ns: int = 0


def _widen(book, side):
    it, step = book.suspension, 15 * CENT
    if it.band > 3 * DOLLAR:
        step = it.band // 20 - it.band // 20 % book.ladder.tick(it.band)
    if it.collar[side]:
        it.collar[side] = book.ladder.rounded(side, max(1, it.collar[side] + side * step))


def _defer_to_the_close(book):
    """A pause that would pass 15:50 waits for the close. A later extension may end until 15:50."""
    it, close_ns = book.suspension, auctions.bell_ns(book, "close")
    last_ns = close_ns - auctions.LOCK_IN_NS["close"]
    if it.band and not it.closes and book.session == "regular" and it.due_ns > last_ns:
        it.due_ns, it.closes = (
            close_ns,
            book.listed and (it.extensions < 2 or book.now_ns > last_ns),
        )
        book.memory.clear()


def set_collar(book, side):
    """Makes the suspension an LULD pause. `side` is the one that the band binds."""
    book.suspension.band, book.suspension.collar = book.band[side], dict(book.band)
    _widen(book, side)
    _defer_to_the_close(book)


def _belongs(book, order):
    """Whether a waiting order waits for this auction."""
    if order.instructions.tif == "close":
        return book.reopening.closes
    if book.session == "pre_market" and order.instructions.tif in ("day", "gtx", "open"):
        return order.arrival > book.reopening.began and order.instructions.tif != "open"
    return True


def _ranked(book):
    found = []
    for order in book.orders:
        if order.kind.endswith("_peg") or order.min_qty or order.instructions.tif == "fok":
            continue
        if order.queued and _belongs(book, order):
            found.append(auctions.waiting_interest(book, order))
        limit = pricing.limit_of(book, order)
        for part in order.parts:
            found.append(
                Interest(order, part.displayed, part.qty, limit, part.priority_seq, part, limit)
            )
    return auctions.rank(found)


def _tie_breaker(book):
    return book.last_sale or book.prev_close


def _clear(book):
    market, bounds = book.refresh_nbbo(), auctions.NO_BOUNDS
    return single_price.clear(book, market, _ranked(book), bounds, _tie_breaker(book))


def _figures(book):
    market, collar = book.refresh_nbbo(), book.reopening.collar
    return auctions.own_figures(book, market, _ranked(book), collar, _tie_breaker(book))


def _inform(book):
    it = book.reopening
    *figures, price = book.remembered(_figures)
    it.prices.append(price)
    bounds = (it.band, it.collar[SELL] or 0, it.collar[BUY] or 0)
    kind = "volatility" if it.band else "halt"
    book.emit(Auction, kind, *figures, price, price, *bounds, it.extensions, it.due_ns)


def _obstacle(book):
    """Whether the auction cannot match now, and the side that presses on the collar, if any."""
    it = book.reopening
    price, ranked = book.remembered(_clear)
    if side := single_price.side_left_at_market(ranked, price):
        return True, side
    for side in SIDES:
        if past(side, price, it.collar[side]):
            return True, side
    moved = bool(price) and any(
        not old or (abs(price - old) >= 50 * CENT and 20 * abs(price - old) >= old)
        for old in it.prices[-15:]
    )
    return moved, None


def _match(book):
    it, (price, ranked) = book.reopening, _clear(book)
    market = book.refresh_nbbo()
    book.halted, book.suspension = False, None
    price = price if auctions.would_trade(book, market, ranked, price) else None
    limits.restart(book, price)
    limits.review(book)
    auctions.fill(book, market, ranked, price, "H", it.closes)
    if book.opening_due:
        auctions.declare(book, "open", price)
    if book.closing_due:
        auctions.declare(book, "close", price if it.closes else None)
    auctions.cancel_remainders(book, it.closes)
    book.expire()
    opening.release(book)


def tick(book):
    """Matches, extends or waits. Returns whether the symbol has reopened."""
    it = book.reopening
    it.next_second_ns = (book.now_ns // SECOND + 1) * SECOND
    _defer_to_the_close(book)
    is_due = book.now_ns >= it.due_ns
    early = it.band and it.extensions > 1 and not (it.closes and book.session == "regular")
    if is_due or early:
        blocked, side = _obstacle(book)
        if not blocked:
            _match(book)
            return True
    if is_due:
        it.extensions += 1
        it.due_ns = book.now_ns + (5 if it.band else 1) * MINUTE
        if side:
            _widen(book, side)
        _defer_to_the_close(book)
        book.memory.clear()
    _inform(book)
    return False

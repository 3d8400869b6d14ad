"""Non-displayed orders follow the market, 11.190(a)(3) and 11.190(h)(2), a track at a time."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book import Book
from slackwater.shards.hidden import Track
from slackwater.shards.market import Side
from slackwater.shards.matching import sits_out
from slackwater.shards.order import ABSENT, NO_LIMIT, Order
from slackwater.shards.pricing import discretionary_price, is_flagged, reach, resting_price


def reprice(book: Book) -> None:
    """All that move get one timestamp, on both sides."""
    stamp = book.clock + 1
    while _is_stale(book, book.bids):
        _follow(book, book.bids, stamp)
    while _is_stale(book, book.asks):
        _follow(book, book.asks, stamp)


def _is_stale(book: Book, side: Side) -> bool:
    hidden = side.hidden
    behind = side.contra.displayed.best
    return hidden.priced_version != book.version or hidden.priced_behind != behind


def _follow(book: Book, side: Side, stamp: i64) -> None:
    """Stops short, leaving the side stale, whenever it has taken an order to another queue."""
    stray: Track | None = None
    for track in side.hidden.tracks:
        price = resting_price(book, side, track.terms)
        if price != track.price:
            if price > side.collar and _hold_to_collar(book, side, track, price, stamp):
                return
            track.move(price, stamp)
            book.clock = stamp
        _measure(book, side, track)
        if track.stray:
            stray = track
    if stray is not None:
        _rejoin(book, side, stray)
        return
    side.hidden.priced_version = book.version
    side.hidden.priced_behind = side.contra.displayed.best


def _measure(book: Book, side: Side, track: Track) -> None:
    """Notes what `recheck` needs to pass over a track without reading its orders."""
    terms = track.terms
    if track.price == ABSENT or sits_out(book, terms, False):
        track.reach = track.stretch = ABSENT
        return
    track.stretch = max(track.price, discretionary_price(book, side, terms))
    if terms.discretionary and is_flagged(side, terms):  # 11.230(a)(4)(D)(iii)
        track.reach = ABSENT
    else:
        track.reach = reach(book, side, terms, NO_LIMIT)


def _rejoin(book: Book, side: Side, stray: Track) -> None:
    """Its style has caught up with it. Its order keeps its timestamp."""
    queue = stray.queues[0]
    order = queue.orders[0]
    stamp = queue.stamp(order)
    side.hidden.remove(order)
    side.hidden.add(order, stray.price, stamp, book.clock)


def _hold_to_collar(book: Book, side: Side, track: Track, price: i64, stamp: i64) -> bool:
    """Lowers the limits of the orders that `price` would move to beyond the collar, 11.190(f)."""
    if track.terms.pegged:
        return False
    lowered = False
    for order in track.orders_above(max(side.collar, min(price, track.price))):
        if _collared_limit(side, order) < order.limit:
            _lower_limit(book, side, order, stamp)
            lowered = True
    return lowered


def take_collar(book: Book, side: Side, order: Order) -> None:
    """A resting order that would move to beyond the collar takes it as its limit, 11.190(f)."""
    _lower_limit(book, side, order, book.clock + 1)


def _collared_limit(side: Side, order: Order) -> i64:
    """A collar that has itself moved back does not pull a displayed order with it."""
    level = order.level
    return side.collar if level is None else max(side.collar, level.price)


def _lower_limit(book: Book, side: Side, order: Order, new_stamp: i64) -> None:
    limit = _collared_limit(side, order)
    queue = order.queue
    if queue is None:
        side.displayed.lower_limit(order, limit)
        return
    stamp = queue.stamp(order)
    if queue.price() > limit:
        stamp = book.clock = new_stamp
    side.hidden.remove(order)
    side.displayed.lower_limit(order, limit)
    joined = max(max(stamp, queue.track.moved_at), new_stamp - 1)  # before any move still to come
    side.hidden.add(order, queue.track.price, stamp, joined)

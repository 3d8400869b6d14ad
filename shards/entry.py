"""An order enters: it trades what it can reach, and what is left rests or is canceled."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book import Book
from slackwater.shards.d_limit import adjust_on_entry, watch
from slackwater.shards.market import Side
from slackwater.shards.matching import ENTERING
from slackwater.shards.order import Order
from slackwater.shards.pricing import display_price, reach, resting_price
from slackwater.shards.reserve import display_size
from slackwater.shards.router import take_and_route
from slackwater.shards.terms import D_LIMIT, DAY
from slackwater.shards.trading import block_of, take


def enter(book: Book, side: Side, order: Order, may_route: bool) -> None:
    """The caller has looked at the market, which stands still until this is done."""
    terms = order.terms
    if terms.kind == D_LIMIT:
        adjust_on_entry(book, side, order)
    if terms.routable and may_route:
        take_and_route(book, side, order)
    else:
        furthest = reach(book, side, terms, order.limit)
        take(book, side, order, furthest, ENTERING, block_of(book, order))
    if not order.open:
        return
    if terms.immediate:
        book.cancel(order, "unfilled")
    else:
        rest(book, side, order)


def only_rests(book: Book, side: Side, order: Order) -> bool:
    """Whether a new order may go straight to `rest`, with no look at the market.

    It is plain, it meets nothing, and its price depends on nothing that a look would change.
    """
    if not book.calm or order.terms is not DAY or book.last_sale != book.latest_sale:
        return False
    return order.limit < -side.contra.displayed.best


def rest(book: Book, side: Side, order: Order) -> None:
    """Posts an order's open shares."""
    terms = order.terms
    shown = 0 if terms.hidden else display_size(order, book.round_lot, book.dice)
    if order.limit > side.collar and not terms.pegged:
        _heed_collar(book, side, order, shown)
    if not order.listed:
        book.orders.add(order)
    if terms.kind == D_LIMIT:
        watch(side, order)
    if shown:
        book.display(side, order, shown)
    if shown < order.open:
        book.hide(side, order, book.stamp())


def _heed_collar(book: Book, side: Side, order: Order, shown: i64) -> None:
    """An order that would rest beyond the collar takes it as its limit, 11.190(f)."""
    terms = order.terms
    displayed_beyond = shown > 0 and display_price(book, side, terms, order.limit) > side.collar
    if displayed_beyond or (shown < order.open and resting_price(book, side, terms) > side.collar):
        order.limit = side.collar

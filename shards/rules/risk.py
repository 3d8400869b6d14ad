"""The risk controls on one order or replace, 11.380 and SEC Rule 15c3-5.

Exposure spans symbols, so it is `slackwater.sequencer.clearing` that finds a breach.
"""
# Compiled with mypyc.

from decimal import Decimal

from mypy_extensions import i64

from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.state import Account
from slackwater.times import MILLISECOND


def screen(book: OrderBook, order: OpenOrder, qty: i64, limit: i64) -> str | None:
    """Returns the key in `slackwater.rejections` of the control that stops a request, or None.

    `qty` and `limit` are those that the order would have. Call this after every other check: a
    request that passes is remembered as accepted.
    """
    context = book.context
    account = context.accounts.by_user.get(order.user)
    if account is None:
        return None
    if account.blocked:
        return "blocked"
    if context.time < account.breached_until_ns:
        return "breached"
    if book.symbol in account.restricted:
        return "restricted"
    if account.max_qty is not None and qty > account.max_qty:
        return "max_qty"
    rejection = _price_rejection(book, order, account, qty, limit)
    if rejection is None and account.duplicate_ms:
        return _duplicate(book, order, account.duplicate_ms * MILLISECOND, qty, limit)
    return rejection


def _price_rejection(
    book: OrderBook, order: OpenOrder, account: Account, qty: int, limit: int
) -> str | None:
    """The products are Python integers, since they can outgrow a machine word."""
    contra = book.side_of(order).contra
    best = max(contra.away, contra.displayed.protected_price(book.round_lot))
    offer: int = 0 if best == ABSENT else -best
    is_priced = limit != int(NO_LIMIT)
    price = abs(limit if is_priced else offer) or int(book.reference_price())
    if account.max_notional is not None and price * qty > account.max_notional:
        return "max_notional"
    if account.max_through is not None and is_priced and offer:
        percent, scale = Decimal(repr(account.max_through)).as_integer_ratio()
        if (limit - offer) * 100 * scale > abs(offer) * percent:
            return "max_through"
    return None


def _duplicate(
    book: OrderBook, order: OpenOrder, window_ns: int, qty: int, limit: int
) -> str | None:
    """Rejects a repeat of another order's terms, or else remembers them for `window_ns`."""
    recent = book.recent_orders
    now_ns: int = book.context.time
    while recent and next(iter(recent.values()))[0] <= now_ns:
        recent.popitem(last=False)
    terms = (order.user, int(order.sign), qty, limit)
    until_ns, id = recent.get(terms, (0, ""))
    if now_ns < until_ns and id != order.id:
        return "duplicate"
    recent[terms] = (now_ns + window_ns, order.id)
    recent.move_to_end(terms)
    return None

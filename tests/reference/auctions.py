"""The opening and closing auctions, and what they share with a reopening, 11.350."""

from msgspec.structs import replace

from slackwater.events import Official
from slackwater.times import MINUTE, SECOND
from tests.reference import limits, pricing, sessions, single_price
from tests.reference.ladder import BUY, SELL, SIDES, at_or_past, least, past
from tests.reference.orders import Part, is_peg
from tests.reference.settling import reprice_hidden
from tests.reference.single_price import ANY_PRICE, Interest, willing

LOCK_IN_NS = {"open": 2 * MINUTE, "close": 10 * MINUTE}  # before the bell
LOCK_OUT_NS = 10 * SECOND
NO_BOUNDS = dict.fromkeys(SIDES)


def bell_ns(book, which):
    return sessions.bells(book.settings.schedule, book.now_ns)[which]


def is_past_lock_in(book, which):
    bell = bell_ns(book, which)
    return book.listed and bell - LOCK_IN_NS[which] <= book.now_ns < bell


def may_join(instructions):
    return not (is_peg(instructions) or instructions.min_qty)


def auction_of(book, instructions):
    """`open` or `close`, if an order that is sent now or is waiting belongs to that auction."""
    if instructions.tif in ("open", "close"):
        return instructions.tif
    if sessions.queues(instructions, book.session) and may_join(instructions) and not book.halted:
        return "open"
    return None


def is_locked_in(book, order, min_qty=None):
    """An order that would join the auction book by losing its minimum is locked in too."""
    terms = replace(order.instructions, min_qty=0 if min_qty == 0 else order.min_qty)
    which = order.queued and auction_of(book, terms)
    return bool(which) and is_past_lock_in(book, which)


def rejection(book, instructions):
    which = auction_of(book, instructions)
    if instructions.tif == which and not book.listed:
        return "not_listed"
    if instructions.tif == which and book.settings.schedule == "always":
        return "wrong_session"
    if not which or not book.listed or book.now_ns < bell_ns(book, which) - LOCK_IN_NS[which]:
        return None
    locked_out = book.now_ns >= bell_ns(book, which) - LOCK_OUT_NS
    if locked_out and (instructions.tif == which or instructions.kind == "market"):
        return "locked_out"
    if instructions.kind == "market":
        return "locked_in"
    side = BUY if instructions.side == "buy" else SELL
    collar = single_price.collar(book, *single_price.price_range(book, book.refresh_nbbo()))
    return "beyond_collar" if past(side, instructions.price, collar[side]) else None


def waiting_interest(book, order):
    price = pricing.limit_of(book, order) if order.limit else order.side * ANY_PRICE
    return Interest(order, True, order.leaves_qty, price, order.arrival, None, price)


def rank(interests):
    return {
        side: sorted((i for i in interests if i.order.side == side and i.price), key=Part.priority)
        for side in SIDES
    }


def _auction_book(book, which):
    tifs = ("close",) if which == "close" else ("open", "day", "gtx")
    return [
        waiting_interest(book, order)
        for order in book.orders
        if order.queued and order.instructions.tif in tifs and not order.min_qty
        if not is_peg(order.instructions)
    ]


def _continuous_book(market):
    for side in SIDES:
        for part in market.ranked[side]:
            order = part.order
            if order.minimum or order.instructions.retail or pricing.sits_out(market, order):
                continue
            capped = part.price if part.displayed else least(side, (part.price, market.nbbo[side]))
            yield Interest(
                order, part.displayed, part.qty, part.price, part.priority_seq, part, capped
            )


def _clear_with_continuous(book, market, which):
    ends, tie_breaker = single_price.price_range(book, market)
    ranked = rank([*_auction_book(book, which), *_continuous_book(market)])
    collar = single_price.collar(book, ends, tie_breaker)
    return single_price.clear(book, market, ranked, collar, tie_breaker)


def published(price, ranked):
    """A price is 0 when market orders would be left."""
    return 0 if not price or single_price.side_left_at_market(ranked, price) else price


def own_figures(book, market, ranked, ends, tie_breaker):
    """An auction book's paired shares, imbalance, its side, reference and unbounded price."""
    price, ranked = single_price.clear(book, market, ranked, NO_BOUNDS, tie_breaker)
    held = price
    if left := single_price.side_left_at_market(ranked, price):
        held = ends[left] or left * (ANY_PRICE - 1)
    for side in (BUY, SELL) if held else (SELL,):  # no price is below any range
        held = least(side, (held, ends[side]))
    buys, sells = (single_price.shares_at(ranked[side], held or 0) for side in SIDES)
    side = "buy" if buys > sells else "sell" if sells > buys else None
    reference = 0 if left and not ends[left] else held or 0
    return min(buys, sells), abs(buys - sells), side, reference, published(price, ranked)


def information(book, which):
    """The fields of an `auction` event."""
    market = book.refresh_nbbo()
    ends, tie_breaker = single_price.price_range(book, market)
    collar = single_price.collar(book, ends, tie_breaker)
    own = rank(_auction_book(book, which))
    *figures, book_price = own_figures(book, market, own, ends, tie_breaker)
    indicative = published(*_clear_with_continuous(book, market, which))
    bounds = (tie_breaker or 0, collar[SELL] or 0, collar[BUY] or 0)
    kind = "opening" if which == "open" else "closing"
    return kind, *figures, indicative, book_price, *bounds, 0, bell_ns(book, which)


def _in_turn(book, market, interests, price):
    """Those who will trade at a price, each with whether it needs discretion."""
    at_once = willing(interests, price)
    pegs = [
        each
        for each in sorted(interests, key=lambda each: each.priority_seq)
        if not at_or_past(each.order.side, each.price, price)
        and at_or_past(
            each.order.side, pricing.discretionary_price(book, market, each.order), price
        )
    ]
    return [(each, False) for each in at_once] + [(each, True) for each in pegs]


def would_trade(book, market, ranked, price):
    return bool(price) and all(_in_turn(book, market, ranked[side], price) for side in SIDES)


def fill(book, market, ranked, price, code, is_close=False):
    """Trades all that can trade at the price, as one sale."""
    buys, sells = (_in_turn(book, market, ranked[side], price) for side in SIDES)
    first_event, total = len(book.exchange.events), 0
    for buy, buy_stretches in buys:
        for sell, sell_stretches in sells:
            if qty := min(buy.qty, sell.qty):
                codes = {}
                for each in (buy, sell):
                    each.qty -= qty
                    if each.resting:
                        each.resting.qty -= qty
                    shown = each.resting and each.displayed and code != "H"
                    codes[each.order] = code + "D" * bool(shown)
                conditions = ("discretion",) * (buy_stretches or sell_stretches) + ("auction",)
                book.trade(buy.order, sell.order, price, qty, None, conditions, codes)
                total += qty
    book.exchange.ledger.join(book.exchange.events[first_event:])
    if total >= book.round_lot:
        book.note_sale(price, is_close)


def declare(book, which, price):
    """Sends the official price. With no match it is the last regular sale, or the last close."""
    price = price or book.regular_sale or book.prev_close
    if which == "close":
        book.closing_due, book.official_close = False, price
    else:
        book.opening_due = False
    if price:
        book.emit(Official, which, price)


def is_due(book, order, with_close):
    """Whether a waiting order has no later auction to wait for."""
    tif = order.instructions.tif
    is_early = book.session == "pre_market" and tif in ("open", "day", "gtx")
    return order.queued and not is_early and (with_close or tif != "close")


def cancel_remainders(book, with_close):
    """What is left of the orders that were only for this auction, or whose cancel had to wait."""
    for order in book.by_arrival():
        if is_due(book, order, with_close):
            if order.late_cancel:
                book.cancel(order, order.late_cancel)
            elif order.kind == "market" or order.instructions.tif in ("open", "close"):
                book.cancel(order, "unfilled")


def run(book, which):
    """Holds the opening or closing auction."""
    reprice_hidden(book, book.refresh_nbbo())  # the quote may have just expired
    market = book.refresh_nbbo()
    price, ranked = _clear_with_continuous(book, market, which)
    price = price if would_trade(book, market, ranked, price) else None
    if which == "open":
        limits.restart(book, price)
    fill(book, market, ranked, price, which[0].upper())
    declare(book, which, price)
    cancel_remainders(book, which == "close")

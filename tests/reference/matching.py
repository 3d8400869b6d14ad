"""One active order against the book. First a plan is made, changing nothing; then it is done."""

from dataclasses import dataclass, field

from slackwater.prices import DOLLAR
from tests.reference import aiq, pricing
from tests.reference.book import Market
from tests.reference.ladder import BUY, at_or_past, least, past
from tests.reference.orders import PEGS_WITH_DISCRETION, OpenOrder, Part

BLOCK_SHARES = 5_000
BLOCK_VALUE = 100_000 * DOLLAR


@dataclass
class Active:
    """An order's turn as the taker. `cause` is entry, move, recheck or history.

    With `trade_now` it is a Post Only order about to rest, and the resting orders take it.
    """

    order: OpenOrder
    market: Market
    priority_seq: int
    cause: str
    fills: list = field(default_factory=list)
    history: str | None = None  # a historical taker `passes` historical orders, or `stops` at one
    named: OpenOrder | None = None  # it stops at this one in any case

    @property
    def shares(self):
        return self.order.hidden.qty if self.cause == "recheck" else self.order.leaves_qty


@dataclass
class Fill:
    part: Part
    price: int
    qty: int
    discretion: bool


@dataclass
class Clash:
    """What two orders of one AIQ group lose instead of trading, the older first."""

    losses: dict


def _trading_price(market, part):
    """11.190(b)(11)(G)(iv)(b): a minimum never trades past non-displayed orders that it crosses."""
    side = part.order.side
    if part.order.minimum:
        return least(side, (part.price, market.first_price(-side, displayed=False)))
    return part.price


def _offers(book, active, effective_limit, passed):
    """The parts within the effective limit, with their prices, and then pegs with discretion.

    The caller adds to `passed` each part that it passes over. On Recheck, an order with a minimum
    goes no further than any of those, 11.190(b)(11)(G)(iv)(b).
    """
    order, market = active.order, active.market
    side = order.side
    resting = [part for part in market.ranked[-side] if part.qty]
    if order.minimum:
        passed += [part for part in resting if _sits_out(active, part)]

    def limit():
        if active.cause == "recheck" and order.minimum:
            return least(side, (effective_limit, *(part.price for part in passed)))
        return effective_limit

    if active.cause == "trade_now":  # 11.190(b)(21)
        for part in resting:
            locked = at_or_past(side, effective_limit, _trading_price(market, part))
            if locked and not part.displayed and part.order.trades_now:
                yield part, effective_limit, False
        return
    in_turn = list(resting)
    if order.instructions.retail == "retail":  # 11.232(e)(3)(A)
        in_turn.sort(key=lambda part: not part.displayed)
    for part in in_turn:
        if past(side, part.price, limit()):
            continue
        price = _trading_price(market, part)
        if past(side, price, limit()):
            passed.append(part)
        else:
            yield part, price, False
    if active.history == "passes":
        return
    pegs = [part for part in resting if part.order.kind in PEGS_WITH_DISCRETION]
    beyond = [part for part in pegs if past(side, part.price, limit())]
    for part in sorted(beyond, key=lambda part: part.priority_seq):
        furthest = pricing.discretionary_price(book, market, part.order)
        if at_or_past(-side, furthest, limit()) and _trading_price(market, part) == part.price:
            yield part, limit(), True


def _trade_at_bars(book, active, part, price):
    """11.340(d)(4), but for Block Size. Quotes that the order has routed to are gone by now."""
    order = active.order
    if book.ladder.pilot_group != 3 or part.displayed or active.market.crossed:
        return False
    if order.instructions.sweep == "trade_at":
        return False
    if order.instructions.sweep == "iso" and past(order.side, order.limit, price):
        return False
    return any(quote.price == price for quote in book.protected_away())


def _sits_out(active, part):
    """Whether the resting order may not trade with the active one, whatever their sizes."""
    resting = part.order
    if resting.instructions.retail == "provider" and active.order.instructions.retail != "retail":
        return True
    return pricing.sits_out(active.market, resting)


def _clash(book, active, active_qty, part):
    pair = [(part.order, part.order.leaves_qty), (active.order, active_qty)]
    (older, older_qty), (newer, newer_qty) = (
        pair if part.priority_seq < active.priority_seq else pair[::-1]
    )
    lost = aiq.losses(book.exchange, older, older_qty, newer, newer_qty)
    return Clash(dict(zip((older, newer), lost, strict=True)))


def _walk(book, active, effective_limit, block):
    order, method = active.order, active.order.instructions.min_qty_method
    shares, whole = active.shares, order.leaves_qty
    steps, gone, passed = [], [], []
    for part, price, discretion in _offers(book, active, effective_limit, passed):
        if part.order in gone:
            continue
        surrenders = _sits_out(active, part) or shares < part.order.minimum  # 11.220 .01
        if surrenders or (not block and _trade_at_bars(book, active, part, price)):
            passed.append(part)
            continue
        if active.history and part.order.instructions.user in book.exchange.historical:
            if active.history == "stops" or part.order is active.named:
                break
            continue
        if method != "composite" and part.qty < min(order.minimum, shares):
            break  # 11.220 .01, scenario 2
        if aiq.same_group(book.exchange, order, part.order):
            steps.append(_clash(book, active, whole, part))
            used = steps[-1].losses[order]
            gone.append(part.order)
        else:
            used = min(shares, part.qty)
            steps.append(Fill(part, price, used, discretion))
        shares, whole = shares - used, whole - used
        if shares <= 0 or (method == "cancel_remaining" and shares < order.minimum):
            break
    return steps


def _fills(steps):
    return [step for step in steps if isinstance(step, Fill)]


def _is_block(lots):
    """Whether these pairs of shares and price add up to Block Size."""
    shares = sum(qty for qty, _ in lots)
    return shares >= BLOCK_SHARES or sum(qty * price for qty, price in lots) >= BLOCK_VALUE


def _walk_as_block(book, active, effective_limit):
    """11.340(d)(4)(D): the steps with Trade-at lifted, if the order and its fills earn that."""
    order = active.order
    if book.ladder.pilot_group != 3 or active.cause != "entry":
        return None
    if order.limit is not None and not _is_block([(order.order_qty, order.limit)]):
        return None
    steps = _walk(book, active, effective_limit, block=True)
    fills = active.fills + _fills(steps)
    return steps if _is_block([(fill.qty, fill.price) for fill in fills]) else None


def plan(book, active, effective_limit):
    """What the active order would do. Empty if a FOK or a composite minimum is not met."""
    order = active.order
    steps = _walk_as_block(book, active, effective_limit) or _walk(
        book, active, effective_limit, block=False
    )
    traded = sum(fill.qty for fill in _fills(steps))
    if order.instructions.tif == "fok" and traded < order.leaves_qty:
        return []
    if order.instructions.min_qty_method == "composite" and traded < order.minimum:
        return []
    return steps


def plan_in_full(book, active, bound=None):
    """The plan of an order that is not routed, up to its effective limit or to `bound`."""
    order, market = active.order, active.market
    if order.instructions.retail == "provider":
        return []
    if pricing.is_parked(market, order) or pricing.sits_out(market, order):
        return []
    effective_limit = pricing.usual_limit(book, market, order)
    return plan(book, active, book.ladder.bounded(order.side, effective_limit, bound))


def _conditions(book, active, fill):
    resting, instructions = fill.part.order, active.order.instructions
    if active.cause == "trade_now":
        unstable = ("instability", active.order.side) in book.flags
        return ("displayed", *("unstable",) * unstable, "trade_now")
    facts = {
        "displayed": fill.part.displayed,
        "discretion": fill.discretion,
        "recheck": active.cause == "recheck",
        "unstable": ("instability", resting.side) in book.flags,
        "retail": instructions.retail == "retail",
        "provider": resting.instructions.retail == "provider",
        "iso": instructions.sweep is not None,
    }
    return tuple(name for name, holds in facts.items() if holds)


def _lose(book, order, qty):
    if qty == order.leaves_qty:
        book.cancel(order, "aiq")
    elif qty:
        order.order_qty -= qty
        book.shrink(order)
        book.restate(order, "aiq")


def carry_out(book, active, steps):
    order = active.order
    for step in steps:
        if isinstance(step, Clash):
            for loser, qty in step.losses.items():
                _lose(book, loser, qty)
            touched = list(step.losses)
        else:
            step.part.qty -= step.qty
            taking = step.part.order if active.cause == "trade_now" else order
            taker = "buy" if taking.side == BUY else "sell"
            conditions = _conditions(book, active, step)
            marks = {order: "Y" * (active.cause == "entry")} if order.instructions.post_only else {}
            book.trade(step.part.order, order, step.price, step.qty, taker, conditions, marks)
            active.fills.append(step)
            touched = [step.part.order, order]
        for each in touched:
            book.heed_minimum(each)


def route(book, active):
    """11.230(b), simulated: price by price, our book and then the venues."""
    order, market, side = active.order, active.market, active.order.side
    furthest = pricing.effective_limit(book, market, order, None)
    while order.leaves_qty:
        price = book.away()[-side]
        effective_limit = pricing.effective_limit(book, market, order, price)
        carry_out(book, active, plan(book, active, effective_limit))
        if price is None or past(side, price, furthest):
            return
        quotes = [q for q in book.protected_away() if (q.side, q.price) == (-side, price)]
        for quote in sorted(quotes, key=lambda quote: (-quote.size, quote.venue)):
            if qty := min(order.leaves_qty, quote.size):
                book.route(order, quote.venue, price, qty)
                quote.size -= qty
                order.filled += qty
                book.shrink(order)
        if (
            order.leaves_qty
        ):  # 11.340(d)(4)(A): what Trade-at barred at this price is now open to it
            carry_out(book, active, plan(book, active, effective_limit))

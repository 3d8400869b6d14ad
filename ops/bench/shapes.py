"""Hard books: valid streams that would stall a shard if a message's cost followed the book's size.

Each shape yields a few times `n` messages, so ten times `n` should cost about ten times as much.
"""

from collections.abc import Callable, Iterator
from itertools import count
from random import Random
from typing import Any, Final

from slackwater import messages
from slackwater.messages import Message, Side
from slackwater.prices import CENT
from slackwater.times import HOUR, MILLISECOND, TAPE_START_NS

Stream = Iterator[Message]

SHAPES: Final[dict[str, Callable[[int], Stream]]] = {}

_SYMBOL: Final = "HARD"
_BID: Final = 500_000  # in cents
_ASK: Final = _BID + 10
_BLOCK: Final = 9_000_000


def stream(shape: str, n: int) -> list[Message]:
    """Returns a shape's messages, a millisecond apart, after a quote. Orders are numbered."""
    made = [_quote(), *SHAPES[shape](n), messages.Flush()]
    ids = count()
    for index, message in enumerate(made):
        message.time = max(message.time, TAPE_START_NS + index * MILLISECOND)
        if isinstance(message, messages.Order):
            message.id = str(next(ids))
    return made


def _shape(function: Callable[[int], Stream]) -> Callable[[int], Stream]:
    SHAPES[function.__name__] = function
    return function


def _order(side: Side, qty: int, cents: int = 0, **terms: Any) -> messages.Order:
    terms = {"user": "member", **terms}
    return messages.Order(_SYMBOL, "", side, qty, cents * CENT or None, **terms)


def _midpoint(side: Side, qty: int, cents: int = 0, **terms: Any) -> messages.Order:
    return _order(side, qty, cents, kind="midpoint_peg", **terms)


def _hidden(side: Side, qty: int, cents: int, **terms: Any) -> messages.Order:
    return _order(side, qty, cents, max_floor=0, **terms)


def _offset_buy(qty: int, cents: int, **terms: Any) -> messages.Order:
    return _order("buy", qty, kind="offset_peg", offset=cents * CENT, **terms)


def _quote(bid: int = _BID, ask: int = _ASK) -> Message:
    return messages.Quote(_SYMBOL, "XCIS", bid * CENT, 500, ask * CENT, 500)


def _cancel(number: int) -> Message:
    return messages.Cancel(_SYMBOL, str(number), "member")


@_shape
def blocked(n: int) -> Stream:
    """Block buyers, and small sells that never add up to their minimums."""
    for i in range(n):
        yield _midpoint("buy", _BLOCK, min_qty=_BLOCK - i)
        yield _midpoint("sell", 100)


@_shape
def blocked_each(n: int) -> Stream:
    """Buyers with limits of their own, whose minimum every fill must meet, and a moving quote."""
    for i in range(n):
        yield _midpoint("buy", 1000, _ASK + i, min_qty=200, min_qty_method="aon_remaining")
        yield _midpoint("sell", 100)
        yield _quote(ask=_ASK + i % 2)


@_shape
def blocked_both(n: int) -> Stream:
    """All-or-none orders on both sides, whose sizes never fit."""
    for _ in range(n):
        yield _midpoint("buy", 3000, min_qty=3000)
        yield _midpoint("sell", 2000, min_qty=2000)


@_shape
def blocked_sizes(n: int) -> Stream:
    """All-or-none orders on both sides, each larger than the last, so that none fits."""
    for i in range(n):
        qty = _BLOCK + 2 * i
        yield _midpoint("buy", qty, min_qty=qty)
        yield _midpoint("sell", qty + 1, min_qty=qty + 1)


@_shape
def blocked_shuffled(n: int) -> Stream:
    """All-or-none orders on both sides in random sizes, so that none fits, and a moving quote."""
    sizes, random = range(_BLOCK, _BLOCK + 2 * n, 2), Random(1)
    for buy, sell in zip(random.sample(sizes, n), random.sample(sizes, n), strict=True):
        yield _midpoint("buy", buy, min_qty=buy)
        yield _midpoint("sell", sell + 1, min_qty=sell + 1)
    for i in range(n):
        yield _quote(ask=_ASK + i % 2)


@_shape
def blocked_mixed(n: int) -> Stream:
    """An all-or-none buy that fails against small minimums among blocks, and a moving quote."""
    for _ in range(n):
        yield _midpoint("sell", 100, min_qty=100)
        yield _midpoint("sell", _BLOCK, min_qty=_BLOCK)
    yield _midpoint("buy", 100 * n + 1, min_qty=100 * n + 1)
    for i in range(n):
        yield _quote(ask=_ASK + i % 2)


@_shape
def bystanders(n: int) -> Stream:
    """All-or-none orders that never fit, and then orders that have nothing to do with them."""
    sizes = [_BLOCK + 2 * (i * 7919 % n) for i in range(n)]
    for qty in sizes:
        yield _midpoint("buy", qty, min_qty=qty)
    for qty in (_BLOCK + n | 1, _BLOCK - 1):
        yield _midpoint("sell", qty, min_qty=qty)
    for _ in range(n):
        yield _order("buy", 100, _BID - 5)


@_shape
def blocked_by_first(n: int) -> Stream:
    """Buyers that one small sell keeps from the large sells behind it."""
    yield _hidden("sell", 100, _BID + 1)
    for _ in range(n):
        yield _hidden("buy", 1000, _BID + 5, min_qty=1000, min_qty_method="cancel_remaining")
        yield _hidden("sell", 1000, _BID + 4)


@_shape
def blocked_by_passed(n: int) -> Stream:
    """Buyers that may pay no more than a block which they pass over."""
    yield _hidden("sell", _BLOCK, _BID + 1, min_qty=_BLOCK)
    for _ in range(n):
        yield _hidden("buy", 1000, _BID + 5, min_qty=1000)
    for _ in range(n):
        yield _hidden("sell", 1000, _BID + 4)


@_shape
def blocked_discretion(n: int) -> Stream:
    """Discretionary pegs with minimums, and sells that are too small for them."""
    for i in range(n):
        yield _order("buy", _BLOCK, _ASK + i, kind="discretionary_peg", min_qty=_BLOCK)
        yield _order("sell", 100, _BID + 2, tif="ioc")


@_shape
def reserves(n: int) -> Stream:
    """One order empties every display."""
    for _ in range(n):
        yield _order("sell", 300, _ASK, max_floor=100)
    yield _order("buy", 100 * n, _ASK)


@_shape
def own_reserves(n: int) -> Stream:
    """One order cancels every reserve order of its AIQ group."""
    for _ in range(n):
        yield _order("sell", 300, _ASK, max_floor=100, aiq_group="G")
    yield _order("buy", 100, _ASK, aiq_group="G", aiq="cancel_oldest")


@_shape
def d_limits(n: int) -> Stream:
    """Deep D-Limit orders, and determinations that each move one other."""
    for _ in range(n):
        yield _order("buy", 100, _BID - 1000, kind="d_limit")
    for _ in range(n):
        yield _order("buy", 100, _BID, kind="d_limit")
        for on in (True, False):
            yield messages.SetSignal(_SYMBOL, "instability", "bid", on)


@_shape
def peg_limits(n: int) -> Stream:
    """Pegs with a limit and an AIQ group each, taken one by one."""
    for i in range(n):
        yield _midpoint("buy", 100, _ASK + i, aiq_group=str(i))
    for _ in range(n):
        yield _order("sell", 100, _BID, tif="ioc")


@_shape
def passive_offsets(n: int) -> Stream:
    """Pegs with an offset each, and then sales, offers and orders that move none of them."""
    for i in range(n):
        yield _offset_buy(100, -1 - i)
    for i in range(n):
        yield _quote(ask=_ASK + i % 2)
        yield messages.Sale(_SYMBOL, (_BID + i % 2) * CENT)
        yield _order("sell", 100, _BID, tif="ioc")


@_shape
def capped_offsets(n: int) -> Stream:
    """Pegs with an offset each, all held at the away offer and taken one by one."""
    for i in range(n):
        yield _offset_buy(100, 20 + i)
    for _ in range(n):
        yield _order("sell", 100, _BID, tif="ioc")


@_shape
def held_offsets(n: int) -> Stream:
    """Pegs with an offset each, held by their limits or the away offer while the bid moves."""
    for i in range(n):
        yield _order("buy", 100, _BID - 2 * n, kind="offset_peg", offset=(-1 - i) * CENT)
        yield _offset_buy(100, 20 + i)
    for i in range(n):
        yield _quote(bid=_BID + i % 2)


@_shape
def locked_offsets(n: int) -> Stream:
    """Pegs with an offset each, under an offer that locks the market and crosses it."""
    for i in range(n):
        yield _offset_buy(100, -5 - i)
    for i in range(n):
        yield messages.Quote(_SYMBOL, "XASE", 0, 0, (_BID + 1 - i % 3) * CENT, 500)


@_shape
def short_offsets(n: int) -> Stream:
    """Restricted short sales with an offset each, over a bid that moves none of them."""
    yield messages.Status(_SYMBOL, short_restricted=True)
    for i in range(n):
        yield _order("short", 100, kind="offset_peg", offset=(1 + i) * CENT)
    for i in range(n):
        yield _quote(bid=_BID + i % 2)


@_shape
def trade_at_offsets(n: int) -> Stream:
    """Pegs with an offset each, which Trade-at keeps from trading at the away bid or offer."""
    yield messages.SetSymbol(_SYMBOL, tick_pilot_group=3)
    for i in range(n):
        yield _order("buy", 1, _BID, kind="offset_peg", offset=(5 + 5 * i) * CENT)
        yield _order("sell", 1, _BID, tif="ioc")
    yield _hidden("sell", 1, _ASK)
    for i in range(n):
        yield _offset_buy(1, 20 + 5 * i)


@_shape
def rechecks(n: int) -> Stream:
    """One quote lets many small sells each take from one large buy, which could take them all."""
    yield _hidden("buy", _BLOCK, _BID + 4)
    for _ in range(n):
        yield _midpoint("sell", 100)
    yield _quote(ask=_BID + 6)


@_shape
def blocked_offsets(n: int) -> Stream:
    """Block buyers with an offset each, and small sells."""
    for i in range(n):
        yield _offset_buy(_BLOCK, 20 + i, min_qty=_BLOCK)
        yield _midpoint("sell", 100)


@_shape
def unfilled(n: int) -> Stream:
    """Fill-or-kill orders and composite minimums that fail against a deep book."""
    yield _quote(ask=2 * _ASK)
    for i in range(n):
        yield _order("sell", 100, _ASK + i)
        yield _hidden("sell", 100, _ASK + i)
    for i in range(n):
        yield _order("buy", _BLOCK, _ASK + n, tif="fok")
        yield _order("buy", _BLOCK, _ASK + n, tif="ioc", min_qty=_BLOCK)
        yield _cancel(2 * i)


@_shape
def unfilled_late(n: int) -> Stream:
    """Fill-or-kill orders that a deep book leaves too small for the block behind it."""
    yield _quote(ask=2 * _ASK)
    yield _hidden("sell", 200, _ASK + n, min_qty=200)
    for i in range(n):
        yield _order("sell", 100, _ASK + i)
        yield _hidden("sell", 100, _ASK + i)
    for _ in range(n):
        yield _order("buy", 200 * n + 1, _ASK + n, tif="fok")


@_shape
def unfilled_own(n: int) -> Stream:
    """Fill-or-kill orders that fail because a deep book is of their own AIQ group."""
    for i in range(n):
        yield _order("sell", 200, _ASK, max_floor=100, aiq_group="G")
        yield _order("sell", 1, _ASK - i % 2)
    for i in range(n):
        yield _order("buy", n + 1, _ASK, tif="fok", aiq_group="G", aiq="cancel_oldest")
        yield _cancel(2 * i)


@_shape
def unfilled_own_offsets(n: int) -> Stream:
    """Fill-or-kill orders that fail because pegs with an offset each are of their own AIQ group."""
    for i in range(2 * n):
        yield _offset_buy(100, 20 + i // 2, aiq_group="G")
    for i in range(n):
        yield _order("sell", 100 + i, _BID, tif="fok", aiq_group="G", aiq="cancel_oldest")
        yield _cancel(2 * i)


@_shape
def unfilled_mixed(n: int) -> Stream:
    """Fill-or-kill orders and composite minimums that fail against small minimums among blocks."""
    for _ in range(n):
        yield _midpoint("sell", 100, min_qty=100)
        yield _midpoint("sell", _BLOCK, min_qty=_BLOCK)
    for i in range(n):
        qty = 100 * n + 1 + i
        yield _order("buy", qty, _ASK, tif="fok")
        yield _order("buy", qty, _ASK, tif="ioc", min_qty=qty, aiq_group="G")
        yield _cancel(2 * i)


@_shape
def retried(n: int) -> Stream:
    """One fill-or-kill order, sent again and again, that one fill leaves too small for blocks."""
    qty = 100 * n + 1
    for _ in range(n):
        yield _midpoint("sell", 100, min_qty=100)
        yield _midpoint("sell", qty, min_qty=qty)
    for _ in range(n):
        yield _order("buy", qty, _ASK, tif="fok")


@_shape
def retried_offsets(n: int) -> Stream:
    """One fill-or-kill order, sent again and again, against two sizes of peg at each offset."""
    for i in range(n):
        yield _offset_buy(100, 20 + i, min_qty=100)
        yield _offset_buy(_BLOCK, 20 + i, min_qty=_BLOCK)
    for _ in range(n):
        yield _order("sell", 100 * n + 1, _BID, tif="fok")


@_shape
def retried_own(n: int) -> Stream:
    """One fill-or-kill order, sent again and again, whose AIQ group is second at each offset."""
    for i in range(n):
        yield _offset_buy(1, 20 + i)
        yield _offset_buy(100, 20 + i, aiq_group="G")
    for _ in range(n):
        yield _order("sell", n + 1, _BID, tif="fok", aiq_group="G", aiq="cancel_oldest")


@_shape
def levels(n: int) -> Stream:
    """Each order opens a new worst level. Half are replaced, and then all are canceled at once."""
    for i in range(n):
        yield _order("buy", 100, _BID - i)
    for i in range(0, n, 2):
        yield messages.Replace(_SYMBOL, str(i), None, (_BID - n - i) * CENT, "member")
    yield messages.CancelAll("member")


@_shape
def odd_lots(n: int) -> Stream:
    """An away offer crosses levels of odd lots, each of which unprotects the next."""
    for i in range(n):
        yield _order("buy", 99, _BID - i)
    yield _quote(_BID - 3 * n, _BID - 2 * n)


@_shape
def band(n: int) -> Stream:
    """A band pushes every level back, and then lets each return."""
    for i in range(n):
        yield _order("buy", 100, _BID - i)
    for cents in (_BID - n, 0):
        yield messages.Status(_SYMBOL, upper_band=cents * CENT)


@_shape
def sliding(n: int) -> Stream:
    """Sliding orders, under an away offer that comes down and goes back."""
    for _ in range(n):
        yield _order("buy", 100, _ASK + 5)
    for i in range(n):
        yield _quote(ask=_ASK - i % 2)


@_shape
def short_sales(n: int) -> Stream:
    """Restricted short sales, over a bid that goes up and comes back."""
    yield messages.Status(_SYMBOL, short_restricted=True)
    for _ in range(n):
        yield _order("short", 100, _BID - 5)
        yield _hidden("short", 100, _BID - 5)
    for i in range(n):
        yield _quote(bid=_BID + i % 2)


@_shape
def providers(n: int) -> Stream:
    """Providers, which other orders pass over and Retail orders take one by one."""
    for i in range(n):
        yield _midpoint("buy", 1, _ASK + i, retail="provider")
    for _ in range(n):
        yield _order("sell", 100, _BID, tif="ioc")
        yield _midpoint("sell", 1, tif="ioc", retail="retail")


@_shape
def trade_at(n: int) -> Stream:
    """Non-displayed orders at the away bid, which Trade-at keeps from trading."""
    yield messages.SetSymbol(_SYMBOL, tick_pilot_group=3)
    for _ in range(n):
        yield _hidden("buy", 1, _BID)
        yield _hidden("sell", 1, _BID)


@_shape
def expiries(n: int) -> Stream:
    """Good-till-time pegs that end one by one."""
    for i in range(n):
        yield _midpoint("buy", 100, tif="gtt", expires=TAPE_START_NS + HOUR + i)
    yield messages.Clock(TAPE_START_NS + 2 * HOUR)


@_shape
def users(n: int) -> Stream:
    """Users with a symbol each, who change firms and cancel all."""
    for i in range(n):
        yield messages.Order(f"S{i}", "", "buy", 100, _BID * CENT, f"user{i}")
    for i in range(n):
        yield messages.SetUser(f"user{i}", "firm")
        yield messages.CancelAll(f"user{i}")

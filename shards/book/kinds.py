"""The tables of order kinds and times in force. Rules ask a row, and never compare names.

Each table must have a row for every code in `slackwater.messages`, which is checked at import.
"""
# Compiled with mypyc.

from typing import Final, get_args

from mypy_extensions import i64

from slackwater import messages
from slackwater.fields import check_covers

# Where a kind rests. `slackwater.shards.rules.pegs.pegged_price` has a case for each peg.
NOT_PEGGED: Final = 0
AT_MIDPOINT: Final = 1
AT_OFFSET: Final = 2  # the primary quote plus the order's offset
BEHIND_PRIMARY: Final = 3  # one tick behind the primary quote, which for a buy is the NBB
AT_CONTRA: Final = 4  # the contra quote plus the order's offset, if that is passive

# How far its discretion goes. `slackwater.shards.rules.pegs.full_discretion` has a case for each.
NO_DISCRETION: Final = 0
TO_PRIMARY: Final = 1
TO_MIDPOINT: Final = 2

_OPTIONS: Final = {
    "limit": "may have a limit",
    "no_limit": "may have none",
    "sell": "may sell as well as buy",
    "ioc": "may be IOC or FOK",
    "extended_hours": "may trade before and after the regular session",
    "offset": "may have an offset",
    "guard": "may be guarded by imbalance in place of instability",
    "min_qty": "may have a minimum quantity",
    "sweep": "may be an intermarket sweep",
    "routable": "may be routed",
    "retail": "may be a Retail order",
    "provider": "may be a Retail Liquidity Provider",
    "post_only": "may be Post Only",
    "trade_now": "may ask for Trade Now, which it has anyway unless it is a peg",
    "auction": "may be an on-open or on-close order",
}


class OrderKind:
    """How one kind of order is priced, and what it may be combined with.

    Args:
        title: The kind's name in a sentence.
        rule: The rule that sets its resting price.
        options: The keys of `_OPTIONS` that it allows, with spaces between. An order that uses
            any other is rejected, except that a `guard` is ignored.
        peg: Where it rests.
        discretion: How far beyond that it goes to meet an active order.
        needs_both_sides: It is parked unless there is both an NBB and an NBO. Any other peg needs
            only the side that it follows.
        under_last_sale: It pays no more than the last sale, and is parked without one.
        idle_when_locked: It does not trade in a locked market.
        idle_when_crossed: Nor in a crossed one.
        immediate: It never rests, whatever its time in force.
        steps_back: An instability determination lowers its limit, as for a D-Limit order.
    """

    def __init__(
        self,
        title: str,
        rule: str,
        options: str,
        peg: i64 = NOT_PEGGED,
        discretion: i64 = NO_DISCRETION,
        needs_both_sides: bool = False,
        under_last_sale: bool = False,
        idle_when_locked: bool = False,
        idle_when_crossed: bool = False,
        immediate: bool = False,
        steps_back: bool = False,
    ) -> None:
        self.title = title
        self.rule = rule
        self.options = frozenset(options.split())
        self.peg = peg
        self.discretion = discretion
        self.needs_both_sides = needs_both_sides
        self.under_last_sale = under_last_sale
        self.idle_when_locked = idle_when_locked
        self.idle_when_crossed = idle_when_crossed
        self.immediate = immediate
        self.steps_back = steps_back
        unknown = self.options.difference(_OPTIONS)
        assert not unknown, f"{title}: {sorted(unknown)} are not in _OPTIONS"
        assert needs_both_sides or (peg != AT_MIDPOINT and discretion != TO_MIDPOINT), (
            f"{title}: a kind that follows the midpoint needs_both_sides"
        )
        assert peg != NOT_PEGGED or not (discretion or needs_both_sides or under_last_sale), (
            f"{title}: only a peg has discretion, needs_both_sides or under_last_sale"
        )


KINDS: Final = {
    "limit": OrderKind(
        "limit order",
        "11.220(a)(1)",
        "limit sell ioc extended_hours min_qty sweep routable post_only trade_now auction",
    ),
    "market": OrderKind(
        "market order", "11.220(a)(1)", "no_limit sell ioc min_qty routable auction", immediate=True
    ),
    "d_limit": OrderKind(
        "D-Limit order", "11.220(a)(1)", "limit sell min_qty post_only trade_now", steps_back=True
    ),
    "midpoint_peg": OrderKind(
        "midpoint peg",
        "11.190(b)(9)",
        "limit no_limit sell ioc min_qty retail provider trade_now",
        peg=AT_MIDPOINT,
        needs_both_sides=True,
    ),
    "offset_peg": OrderKind(
        "offset peg",
        "11.190(b)(13)",
        "limit no_limit sell min_qty offset trade_now",
        peg=AT_OFFSET,
        idle_when_locked=True,
    ),
    "market_peg": OrderKind(
        "market peg",
        "11.190(b)",
        "limit no_limit sell ioc min_qty offset trade_now",
        peg=AT_CONTRA,
        idle_when_locked=True,
        idle_when_crossed=True,
    ),
    "primary_peg": OrderKind(
        "primary peg",
        "11.190(b)(8)",
        "limit no_limit sell ioc min_qty guard",
        peg=BEHIND_PRIMARY,
        discretion=TO_PRIMARY,
    ),
    "discretionary_peg": OrderKind(
        "discretionary peg",
        "11.190(b)(10)",
        "limit no_limit sell ioc min_qty guard retail",
        peg=BEHIND_PRIMARY,
        discretion=TO_MIDPOINT,
        needs_both_sides=True,
    ),
    "corporate_peg": OrderKind(
        "corporate peg",
        "11.190(b)(16)",
        "limit no_limit ioc min_qty",
        peg=BEHIND_PRIMARY,
        discretion=TO_MIDPOINT,
        needs_both_sides=True,
        under_last_sale=True,
    ),
}
check_covers(get_args(messages.Kind), KINDS, "add a row to KINDS in shards/book/kinds.py")


class TimeInForce:
    """How long an order lives, 11.190(c).

    Args:
        immediate: What does not trade on entry is canceled.
        fill_or_kill: It trades in full or not at all.
        timed: It ends at the order's `expires`.
        waits_for_open: Entered in the pre-market, it is queued for the opening match.
        post_market: It is valid after the regular session.
        on_open: It waits for a listed symbol's opening auction, and ends with it, 11.350(a).
        on_close: The same for the closing auction.
    """

    def __init__(
        self,
        immediate: bool = False,
        fill_or_kill: bool = False,
        timed: bool = False,
        waits_for_open: bool = False,
        post_market: bool = False,
        on_open: bool = False,
        on_close: bool = False,
    ) -> None:
        self.immediate = immediate
        self.fill_or_kill = fill_or_kill
        self.timed = timed
        self.waits_for_open = waits_for_open
        self.post_market = post_market
        self.on_open = on_open
        self.on_close = on_close


TIFS: Final = {
    "day": TimeInForce(waits_for_open=True),
    "ioc": TimeInForce(immediate=True, post_market=True),
    "fok": TimeInForce(immediate=True, fill_or_kill=True, post_market=True),
    "gtx": TimeInForce(waits_for_open=True, post_market=True),
    "sys": TimeInForce(post_market=True),
    "gtt": TimeInForce(timed=True, post_market=True),
    "open": TimeInForce(on_open=True),
    "close": TimeInForce(on_close=True),
}
check_covers(get_args(messages.Tif), TIFS, "add a row to TIFS in shards/book/kinds.py")

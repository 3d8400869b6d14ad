"""The rules versions, and all that differs between them.

A release that changes a result raises `RULES_VERSION`. The version in force is the setting
`rules_version`, so old history replays under the rules that made it, and an upgrade is an input
in the journal. Rule code never compares version numbers: it asks a `Rules` for a named difference.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.rejections import REJECTIONS

RULES_VERSION: Final = 2

# The digests in the first release's journals cover these texts, so its history must repeat them.
_WORDING_OF_VERSION_1: Final = {
    "closed": "orders are taken from 08:00 to 17:00, New York time",
    "session": "this kind and time in force are not taken in this session",
    "halted": "the symbol is halted: only cancels are taken",
    "too_many_orders": "this user has too many open orders in this symbol",
    "unknown_order": "this user has no open order with this id in this symbol",
    "below_filled": "the new total is less than the shares already filled",
    "no_price": "a limit or D-Limit order needs a price",
    "market_price": "a market order takes no price",
    "off_tick": "the price is not a multiple of the tick",
    "market_tif": "a market order is day, IOC or FOK",
    "must_rest": "a D-Limit order or an offset peg cannot be IOC or FOK",
    "no_expiry": "a GTT order needs an expiry in the future",
    "stray_expiry": "only a GTT order takes an expiry",
    "corporate_sell": "a corporate peg can only buy",
    "stray_offset": "only an offset peg takes an offset",
    "immediate_reserve": "a reserve order cannot be IOC, FOK or a market order",
    "display_range": "a display range needs a max floor that is larger",
    "displayed_minimum": "an order with a minimum is non-displayed or IOC",
    "minimum": "no minimum on a routable, FOK, ISO, D-Limit or provider order",
    "sweep": "a sweep is a limit order, IOC and not routable",
    "routing": "a routable order is a limit or market order, and not FOK",
    "routed_decrement": "a routable order cannot use decrement_larger",
    "retail": "a Retail order is a midpoint or discretionary peg, IOC or FOK",
    "provider": "a Retail Liquidity Provider is a midpoint peg that rests",
    "bad_symbol": "a symbol is printable ASCII, with no space at either end",
    "too_many_symbols": "the limit is {max_symbols} symbols a day",
    "duplicate_id": "this user has already used this id today",
}


class Rules:
    """The behaviour of one rules version, wherever versions differ."""

    def __init__(self, version: int) -> None:
        self.version = version
        # TOPS and DEEP as IEX sends them: operational halt status, unrounded sizes, a zero quote
        # in a halt, quotes again at 09:30 and 16:00, and an ISO exempt only if it trades through.
        self.faithful_feeds = version >= 2
        first = version == 1
        # The collar lowers a limit for good. Otherwise it bounds resting prices as a band does.
        self.collar_cuts_limit = first
        # A limit that a wider tick has left off the tick is used as it is, and not rounded.
        self.keeps_off_tick_limits = first
        # A D-Limit order that had no price at one determination is missed by later ones too.
        self.forgets_parked_d_limits = first
        # Whether there is a price behind an unstable level is decided on the tick at entry.
        self.d_limit_follows_tick = not first
        # A group of offset pegs takes a priority sequence even when its limits keep every order
        # still. No event shows that, but snapshots hold the counter.
        self.counts_idle_moves = first
        # With an away side missing, the opening price is the collar's reference price.
        self.opens_at_reference = not first
        # On Recheck, an order with a minimum pays no more than an order that it passes over.
        self.recheck_stops_at_passed_order = not first
        # A non-displayed order that enters a crossed market stops at the crossing price.
        self.hidden_stops_at_crossing_price = not first
        # A trade between two users of one firm says so, for FIX's tag 9730.
        self.marks_affiliated_trades = not first
        # A D-Limit order may have a follow-up or, if it is non-displayed, a minimum.
        self.extends_d_limit = not first
        # To the signals a quote from XNAS, Nasdaq's operating MIC, is one from its segment XNGS.
        self.xnas_is_xngs = not first
        wording = _WORDING_OF_VERSION_1 if first else {}
        self.rejections: dict[str, tuple[str, str]] = {
            key: (reason, wording.get(key, text)) for key, (reason, text) in REJECTIONS.items()
        }

"""Every reason for which the sequencer or a book rejects a request: its code, and its text.

A code is stable. A text is for people, and may be reworded at any time.
"""

from typing import Final

SYMBOL_SPELLING: Final = "a symbol is printable ASCII, with no space at either end"

REJECTIONS: Final[dict[str, tuple[str, str]]] = {
    "bad_symbol": ("bad_symbol", SYMBOL_SPELLING),
    "too_many_symbols": ("too_many_symbols", "the limit is {max_symbols} symbols a day"),
    "symbol_share": (
        "too_many_symbols",
        "this user's orders have listed their share of the {max_symbols} symbols a day",
    ),
    "duplicate_id": ("duplicate_id", "this user has already used this id today"),
    "scenario": ("scenario", "rejected by a scenario"),
    "unknown_symbol": ("unknown_symbol", "this symbol is not traded here"),
    "closed": ("market_closed", "orders are taken from 08:00 to 17:00, New York time"),
    "holiday": ("market_closed", "the calendar has no trading on this date"),
    "beyond_calendar": (
        "market_closed",
        "the calendar has run out: an operator must extend `schedule`",
    ),
    "no_auctions": ("wrong_session", "the schedule `always` has no opening or closing auction"),
    "session": ("wrong_session", "this kind and time in force are not taken in this session"),
    "halted": ("halted", "the symbol is halted: only cancels are taken"),
    "too_many_orders": ("too_many_orders", "this user has too many open orders in this symbol"),
    "unknown_order": ("unknown_order", "this user has no open order with this id in this symbol"),
    "below_filled": ("bad_qty", "the new total is less than the shares already filled"),
    "no_price": ("bad_price", "a limit or D-Limit order needs a price"),
    "market_price": ("bad_price", "a market order takes no price"),
    "off_tick": ("bad_price", "the price is not a multiple of the tick"),
    "market_tif": ("bad_tif", "a market order is day, IOC, FOK, on-open or on-close"),
    "must_rest": ("bad_tif", "a D-Limit order or an offset peg cannot be IOC or FOK"),
    "no_expiry": ("bad_expiry", "a GTT order needs an expiry in the future"),
    "stray_expiry": ("bad_expiry", "only a GTT order takes an expiry"),
    "corporate_sell": ("bad_side", "a corporate peg can only buy"),
    "stray_offset": ("bad_offset", "only an offset or market peg takes an offset"),
    "immediate_reserve": ("bad_reserve", "a reserve order cannot be IOC, FOK or a market order"),
    "display_range": ("bad_reserve", "a display range needs a max floor that is larger"),
    "displayed_minimum": ("bad_min_qty", "an order with a minimum is non-displayed or IOC"),
    "minimum": ("bad_min_qty", "no minimum on a routable, FOK, ISO or provider order"),
    "sweep": ("bad_sweep", "a sweep is a limit order, IOC and not routable"),
    "routing": ("bad_routing", "a routable order is a limit or market order, and not FOK"),
    "routed_decrement": ("bad_aiq", "a routable order cannot use decrement_larger"),
    "retail": ("bad_retail", "a Retail order is a midpoint or discretionary peg, IOC or FOK"),
    "provider": ("bad_retail", "a Retail Liquidity Provider is a midpoint peg that rests"),
    "post_only": (
        "bad_post_only",
        "a Post Only order is a displayed limit or D-Limit order that rests, and is not routable",
    ),
    "trade_now": ("bad_trade_now", "this kind of order cannot ask for Trade Now"),
    "follow_up": ("bad_follow_up", "only a D-Limit order takes a follow-up"),
    "offset_range": ("bad_offset", "a market peg's offset is from -$100 to $100"),
    "auction_order": (
        "bad_tif",
        "an auction order is a market or limit order, not routable and with no minimum",
    ),
    "not_listed": ("not_listed", "only a listed symbol has auctions"),
    "locked_in": ("locked_in", "it is past the auction's lock-in time"),
    "locked_out": ("locked_out", "it is past the auction's lock-out time"),
    "beyond_collar": (
        "beyond_collar",
        "after lock-in, a limit must be within the auction's collar",
    ),
    "blocked": ("risk", "an operator has blocked this user"),
    "breached": ("risk", "this user has exceeded an exposure limit"),
    "restricted": ("risk", "this symbol is restricted for this user"),
    "max_qty": ("risk", "the size is over this user's max_qty"),
    "max_notional": ("risk", "the value is over this user's max_notional"),
    "max_through": ("risk", "the price is further through the market than this user's max_through"),
    "duplicate": ("risk", "the order repeats one that is less than this user's duplicate_ms old"),
    "unknown_trade": ("unknown_trade", "this symbol has no unbroken trade with this id today"),
}

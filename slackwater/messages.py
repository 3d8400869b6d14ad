"""The inputs of the exchange, as structs. On their way through it they are records.

Prices are millionths of a dollar, sizes are shares and times are nanoseconds since the epoch.
`time` is the receive time: when the message reached ingress, which sets it if it is 0. The
sequencer overwrites it with the exchange time, which for a request is one speed bump later.

Types and ranges are checked when a message is decoded, not when it is built: pass one built from
outside input through `slackwater.decoding.checked`. A field may be appended, with a default. A
released default never changes, because journals leave defaults out.
"""

import re
from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

from slackwater.errors import InputError
from slackwater.rejections import SYMBOL_SPELLING

MAX_QTY: Final = 10_000_000
MAX_PRICE: Final = 1_000_000_000_000
MAX_AMOUNT: Final = 10**18 - 1  # all that a tape can spell
MAX_QUOTE_SIZE: Final = 1_000_000_000
MAX_NAME_LENGTH: Final = 64
MAX_SYMBOL_LENGTH: Final = 16
MAX_VENUE_LENGTH: Final = 8

Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
Id = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Ticker = Annotated[str, Meta(min_length=1, max_length=MAX_SYMBOL_LENGTH)]
Venue = Annotated[str, Meta(min_length=1, max_length=MAX_VENUE_LENGTH)]
# Ingress admits times up to 2099. The range goes further, to leave room for the speed bump.
Time = Annotated[int, Meta(ge=0, lt=4_500_000_000_000_000_000)]
Price = Annotated[int, Meta(gt=0, le=MAX_PRICE)]
PriceOrZero = Annotated[int, Meta(ge=0, le=MAX_PRICE)]
Offset = Annotated[int, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
Amount = Annotated[int, Meta(ge=0, le=MAX_AMOUNT)]  # of money, in the unit of a price
Qty = Annotated[int, Meta(ge=1, le=MAX_QTY)]
QtyOrZero = Annotated[int, Meta(ge=0, le=MAX_QTY)]
QuoteSize = Annotated[int, Meta(ge=0, le=MAX_QUOTE_SIZE)]
DelayUs = Annotated[int, Meta(ge=0, le=3_600_000_000)]
Count = Annotated[int, Meta(ge=1, le=1_000_000_000)]

Side = Literal["buy", "sell", "short", "short_exempt"]
QuoteSide = Literal["bid", "ask"]
Kind = Literal[
    "limit",
    "market",
    "d_limit",
    "midpoint_peg",
    "primary_peg",
    "discretionary_peg",
    "corporate_peg",
    "offset_peg",
    "market_peg",
]
Tif = Literal["day", "ioc", "fok", "gtx", "sys", "gtt", "open", "close"]
MinQtyMethod = Literal["composite", "cancel_remaining", "aon_remaining"]
SignalKind = Literal["instability", "imbalance"]
Aiq = Literal[
    "cancel_oldest", "cancel_newest", "cancel_both", "cancel_smallest", "decrement_larger"
]
Sweep = Literal["iso", "trade_at"]
Retail = Literal["retail", "provider"]
PostOnly = Literal["slide", "cancel"]
FollowUp = Literal["cancel", "reprice"]
RequestType = Literal["order", "cancel", "replace"]
ScenarioKind = Literal["fill", "reject", "delay", "hold", "release", "only_symbols", "clear"]
Delayed = Literal["requests", "reports"]
SettingValue = bool | int | float | str | list[str]


class _Message(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    pass


class Order(_Message, tag="order"):
    """A new order, which is answered with `Accepted` or `Rejected` after the speed bump.

    Attributes:
        symbol: The ticker.
        id: The order's id, which is unique for its user and day over all symbols.
        side: `buy`, `sell`, `short` or `short_exempt`. Only `short` is held to the short sale
            restriction.
        qty: The order quantity, in shares.
        price: The limit, in millionths of a dollar. None for a market order, or a peg with no
            limit.
        user: The order's owner. A client fills in its own user if this is empty.
        time: The receive time. 0 lets the exchange set it.
        tif: The time in force. `day` ends with the regular session, and `gtx` and `sys` with the
            post-market; of those three only `sys` trades before the open. `gtt` ends at `expires`.
            `ioc` cancels what does not trade at once, and `fok` trades in full or not at all.
            `open` and `close` wait unseen for a listed symbol's opening or closing auction.
        kind: `limit`, `market`, `d_limit` (D-Limit), `midpoint_peg` (M-Peg), `primary_peg` (P-Peg),
            `discretionary_peg` (D-Peg), `corporate_peg` (C-Peg), `offset_peg` or `market_peg`.
        expires: When a `gtt` order ends, in nanoseconds since the epoch.
        max_floor: The shares to display. None displays them all, 0 makes the order non-displayed,
            and less than `qty` makes a reserve (iceberg) order. A peg is never displayed.
        display_range: Draws each display of a reserve order at random, within so many shares of
            `max_floor`.
        min_qty: The fewest shares that the order will trade. It must be non-displayed or IOC.
        min_qty_method: With `composite`, an active order's fills count toward `min_qty` together.
            With the other two each fill must reach it, and a smaller remainder is canceled
            (`cancel_remaining`) or trades only whole (`aon_remaining`).
        offset: What an offset peg adds to the NBB (buy) or the NBO (sell), in signed millionths of
            a dollar. A market peg adds it to the NBO (buy) or the NBB (sell).
        guard: The flag that withdraws a primary or discretionary peg's discretion: `instability`
            (the crumbling quote) or `imbalance`.
        sweep: `iso` lets an IOC limit order trade through the away quote. `trade_at` also exempts
            it from the Tick Size Pilot's Trade-at Prohibition.
        retail: `retail` for a Retail order, or `provider` for a midpoint peg that trades only with
            those.
        routable: Whether the order may take away venues' quotes. Such fills are simulated.
        aiq_group: Turns on self-trade prevention (anti-internalization) among the orders of one
            firm that name this group.
        aiq: Which order gives way when two of a group meet. The newer order's value decides.
        post_only: Makes a displayed order Post Only: from $1.00 up it takes only at a cent or more
            of improvement. A remainder that would lock or cross a quote rests one tick inside it
            (`slide`), or is canceled (`cancel`).
        trade_now: Lets a resting midpoint, offset or market peg take a Post Only order that locks
            it. Non-displayed limit and D-Limit shares always do.
        follow_up: What becomes of a D-Limit order that stepped back, if it is still behind the
            quote 10 ms later: it is canceled (`cancel`), or moves up again (`reprice`).
    """

    symbol: Ticker
    id: Id
    side: Side
    qty: Qty
    price: Price | None = None
    user: Name = ""
    time: Time = 0
    tif: Tif = "day"
    kind: Kind = "limit"
    expires: Time | None = None
    max_floor: QtyOrZero | None = None
    display_range: QtyOrZero | None = None
    min_qty: QtyOrZero | None = None
    min_qty_method: MinQtyMethod = "composite"
    offset: Offset | None = None
    guard: SignalKind = "instability"
    sweep: Sweep | None = None
    retail: Retail | None = None
    routable: bool = False
    aiq_group: Name | None = None
    aiq: Aiq = "cancel_oldest"
    post_only: PostOnly | None = None
    trade_now: bool = False
    follow_up: FollowUp | None = None


class Cancel(_Message, tag="cancel"):
    """A request to cancel one order, which is answered with `Canceled` or `CancelRejected`.

    Attributes:
        symbol: The order's symbol.
        id: The order's id.
        user: The order's owner. A client fills in its own user if this is empty.
        time: The receive time. 0 lets the exchange set it.
    """

    symbol: Ticker
    id: Id
    user: Name = ""
    time: Time = 0


class Replace(_Message, tag="replace"):
    """A request to change an open order, which keeps its id. A field left as None is unchanged.

    The answer is `Replaced` or `CancelRejected`. A smaller `qty` keeps the order's time priority,
    and any other change loses it.

    Attributes:
        symbol: The order's symbol.
        id: The order's id.
        qty: The new order quantity, fills included. If it equals the shares filled, the answer is
            `Canceled`.
        price: The new limit, in millionths of a dollar.
        user: The order's owner. A client fills in its own user if this is empty.
        time: The receive time. 0 lets the exchange set it.
        min_qty: The new minimum quantity. 0 removes it.
        offset: An offset or market peg's new offset, in signed millionths of a dollar.
    """

    symbol: Ticker
    id: Id
    qty: QtyOrZero | None = None
    price: Price | None = None
    user: Name = ""
    time: Time = 0
    min_qty: QtyOrZero | None = None
    offset: Offset | None = None


class CancelAll(_Message, tag="cancel_all"):
    """A mass cancel of a user's open orders in every symbol, each symbol's oldest first.

    Attributes:
        user: The orders' owner. A client fills in its own user if this is empty.
        time: The receive time. 0 lets the exchange set it.
        reason: The `reason` of each `Canceled`. The gateway uses `disconnect` for cancel on
            disconnect.
    """

    user: Name = ""
    time: Time = 0
    reason: Literal["user", "disconnect"] = "user"


class Execution(_Message, tag="execution"):
    """An execution that a market data file records. Only an operator may send it.

    It waits in the speed bump, as its user's orders do, and then acts as an IOC. Live orders that
    rank ahead of the order `against` trade first. No other historical order trades with it.

    Attributes:
        symbol: The ticker.
        id: The id that the taker has in events. It is not checked for duplicates.
        qty: The shares executed.
        price: The price, in millionths of a dollar.
        user: The historical user who owns the taker and the resting order.
        time: The receive time. 0 lets the exchange set it.
        side: The taker's side. Only a hidden execution may leave it out, and then tries both.
        against: The resting order's id. None for a hidden execution, which fills only live orders
            at better prices, and has no events if there are none.
        leaves: The resting order's open shares afterwards. Any more are canceled.
        inferred: Whether the file never added the resting order. It is then made for this trade
            alone, as the oldest at its price.
    """

    symbol: Ticker
    id: Id
    qty: Qty
    price: Price
    user: Id
    time: Time = 0
    side: Literal["buy", "sell"] | None = None
    against: Id | None = None
    leaves: QtyOrZero = 0
    inferred: bool = False

    def __post_init__(self) -> None:
        if self.side is None and self.against is not None:
            raise ValueError("`against` needs `side`")


class Reduce(_Message, tag="reduce"):
    """A partial cancel that a market data file records. Only an operator may send it.

    It waits in the speed bump, and is answered as a `Replace` is. The order keeps its place.

    Attributes:
        symbol: The order's symbol.
        id: The order's id.
        leaves: The most open shares that the order keeps, whatever it has traded.
        user: The order's owner.
        time: The receive time. 0 lets the exchange set it.
    """

    symbol: Ticker
    id: Id
    leaves: QtyOrZero
    user: Id
    time: Time = 0


class GatewayReject(_Message, tag="refused"):
    """Takes the place in the stream of a request that failed a check before the book.

    The engine answers it, in its turn, with `Rejected` or `CancelRejected`.

    Attributes:
        request: The type of the request.
        symbol: The request's symbol, or empty if it was unreadable.
        id: The request's id, or empty if it was unreadable.
        reason: The answer's stable code.
        text: The answer's text, for people.
        user: The user who is answered.
        time: The receive time. 0 lets the exchange set it.
    """

    request: RequestType
    symbol: Name
    id: Name
    reason: Name
    text: Annotated[str, Meta(max_length=300)]
    user: Name = ""
    time: Time = 0


class Quote(_Message, tag="quote"):
    """An away venue's whole quote, which replaces its last. A side with a 0 is withdrawn.

    Attributes:
        symbol: The ticker.
        venue: The venue's MIC, such as `XNYS`.
        bid: The bid, in millionths of a dollar.
        bid_size: The shares bid. Less than a round lot is not protected.
        ask: The offer, in millionths of a dollar.
        ask_size: The shares offered.
        time: The receive time. 0 lets the exchange set it.
        seq: Set by the sequencer, so that a flag can name the quote that caused it.
    """

    symbol: Ticker
    venue: Venue
    bid: PriceOrZero = 0
    bid_size: QuoteSize = 0
    ask: PriceOrZero = 0
    ask_size: QuoteSize = 0
    time: Time = 0
    seq: int = 0


class Sale(_Message, tag="sale"):
    """A consolidated last sale, which sets the collars and caps corporate pegs.

    Attributes:
        symbol: The ticker.
        price: The price, in millionths of a dollar.
        time: The receive time. 0 lets the exchange set it.
        qty: The shares traded, or 0 if that is not known. The exchange does not use it: a backtest
            makes its takers from it.
    """

    symbol: Ticker
    price: Price
    time: Time = 0
    qty: QuoteSize = 0


class Status(_Message, tag="status"):
    """Changes a symbol's trading status. A field left as None is unchanged.

    Attributes:
        symbol: The ticker.
        halted: Whether trading is halted. A halted symbol takes only cancels.
        short_restricted: Whether the short sale price test is in force.
        lower_band: The lower LULD band, in millionths of a dollar. 0 removes it.
        upper_band: The upper LULD band, likewise.
        time: The receive time. 0 lets the exchange set it.
    """

    symbol: Ticker
    halted: bool | None = None
    short_restricted: bool | None = None
    lower_band: PriceOrZero | None = None
    upper_band: PriceOrZero | None = None
    time: Time = 0


class SetSignal(_Message, tag="signal"):
    """Holds a flag on by hand, until another such message switches it off.

    Attributes:
        symbol: The ticker.
        kind: `instability` (the crumbling quote) or `imbalance`.
        side: `bid` or `ask`.
        on: True to hold the flag on, and False to release it.
        time: The receive time. 0 lets the exchange set it.
        seq: Set by the sequencer, as in `Quote`.
    """

    symbol: Ticker
    kind: SignalKind
    side: QuoteSide
    on: bool
    time: Time = 0
    seq: int = 0


class SetSymbol(_Message, tag="symbol"):
    """Lists a symbol, or changes its listing. A field left as None is unchanged.

    Attributes:
        symbol: The ticker.
        round_lot: The shares in a round lot. A new symbol has 100.
        prev_close: The previous close, in millionths of a dollar. It sets the collars until there
            is a last sale.
        tick_pilot_group: The Tick Size Pilot test group, 1 to 3. A new symbol has 0, for none.
        time: The receive time. 0 lets the exchange set it.
        median_spread: The 30-day median spread, in millionths of a dollar. Above it the
            `logistic_2016` instability model makes no determination. A new symbol has no limit.
        listed: Whether this exchange is the symbol's listing market, and so runs its auctions. A
            new symbol is not listed.
        luld_tier: The LULD tier, 1 or 2. A new symbol has 2.
        half_penny: Whether the tick from $1.00 up is $0.005. A new symbol has a whole cent.
        average_close: The average closing price, in millionths of a dollar. It sets the round lot,
            unless `round_lot` is given.
    """

    symbol: Ticker
    round_lot: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    prev_close: Price | None = None
    tick_pilot_group: Literal[0, 1, 2, 3] | None = None
    time: Time = 0
    median_spread: Price | None = None
    listed: bool | None = None
    luld_tier: Literal[1, 2] | None = None
    half_penny: bool | None = None
    average_close: Price | None = None


class SetUser(_Message, tag="user"):
    """Describes a user: its firm, its fee tier and its risk controls.

    A field from `displayed_adv` on that is left as None is unchanged. A message that gives one of
    those, and neither `firm` nor `dlo_override`, leaves these two unchanged as well.

    Attributes:
        user: The user's name.
        firm: The firm that the user belongs to. With None, the user is a firm of its own.
        dlo_override: Lets this user's `decrement_larger` order reduce a larger, older order that is
            not routable, whatever that order's own `aiq`, 11.190(e)(2)(E).
        time: The receive time. 0 lets the exchange set it.
        historical: Whether the user stands for a market data file. Its displayed day limit orders
            then enter whatever the session, halt, tick or collar, and its ids may be used again.
            A historical user stays so.
        displayed_adv: The displayed shares a day that the user added in an earlier period, which
            set its fee tier. A new user has 0.
        max_gross: The limit on the day's executed value, buys plus sells, in millionths of a
            dollar. Beyond it the user is blocked, until the limit is raised.
        max_net: The same for the difference between buys and sells.
        blocked: True cancels the user's open orders and rejects its new ones, until False.
        max_qty: The most shares that one order may have.
        max_notional: The most that one order may be worth, in millionths of a dollar.
        max_through: The percentage by which a limit may pass the NBO (buy) or the NBB (sell).
        restricted: The symbols in which the user's orders are rejected.
        duplicate_ms: An order is rejected if it repeats the symbol, side, size and price of one
            that is less than so many milliseconds old.
        clear_limits: Removes the user's controls from `max_gross` to `duplicate_ms`, before any
            that this message gives are set.
    """

    user: Id
    firm: Id | None = None
    dlo_override: bool = False
    time: Time = 0
    historical: bool = False
    displayed_adv: QuoteSize | None = None
    max_gross: Amount | None = None
    max_net: Amount | None = None
    blocked: bool | None = None
    max_qty: QuoteSize | None = None
    max_notional: Amount | None = None
    max_through: Annotated[float, Meta(ge=0, le=1_000_000)] | None = None
    restricted: Annotated[tuple[Ticker, ...], Meta(max_length=20_000)] | None = None
    duplicate_ms: Annotated[int, Meta(ge=0, le=60_000)] | None = None
    clear_limits: bool = False


class Breaker(_Message, tag="breaker"):
    """Trips a market-wide circuit breaker, which halts every symbol.

    Attributes:
        level: 1 or 2 for a halt of 15 minutes, or 3 to end the day.
        time: The receive time. 0 lets the exchange set it.
    """

    level: Literal[1, 2, 3]
    time: Time = 0


class BreakTrade(_Message, tag="break"):
    """Breaks one of today's trades, or the whole auction that it is part of. For operators only.

    The answer is a `Broken` for each trade, or `Rejected` with the reason `unknown_trade`.

    Attributes:
        symbol: The trade's symbol.
        trade_id: The trade's number in that symbol.
        time: The receive time. 0 lets the exchange set it.
    """

    symbol: Ticker
    trade_id: Annotated[int, Meta(ge=0, le=2**62)]
    time: Time = 0


# The fields that each kind of scenario needs, and the others that it may have.
_SCENARIO_FIELDS: Final = {
    "fill": ("", "user symbol parts delay_us price"),
    "reject": ("", "user symbol count request reason text"),
    "delay": ("user what", "delay_us jitter_us seed spike_us spike_every"),
    "hold": ("user what", ""),
    "release": ("user", "what count"),
    "only_symbols": ("symbols", "user"),
    "clear": ("", "user symbol"),
}


class Scenario(_Message, tag="scenario"):
    """Scripts the exchange for a test. Only an operator may send it, and it has no event.

    The manual's page on scenarios says which fields each kind takes. Making one with a field too
    few or too many raises InputError.

    Attributes:
        kind: `fill` for a simulated counterparty, `reject`, `delay`, `hold`, `release`,
            `only_symbols`, or `clear` to end scenarios.
        user: The user to whom it applies. None means every user.
        symbol: The symbol to which it applies. None means every symbol.
        time: The receive time. 0 lets the exchange set it.
        parts: The shares of each fill. None fills the whole order.
        price: The price of the fills, in millionths of a dollar. None takes the order's own.
        count: How many requests to reject, where None means 1. Or how many waiting requests or
            reports to release, where None means all, and ends the hold.
        request: The type of request to reject. None means any.
        reason: The rejection's code: letters, digits and underscores. None means `scenario`.
        text: The rejection's text.
        what: Whether the user's `requests` or its `reports` wait.
        delay_us: The time before each fill, or the fixed delay of each request or report.
        jitter_us: The most random time that is added to a delay.
        seed: Seeds those random times.
        spike_us: The time that is added to every `spike_every`th delay.
        spike_every: How many requests or reports there are to one spike.
        symbols: The only symbols in which orders are taken.
    """

    kind: ScenarioKind
    user: Id | None = None
    symbol: Ticker | None = None
    time: Time = 0
    parts: Annotated[tuple[Qty, ...], Meta(min_length=1, max_length=100)] | None = None
    price: Price | None = None
    count: Count | None = None
    request: RequestType | None = None
    reason: Id | None = None
    text: Annotated[str, Meta(max_length=300)] | None = None
    what: Delayed | None = None
    delay_us: DelayUs | None = None
    jitter_us: DelayUs | None = None
    seed: Annotated[int, Meta(ge=0, le=2**62)] | None = None
    spike_us: DelayUs | None = None
    spike_every: Count | None = None
    symbols: Annotated[tuple[Ticker, ...], Meta(max_length=20_000)] | None = None

    def __post_init__(self) -> None:
        if self.kind not in _SCENARIO_FIELDS:
            raise InputError(f"`kind` is one of {', '.join(_SCENARIO_FIELDS)}")
        needed, optional = (names.split() for names in _SCENARIO_FIELDS[self.kind])
        for name in self.__struct_fields__:
            if getattr(self, name) is None:
                if name in needed:
                    raise InputError(f"a `{self.kind}` scenario needs `{name}`")
            elif name not in ("kind", "time", *needed, *optional):
                raise InputError(f"a `{self.kind}` scenario takes no `{name}`")
        if (self.spike_us is None) != (self.spike_every is None):
            raise InputError("`spike_us` and `spike_every` go together")
        if self.reason is not None and not re.fullmatch(r"\w+", str(self.reason), re.ASCII):
            raise InputError("`reason` is letters, digits and underscores")
        for symbol in self.symbols if isinstance(self.symbols, tuple | list) else ():
            if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", str(symbol)):
                raise InputError(f"`symbols`: {str(symbol)[:40]!r}: {SYMBOL_SPELLING}")
        if self.reason == "unknown_order" and self.request != "order":
            raise InputError("`reason` cannot be unknown_order for an order that is still open")


class SetSettings(_Message, tag="settings"):
    """Changes some of `slackwater.settings.Settings`, before any quote or order.

    Later, only `deep_plus` may change, `rules_version` upward, and a calendar's other dates.

    Attributes:
        values: The new values, by the setting's name.
        time: The receive time. 0 lets the exchange set it.
    """

    values: dict[str, SettingValue]
    time: Time = 0


class ShowBook(_Message, tag="book"):
    """Asks for a `Book` event. Only an operator may send it.

    Attributes:
        symbol: The ticker.
        time: The receive time. 0 lets the exchange set it.
    """

    symbol: Ticker
    time: Time = 0


class Clock(_Message, tag="clock"):
    """Advances exchange time, so that timers fire and waiting requests come due.

    Attributes:
        time: The time to advance to.
    """

    time: Time = 0


class Flush(_Message, tag="flush"):
    """Releases the requests in the speed bump, as the end of a tape does. No book sees it.

    Attributes:
        time: The receive time. 0 lets the exchange set it.
    """

    time: Time = 0


Request = Order | Cancel | Replace | CancelAll | GatewayReject | Execution | Reduce
"""The messages that wait out the speed bump."""

Message = (
    Request
    | Quote
    | Sale
    | Status
    | SetSignal
    | SetSymbol
    | SetUser
    | Breaker
    | BreakTrade
    | Scenario
    | SetSettings
    | ShowBook
    | Clock
    | Flush
)

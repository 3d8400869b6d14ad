"""Every rule number that an explanation can cite, with what the rule does here, in our own words.

A text describes this engine, not the rule book: docs/rules.md marks where the two may differ. As
there, a rule that has two sides is told for a buy.
"""

from typing import Final, NamedTuple


class Rule(NamedTuple):
    """A rule's name, and a sentence or two on what it does."""

    subject: str
    text: str


_TABLE: Final = """
11.190(b) | Market peg
A non-displayed buy that follows the NBO, less any offset. It cannot trade while the market is
locked or crossed. We do not know which paragraph defines it.

11.190(b)(2) | Reserve (iceberg) orders
Only a part of the order is displayed. When that part runs low it is refilled from the rest, and
goes to the back of the queue at its price.

11.190(b)(7) | D-Limit orders
When the bid turns unstable, a D-Limit buy at or above it has its limit cut to one tick below. It
stays there, unless it asked for a follow-up 10 ms later.

11.190(b)(8) | Primary peg
A non-displayed buy that waits one tick below the NBB, and uses its discretion to pay the NBB itself
when that makes a trade.

11.190(b)(8)(K) | A primary peg under its flag
While the flag that guards it is on, a primary peg has no discretion. It trades only where it rests.

11.190(b)(9) | Midpoint peg
A non-displayed order that follows the point halfway between the NBB and the NBO, as far as its
limit lets it.

11.190(b)(10) | Discretionary peg
A non-displayed buy that arrives willing to pay the midpoint. It then waits one tick below the NBB,
and uses its discretion to pay up to the midpoint when that makes a trade.

11.190(b)(10)(K) | A discretionary peg under its flag
While the flag that guards it is on, a discretionary peg has no discretion. So it does not pay up
just before the price falls.

11.190(b)(11)(G) | Minimum quantity
The order refuses to trade fewer shares than its minimum. Its method says whether several fills may
add up to that, and whether a smaller remainder is canceled.

11.190(b)(11)(G)(iv)(b) | A minimum that crosses non-displayed orders
A buy with a minimum can rest above non-displayed sells that are too small for it. It then pays no
more than the cheapest of them asks.

11.190(b)(13) | Offset peg
A non-displayed buy that follows the NBB at a distance that its user chose. It has no discretion.

11.190(b)(16) | Corporate peg
A discretionary peg for a company that buys back its shares. It never pays more than the last sale.

11.190(b)(20) | Post Only
A displayed order that is meant to rest. From $1.00 up it takes only at a cent or more better than
its limit. If it would lock or cross a quote, it slides or is canceled.

11.190(b)(21) | Trade Now
When a Post Only order arrives at a non-displayed order's price, the non-displayed order becomes the
taker and trades with it. Non-displayed limit orders always do so, and some pegs on request.

11.190(c) | Time in force
Each order says how long it lasts: for an instant, until a given time, or to the end of a session. A
fill-or-kill order trades all its shares at once, or none.

11.190(d) | Cancels and replaces
A user may cancel or change an open order. Fewer shares keep its place in the queue, and any other
change sends it to the back.

11.190(e)(2) | Self-trade prevention
Two orders of one firm that name the same group never trade together. The newer one says which of
them is canceled or reduced instead.

11.190(e)(2)(E) | Decrement Larger
In place of a trade within the group, the smaller order is canceled, and the larger loses as many
shares.

11.190(f) | The collar
No buy trades or rests more than a set percentage above the last sale: 3% to 10% in the regular
session, by price. This stops a mistaken order from running through the book.

11.190(h) | Price sliding
An order that may not rest at its limit rests at the nearest price that is allowed. It moves back
toward its limit when there is room.

11.190(h)(1) | Displayed price sliding
We may not display a bid at or above another venue's offer. Such a bid is displayed one tick below
that offer instead.

11.190(h)(2) | Non-displayed price sliding
A non-displayed buy rests no higher than another venue's offer, and at least one tick below any sell
that we display.

11.190(h)(2)(B) | Discretion stops at a displayed order
A buy peg's discretion ends one tick below the lowest sell that we display, however small that is.

11.190(h)(3) | Locked and crossed markets
When the NBB meets or passes the NBO, the quote is no guide to a fair price. Pegs with discretion
then lose it and step back, and some other pegs stop trading.

11.190(h)(3)(C)(iii) | An offset peg in a locked market
While the NBB equals the NBO, an offset peg stays open but does not trade.

11.190(h)(3)(D)(i) | Non-displayed orders in a crossed market
While the NBB is above the NBO, a non-displayed buy goes no higher than the NBO, which also stands
in for the midpoint.

11.190(h)(4) | The short sale price test
While the test is on, a short sale can take only at a price above the NBB. A sale marked short
exempt is not held to it.

11.190(h)(4)(C) | Where a restricted short sale rests
While the test is on, a short sale rests at least one tick above the NBB. It follows the NBB down as
far as its limit.

11.190(h)(5) | LULD bands
Nothing trades outside the limit-up limit-down bands. A buy priced above the upper band waits at the
band.

11.220(a)(1) | Priority
The better price trades first. At one price displayed shares go before non-displayed ones, and after
that the older order goes first.

11.220(a)(1)(C) | Time priority
An order's place in the queue dates from when it came to its price. It loses that place when it
moves or grows.

11.220(a)(1)(C)(vii) | Discretion ranks last
A peg that needs its discretion to reach a price trades after every order that rests there. It pays
the least that makes the trade.

11.220(a)(5) | Passing over an order
A resting order whose condition is not met, such as its minimum, is skipped. It keeps its place for
the next taker.

11.220 .01 | A taker with a minimum for each fill
The taker stops at the first resting order that is smaller than its minimum. It does not jump to
larger ones behind that.

11.230(a) | How far an order trades
A buy trades up to its limit, but not above another venue's offer, since that would pass by a better
price. What a market, IOC or FOK order cannot fill is canceled.

11.230(a)(4) | Trading with the book
The active order takes resting orders in priority. Each trade is at the resting order's price.

11.230(a)(4)(D) | Recheck
When the market changes so that two resting orders could trade, a non-displayed one becomes active
again and takes the other.

11.230(a)(4)(D)(ii) | Recheck and conditions
An order is not made active to meet a resting order whose own condition, such as a minimum, it would
fail.

11.230(a)(4)(D)(iii) | Recheck and flags
A peg with discretion is not made active while the flag that guards it is on.

11.230(a)(4)(D)(v) | Recheck in a crossed market
No resting order is made active while the NBB is above the NBO.

11.230(a)(4)(E) | A sliding order advances
A displayed order that moves back toward its limit is active on the way, and takes what it meets.

11.230(b) | Routing
Only an order marked `routable` may take another venue's quote. That fill is simulated here: the
venue gives at once all that it quotes.

11.231 | The opening match
A symbol that is not listed here starts the regular session with one match, at one price, of all the
orders that can trade there.

11.231(a) | Orders in the opening match
Day and GTX orders that arrive before 09:30 wait off the book for the match. Orders with a minimum
take no part in it.

11.231(a)(1) | Ranking in the opening match
A queued order ranks at its limit, and a peg where it would rest. Shares then go by price, display
and time.

11.232(a)(3) | Retail Liquidity Providers
A provider is a midpoint peg that trades with Retail orders alone. Any other order passes it by.

11.232(e)(2) | A Retail order's price
A Retail order trades at once, at the midpoint or better, and never rests.

11.232(e)(3) | A Retail order's sequence
A Retail order takes displayed orders first, then non-displayed ones by price and time, and last the
pegs that need their discretion.

11.270 | Trade breaks
An operator can undo a trade on the day that it was made. Its fees are reversed, and neither order
gets its shares back.

11.280 | Pauses and breakers
A symbol that stays in a limit state for 15 seconds is paused for five minutes. A market-wide
breaker halts every symbol, for 15 minutes or the rest of the day.

11.340(c)(3)(D) | Trade-at
In Tick Pilot group 3, non-displayed shares do not trade at a price that another venue displays.

11.340(d)(4)(C)(ii) | Non-displayed prices in Tick Pilot group 3
A non-displayed buy rests at least one tick below another venue's offer. In other symbols it may
rest at that offer.

11.350(a) | Auction orders
On-open and on-close orders wait unseen for a listed symbol's auction. From lock-in they cannot be
canceled or replaced, and from lock-out no more are taken.

11.350(c) | The opening auction
A listed symbol opens at 09:30, at the one price inside the auction collar at which the most shares
trade. Market orders are filled first.

11.350(d) | The closing auction
A listed symbol closes at the one price inside the auction collar at which the most shares trade.
That becomes its official closing price.

11.350(e) | The halt auction
When a listed symbol's halt is lifted, orders gather for five minutes and then match at one price.
The auction is extended by a minute while it is not ready.

11.350(f) | The volatility auction
A listed symbol's pause ends with a match at one price, inside a collar. If it is not ready or its
price is outside, it is extended by five minutes.

11.380 | Risk controls
An operator can limit each order of a user, and the value that the user trades in a day. Beyond the
daily limit, the user's orders are canceled and new ones rejected.

11.510 | The speed bump
Every order, cancel and replace is held for a moment, 350 µs by default, while other venues' quotes
are not. So pegs move to a new price before a fast trader can reach the old one.

15.110 | Fees
Each side of a fill has a code for how it traded, such as adding or removing displayed shares. The
code sets its fee or rebate.
"""


def _read(entry: str) -> tuple[str, Rule]:
    heading, *lines = entry.splitlines()
    number, subject = heading.split(" | ")
    return number, Rule(subject, " ".join(lines))


RULES: Final = dict(map(_read, _TABLE.strip().split("\n\n")))

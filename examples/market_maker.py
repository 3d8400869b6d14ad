"""A small market maker: it joins the away market's best bid and offer, within a position limit.

    slackwater up --data data --bots
    python examples/market_maker.py data SWAA

Its orders are D-Limit, so the exchange steps them back when the quote is about to crumble, and
they are canceled if it disconnects.
"""

import argparse
import asyncio
from contextlib import suppress

from slackwater import (
    AsyncClient,
    AsyncSubscriber,
    Canceled,
    Event,
    Rejected,
    Trade,
    dollars,
)
from slackwater.market import Book

LOT = 100
MAX_POSITION = 500


class Side:
    """Our one order on a side. `sign` is +1 for the bid and -1 for the offer."""

    def __init__(self, sign: int) -> None:
        self.sign = sign
        self.id = ""
        self.price = 0
        self.open_qty = 0


class MarketMaker:
    def __init__(self, client: AsyncClient, symbol: str) -> None:
        self.client = client
        self.symbol = symbol
        self.sides = (Side(1), Side(-1))
        self.position = 0

    async def quote(self, book: Book) -> None:
        """Moves our orders to the away venues' best prices. The NBBO would include our own."""
        bid = max((venue.bid for venue in book.venues.values()), default=0)
        ask = min((venue.ask for venue in book.venues.values() if venue.ask), default=0)
        for side, price in zip(self.sides, (bid, ask), strict=True):
            is_within_limit = side.sign * self.position + LOT <= MAX_POSITION
            price = price if is_within_limit and 0 < bid < ask and not book.status.halted else 0
            if price == side.price:
                continue
            side.price = price
            if not side.id:
                side.open_qty = LOT
                enter = self.client.buy if side.sign > 0 else self.client.sell
                side.id = (
                    await enter(self.symbol, LOT, dollars(price), kind="d_limit") if price else ""
                )
            elif price:
                await self.client.replace(self.symbol, side.id, price=dollars(price))
            else:
                await self.client.cancel(self.symbol, side.id)

    def hear(self, event: Event) -> None:
        for side in self.sides:
            if isinstance(event, Trade) and side.id and side.id in (event.buy, event.sell):
                self.position += side.sign * event.qty
                side.open_qty -= event.qty
                verb = "bought" if side.sign > 0 else "sold"
                print(f"{verb} {event.qty} at {dollars(event.price)}: position {self.position}")
                if not side.open_qty:
                    side.id, side.price = "", 0
            elif isinstance(event, Canceled) and event.id == side.id:
                side.id, side.price = "", 0
            elif isinstance(event, Rejected) and event.id == side.id:
                print(f"rejected: {event.text}")
                side.id = ""  # it keeps the price, so as not to try that again


async def run(folder: str, symbol: str) -> None:
    async with (
        AsyncClient(folder, "example-maker", cancel_on_disconnect=True) as client,
        AsyncSubscriber(folder, [symbol]) as feed,
    ):
        maker = MarketMaker(client, symbol)
        while True:
            for event in await client.receive_all():
                maker.hear(event)
            await maker.quote(feed.market.book(symbol))
            await feed.receive(0.05)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="the cluster's data folder")
    parser.add_argument("symbol")
    with suppress(KeyboardInterrupt):
        asyncio.run(run(**vars(parser.parse_args())))

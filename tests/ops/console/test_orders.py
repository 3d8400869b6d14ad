"""A user's blotter and order session, with no cluster."""

import asyncio
from decimal import Decimal
from typing import get_args

import pytest

from slackwater.errors import InputError
from slackwater.events import (
    Accepted,
    Broken,
    Canceled,
    Event,
    Rejected,
    Replaced,
    Restated,
    Risk,
    Routed,
    Trade,
)
from slackwater.ops.console.accounts import Marks
from slackwater.ops.console.orders import Blotter, Credentials, OrderSession, SentTerms
from slackwater.runtime.folder import Folder
from slackwater.times import HOUR, TAPE_START_NS
from tests.samples import sample

T = TAPE_START_NS


def test_the_blotter_follows_fills_replaces_and_decrements():
    blotter = Blotter("ann")
    for event in (
        Canceled("A", T, "older", "ann", 5, "user"),
        Accepted("A", T, "1", "ann", "buy", 500, 10),
        Accepted("A", T, "2", "ann", "sell", 100, 10),
        Trade("A", T, 10, 100, "1", "2", "ann", "ann", "sell", 1, ()),
        Replaced("A", T, "1", "ann", 900, 14),
        Restated("A", T, "1", "ann", 400, 14, "aiq"),
        Routed("A", T, "1", "ann", "XNGS", 14, 300),
    ):
        blotter.apply(event)
    assert [(r.id, r.qty, r.price, r.filled, r.average, r.state) for r in blotter.rows()] == [
        ("1", 500, 14, 400, 13, "open"),
        ("2", 100, 10, 100, 10, "filled"),
    ]


def test_with_no_gateway_an_order_is_refused_and_not_kept(tmp_path):
    folder = Folder(tmp_path)

    async def use():
        orders = OrderSession(folder, Credentials("ann", ""), Marks(folder), SentTerms())
        running = asyncio.create_task(orders.run())
        while not orders.frame:
            await asyncio.sleep(0.001)
        assert orders.frame["trouble"] == "Waiting for the gateway."
        with pytest.raises(InputError, match="Not sent"):
            await orders.order({"symbol": "A", "id": "1", "side": "buy", "qty": 1, "price": "1"})
        running.cancel()

    asyncio.run(use())


@pytest.mark.parametrize("kind", get_args(Event))
def test_the_blotter_takes_every_type_of_event(kind):
    blotter = Blotter("A")
    blotter.apply(sample(kind))
    assert len(blotter.rows()) == (kind in (Accepted, Rejected))


def test_a_break_takes_its_shares_and_fee_out_and_reopens_nothing():
    blotter = Blotter("ann")
    fees = [Decimal("0.3"), Decimal("-0.14")]
    blotter.apply(Accepted("A", T, "1", "ann", "buy", 200, 14))
    for id, (price, code, fee) in enumerate(zip((10, 14), ("TL", "ML"), fees, strict=True), 1):
        trade = Trade("A", T, price, 100, "1", "", "ann", "", "buy", id, ())
        trade.buy_code, trade.buy_fee = code, fee
        blotter.apply(trade)
    blotter.apply(Rejected("A", T, "1", "ann", "duplicate_id", ""))
    blotter.apply(Broken("A", T, 1, 10, 100, "1", "", "ann", "", -fees[0]))
    row = blotter.rows()[1]
    assert (row.state, row.filled, row.broken, row.average) == ("filled", 200, 100, 14)
    assert (row.fees, blotter.fees, row.codes) == ("-0.14", "-0.14", ["TL", "ML"])


def test_a_breach_shows_until_an_order_is_accepted_and_a_warning_until_midnight():
    blotter, accepted = Blotter("ann"), Accepted("A", T, "1", "ann", "buy", 200, 14)
    breach, warning = Risk("", T, "ann", "gross", 9, True), Risk("", T, "ann", "net", 9, False)
    next_day, shown = Canceled("A", T + 24 * HOUR, "1", "ann", 200, "expired"), []
    for event in (breach, warning, accepted, warning, accepted, next_day):
        blotter.apply(event)
        shown.append(blotter.risk)
    assert shown == [breach, breach, None, warning, warning, None]

"""A user's blotter and order session, with no cluster."""

import asyncio
from typing import get_args

import pytest

from slackwater.errors import InputError
from slackwater.events import Accepted, Canceled, Event, Rejected, Replaced, Restated, Routed, Trade
from slackwater.ops.console.orders import Blotter, Credentials, OrderSession
from slackwater.runtime.folder import Folder
from slackwater.times import TAPE_START_NS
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
    async def use():
        orders = OrderSession(Folder(tmp_path), Credentials("ann", ""))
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

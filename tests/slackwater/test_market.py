"""The subscriber's depth book."""

import random

import pytest

from slackwater import InputError
from slackwater.feed import Level
from slackwater.market import Book, Market


def test_depth_follows_every_change_and_the_sides_stay_plain_dicts():
    generator, market = random.Random(1), Market()
    market.apply(Level("A", 1, "bid", 1, 0, True))
    book, model = market.book("A"), {"bid": {}, "ask": {}}
    bids, asks = book.bids, book.asks
    for step in range(3000):
        side, price = generator.choice(("bid", "ask")), generator.randint(1, 40)
        qty = generator.choice((0, 0, 100, 250))
        market.apply(Level("A", 1, side, price, qty, True))
        model[side][price] = qty
        if not qty:
            del model[side][price]
        if step > 100 and step % 3 == 0:
            levels = generator.randint(0, 30)
            best = sorted(model[side].items(), reverse=side == "bid")
            assert book.depth(side, levels) == best[:levels]
    assert book.bids is bids and book.asks is asks and type(bids) is type(asks) is dict
    assert list(bids.items()) == list(model["bid"].items()) and asks == model["ask"]
    assert book.depth("sell") == book.depth("ask")
    assert book.depth("bid", -1) == book.depth("ask", -1) == []


def test_depth_notices_a_side_that_a_program_has_replaced_or_filled():
    book = Book("A")
    book.bids[5] = 100
    assert book.depth("bid") == [(5, 100)]
    book.bids[6] = 200
    assert book.depth("bid") == [(6, 200), (5, 100)]
    book.bids = {1: 10, 2: 20}
    book.apply(Level("A", 1, "bid", 3, 30, True))
    assert book.depth("bid") == [(3, 30), (2, 20), (1, 10)]


def test_a_side_that_is_not_one_is_refused():
    with pytest.raises(InputError, match="not 'buy'"):
        Book("A").depth("buy")

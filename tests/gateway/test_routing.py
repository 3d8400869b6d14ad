"""Each event goes to its owner alone, and never names the counterparty."""

from decimal import Decimal
from typing import get_args

import pytest
from msgspec.structs import replace

from slackwater.events import Broken, Event, Trade
from tests.gateway.support import assert_covers, sample
from tests.structs import by_owner

OWNED = {"accepted", "replaced", "rejected", "cancel_rejected", "canceled", "restated", "routed"}
OWNED |= {"risk"}
OPERATORS_ONLY = {"signal", "book", "auction", "official", "status"}  # but for the feeds
BUYERS_FIELDS = {"buy", "buy_user", "buy_code", "buy_fee"}
SELLERS_FIELDS = {"sell", "sell_user", "sell_code", "sell_fee"}
SHARED_FIELDS = {"symbol", "time", "price", "qty", "taker", "trade_id", "conditions", "affiliated"}
OWNERS_FIELDS = {"symbol", "time", "id", "user", "side", "qty", "price", "reason", "text"}
OWNERS_FIELDS |= {"request", "venue", "fee", "limit", "exposure", "breached"}
KINDS = {kind.__struct_config__.tag: kind for kind in get_args(Event)}


def test_every_event_type_goes_to_those_who_may_see_it():
    where = "OWNED here if it is its `user`'s alone, or else teach by_owner in gateway/routing.py"
    assert_covers(OWNED | OPERATORS_ONLY | {"trade", "broken"}, KINDS, where)
    for tag in OWNED:
        event = sample(KINDS[tag], user="ann")
        assert by_owner([event]) == {"ann": [event]}
    assert by_owner([sample(KINDS[tag]) for tag in OPERATORS_ONLY]) == {}


def test_every_field_that_a_member_sees_is_known_not_to_name_the_counterparty():
    hint = "here; if it tells of the counterparty, blank it in `copy_one_side` in records/writer.py"
    fields = {name for tag in OWNED for name in KINDS[tag].__struct_fields__}
    assert_covers(OWNERS_FIELDS, fields, f"OWNERS_FIELDS {hint}")
    listed = BUYERS_FIELDS | SELLERS_FIELDS | SHARED_FIELDS
    assert_covers(listed, Trade.__struct_fields__, f"the BUYERS, SELLERS or SHARED_FIELDS {hint}")
    assert set(Broken.__struct_fields__) <= listed, "blank it in `_give_break`, gateway/routing.py"


@pytest.mark.parametrize("kind", [Trade, Broken])
def test_each_party_sees_only_its_own_side(kind):
    def values(names, text, fee):
        names = names & set(kind.__struct_fields__)
        return {name: fee if name.endswith("fee") else text and name for name in names}

    event = sample(kind, **values(BUYERS_FIELDS | SELLERS_FIELDS, "named", Decimal("0.3")))
    hidden = {"buy_user": SELLERS_FIELDS, "sell_user": BUYERS_FIELDS}
    assert by_owner([event]) == {
        user: [replace(event, **values(names, "", None))] for user, names in hidden.items()
    }


@pytest.mark.parametrize("kind", [Trade, Broken])
def test_a_self_trade_is_reported_once_with_both_sides(kind):
    trade = sample(kind, buy_user="ann", sell_user="ann")
    assert by_owner([trade]) == {"ann": [trade]}

"""Each event goes to its owner alone, and never names the counterparty."""

from typing import get_args

from msgspec.structs import replace

from slackwater.events import Event, Trade
from tests.gateway.support import assert_covers, sample
from tests.structs import by_owner

OWNED = {"accepted", "replaced", "rejected", "cancel_rejected", "canceled", "restated", "routed"}
OPERATORS_ONLY = {"signal", "book"}
BUYERS_FIELDS = {"buy", "buy_user"}
SELLERS_FIELDS = {"sell", "sell_user"}
SHARED_FIELDS = {"symbol", "time", "price", "qty", "taker", "trade_id", "conditions", "affiliated"}
OWNERS_FIELDS = {"symbol", "time", "id", "user", "side", "qty", "price", "reason", "text"}
OWNERS_FIELDS |= {"request", "venue"}
KINDS = {kind.__struct_config__.tag: kind for kind in get_args(Event)}


def test_every_event_type_goes_to_those_who_may_see_it():
    where = "OWNED here if it is its `user`'s alone, or else teach by_owner in gateway/routing.py"
    assert_covers(OWNED | OPERATORS_ONLY | {"trade"}, KINDS, where)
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


def test_each_party_to_a_trade_sees_only_its_own_side():
    trade = sample(Trade, **{name: name for name in BUYERS_FIELDS | SELLERS_FIELDS})
    hidden = {"buy_user": SELLERS_FIELDS, "sell_user": BUYERS_FIELDS}
    assert by_owner([trade]) == {
        user: [replace(trade, **dict.fromkeys(names, ""))] for user, names in hidden.items()
    }


def test_a_self_trade_is_reported_once_with_both_sides():
    trade = sample(Trade, buy_user="ann", sell_user="ann")
    assert by_owner([trade]) == {"ann": [trade]}

"""Pairing the orders that the gateway core took with their answers."""

from slackwater.events import Accepted, Rejected
from slackwater.gateway.fix.codec import TimestampFormatter
from slackwater.gateway.fix.outside_orders import UnansweredOrders, echoed_fields
from slackwater.messages import GatewayReject, Order

ACCEPTED = Accepted("ABC", 1, "x", "ann", "buy", 100, None)
REJECTED = Rejected("ABC", 1, "x", "ann", "rate_limit", "")


def tags(order):
    return echoed_fields(ACCEPTED, order, TimestampFormatter(3)).replace("\x01", "|")


def test_orders_with_one_id_are_paired_with_their_answers_in_turn():
    unanswered = UnansweredOrders()
    first = Order("ABC", "x", "buy", 100, kind="market", tif="ioc")
    second = Order("ABC", "x", "buy", 100, kind="primary_peg")
    for each in (GatewayReject("order", "ABC", "x", "rate_limit", ""), first, second):
        unanswered.add(each)
    answers = (REJECTED, ACCEPTED, REJECTED, ACCEPTED)
    assert [unanswered.take(answer) for answer in answers] == [None, first, second, None]


def test_only_what_is_known_of_an_order_is_echoed():
    assert tags(Order("ABC", "x", "buy", 100, kind="market", tif="ioc")) == "55=ABC|54=1|40=1|59=3|"
    assert tags(None) == tags(Order("ABC", "x", "buy", 200, kind="market")) == "55=ABC|54=1|"

import random
from typing import get_args

import pytest

from slackwater.gateway.ingress import DROP_COPY, Ingress
from slackwater.messages import Cancel, GatewayReject, Message, Order, Replace, Request, Scenario
from slackwater.times import SECOND, TAPE_START_NS
from tests.gateway.support import assert_covers, sample
from tests.structs import admit

SENDERS = {  # besides operators, who may send anything
    **dict.fromkeys(("order", "cancel", "replace", "cancel_all", "refused"), ("member",)),
    **dict.fromkeys(("quote", "sale", "status", "symbol", "clock", "breaker"), ("feed",)),
    **dict.fromkeys(("signal", "user", "settings", "book", "execution", "reduce"), ()),
    **dict.fromkeys(("break", "scenario"), ()),
    "flush": ("member", "feed", DROP_COPY),
}
KINDS = {kind.__struct_config__.tag: kind for kind in get_args(Message)}


def test_every_message_type_has_its_senders():
    assert_covers(SENDERS, KINDS, "the sets at the top of gateway/ingress.py, and SENDERS here")


@pytest.mark.parametrize("role", ["member", "feed", "operator", DROP_COPY])
@pytest.mark.parametrize("tag", SENDERS)
def test_a_role_sends_only_its_own_types(tag, role):
    messages = [Scenario("fill") if tag == "scenario" else sample(KINDS[tag])]
    summary = admit(Ingress(False, 1000), messages, "ann", role, TAPE_START_NS)
    reasons = [getattr(each, "reason", "") for each in (*messages, *summary.rejects)]
    assert ("forbidden" not in reasons) == (role == "operator" or role in SENDERS[tag])
    if role == "operator":
        assert summary.has_request == (KINDS[tag] in get_args(Request)), "see _REQUESTS"


@pytest.mark.parametrize("role", ["member", "operator"])
@pytest.mark.parametrize("user", ["ann", "a user with a long name", "zoë"])
def test_a_request_with_no_user_becomes_its_senders(user, role):
    def requests(user, time):
        return [
            Order("ABC", "1", "sell", 100, 10_000_000, user, time, "ioc", min_qty=5),
            Replace("ABC", "a much longer id", 50, None, user, time),
            Cancel("A", "1", user, time),
        ]

    messages = requests("", 0)
    admit(Ingress(True, 1000), messages, user, role, TAPE_START_NS)
    assert messages == requests(user, TAPE_START_NS)


def rejected_share(per_second):
    ingress, rng, now_ns, rejected = Ingress(True, 1000), random.Random(0), TAPE_START_NS, 0
    for _ in range(20_000):
        now_ns += round(rng.expovariate(per_second) * SECOND)
        messages = [Cancel("A", "1")]
        admit(ingress, messages, "ann", "member", now_ns)
        rejected += isinstance(messages[0], GatewayReject)
    return rejected / 20_000


def test_only_what_is_over_the_rate_is_rejected():
    assert rejected_share(950) == 0
    assert 0.43 < rejected_share(2000) < 0.47  # half, less the first second's burst


def test_a_flood_gets_one_frame_of_rejections_and_then_only_its_rate():
    ingress, taken, rejected = Ingress(True, 100), 0, 0
    for tenth in range(101):
        now_ns = TAPE_START_NS + tenth * SECOND // 10
        messages = [Cancel("A", "1") for _ in range(ingress.room("ann", 3000, now_ns))]
        admit(ingress, messages, "ann", "member", now_ns)
        taken += len(messages)
        rejected += sum(isinstance(message, GatewayReject) for message in messages)
    assert (taken - rejected, rejected) == (100 + 10 * 100, 4096)
    assert not ingress.charge("ann", now_ns) and ingress.charge("bob", now_ns)
    assert ingress.room("ann", 9999, now_ns + 60 * SECOND) == 100 + 4096

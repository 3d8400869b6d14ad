import random
from typing import get_args

import pytest

from slackwater.gateway.ingress import Ingress
from slackwater.messages import Cancel, GatewayReject, Message, Request
from slackwater.times import SECOND, TAPE_START_NS
from tests.gateway.support import assert_covers, sample

SENDERS = {  # besides operators, who may send anything
    **dict.fromkeys(("order", "cancel", "replace", "cancel_all", "refused"), ("member",)),
    **dict.fromkeys(("quote", "sale", "status", "symbol", "clock"), ("feed",)),
    **dict.fromkeys(("signal", "user", "settings", "book"), ()),
    "flush": ("member", "feed"),
}
KINDS = {kind.__struct_config__.tag: kind for kind in get_args(Message)}


def test_every_message_type_has_its_senders():
    assert_covers(SENDERS, KINDS, "the sets at the top of gateway/ingress.py, and SENDERS here")


@pytest.mark.parametrize("role", ["member", "feed", "operator"])
@pytest.mark.parametrize("tag", SENDERS)
def test_a_role_sends_only_its_own_types(tag, role):
    messages = [sample(KINDS[tag])]
    summary = Ingress(False, 1000).admit(messages, "ann", role, TAPE_START_NS)
    reasons = [getattr(each, "reason", "") for each in (*messages, *summary.rejects)]
    assert ("forbidden" not in reasons) == (role == "operator" or role in SENDERS[tag])
    if role == "operator":
        assert summary.has_request == (KINDS[tag] in get_args(Request)), "see _REQUESTS"


def rejected_share(per_second):
    ingress, rng, now_ns, rejected = Ingress(True, 1000), random.Random(0), TAPE_START_NS, 0
    for _ in range(20_000):
        now_ns += round(rng.expovariate(per_second) * SECOND)
        messages = [Cancel("A", "1")]
        ingress.admit(messages, "ann", "member", now_ns)
        rejected += isinstance(messages[0], GatewayReject)
    return rejected / 20_000


def test_only_what_is_over_the_rate_is_rejected():
    assert rejected_share(950) == 0
    assert 0.43 < rejected_share(2000) < 0.47  # half, less the first second's burst

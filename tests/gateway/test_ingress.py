import random

from slackwater.gateway.ingress import Ingress
from slackwater.messages import Cancel, GatewayReject
from slackwater.times import SECOND, TAPE_START_NS


def refused_share(per_second):
    ingress, dice, now_ns, refused = Ingress(True, 1000), random.Random(0), TAPE_START_NS, 0
    for _ in range(20_000):
        now_ns += round(dice.expovariate(per_second) * SECOND)
        messages = [Cancel("A", "1")]
        ingress.admit(messages, "ann", "member", now_ns)
        refused += isinstance(messages[0], GatewayReject)
    return refused / 20_000


def test_only_what_is_over_the_rate_is_refused():
    assert refused_share(950) == 0
    assert 0.43 < refused_share(2000) < 0.47  # half, less the first second's burst

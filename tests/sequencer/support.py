from slackwater.messages import BreakTrade, Order, SetSettings, SetUser
from slackwater.prices import DOLLAR


def with_limits_and_breaks(tape, rng):
    """Returns a timed tape with fees on, and with limits, blocks and breaks strewn through it."""
    orders = [message for message in tape if isinstance(message, Order)]
    strewn = [SetSettings({"fees": "iex"}, tape[0].time)]
    for message in tape:
        strewn.append(message)
        if orders and rng.random() < 0.05:
            order, most = rng.choice(orders), rng.choice((5_000, 30_000, 200_000)) * DOLLAR
            limit = rng.choice((
                {"max_gross": most}, {"max_net": most}, {"max_gross": most, "duplicate_ms": 5},
                {"blocked": True}, {"clear_limits": True},
            ))  # fmt: skip
            strewn.append(SetUser(order.user, time=message.time, **limit))
        elif orders and rng.random() < 0.02:
            strewn.append(BreakTrade(rng.choice(orders).symbol, rng.randrange(6), message.time))
    return strewn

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


def with_scenarios(lines, rng):
    """Returns a timed tape's lines with every kind of scenario strewn through them."""
    orders, strewn = [line for line in lines if line["type"] == "order"], lines[:1]
    for line in lines[1:]:
        strewn.append(line)
        if rng.random() < 0.2:
            order, what = rng.choice(orders), rng.choice(("requests", "requests", "reports"))
            user, symbol = {"user": order["user"]}, {"symbol": order["symbol"]}
            scope, us = rng.choice((user, symbol, user | symbol, {})), rng.choice((1, 900, 40_000))
            scenario = rng.choice((
                {"kind": "fill", "parts": [30, 100]} | scope,
                {"kind": "fill", "parts": [10, 100, 250], "delay_us": us} | scope,
                {"kind": "fill", "delay_us": us, "price": order.get("price")} | scope,
                {"kind": "reject", "count": 2} | scope,
                {"kind": "delay", "what": what, "jitter_us": us, "seed": 3} | user,
                {"kind": "delay", "what": what, "spike_us": us, "spike_every": 2} | user,
                {"kind": "hold", "what": what} | user,
                {"kind": "release", "count": rng.choice((1, None))} | user,
                {"kind": "only_symbols", "symbols": [order["symbol"]]} | user,
                {"kind": "clear"} | scope,
            ))  # fmt: skip
            strewn.append({"type": "scenario", "time": line["time"]} | scenario)
    return strewn

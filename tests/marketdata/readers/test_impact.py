"""What the commands say of live orders in a replay, and that every way of running one agrees."""

import json

from slackwater.tape import format_message
from tests.marketdata.readers import venue
from tests.marketdata.readers.samples import LOBSTER_NAME, save
from tests.marketdata.readers.test_order_flow import BOOK_NAME, live_orders
from tests.support import run_cli


def test_every_way_of_replaying_gives_the_same_events_and_tally(tmp_path, cluster):
    rows = venue.within(venue.day(0), 2)[20:]
    files = [
        save(tmp_path, venue.lobster(rows), LOBSTER_NAME),
        save(tmp_path, venue.order_book(rows, 2), BOOK_NAME),
        save(tmp_path, b"\n".join(map(format_message, live_orders(rows, 0))), "mine.jsonl"),
    ]
    direct = run_cli("simulate", *files)
    converted = run_cli("simulate", "-", input=run_cli("convert", *files).stdout)
    replayed = run_cli("replay", *files, "--data", cluster.folder)
    assert direct.stdout == converted.stdout == replayed.stdout
    assert direct.stderr == replayed.stderr and direct.stderr.endswith(converted.stderr)

    trades = [e for e in map(json.loads, direct.stdout.splitlines()) if e["type"] == "trade"]
    mixed = [
        trade for trade in trades if (trade["buy_user"] == "me") != (trade["sell_user"] == "me")
    ]
    for is_taker, words in ((True, "active"), (False, "resting")):
        sizes = [t["qty"] for t in mixed if (t[t["taker"] + "_user"] == "me") == is_taker]
        assert f"{words} orders took {sum(sizes):,} shares, in {len(sizes)} trades" in direct.stderr


def test_an_order_that_quotes_pass_through_is_told_that_they_have_no_takers():
    def quote(bid, ask):
        sides = {"bid": bid, "bid_size": 100, "ask": ask, "ask_size": 100}
        return json.dumps({"type": "quote", "symbol": "A", "venue": "XNYS", **sides}) + "\n"

    order = {"type": "order", "symbol": "A", "user": "u", "id": "b", "side": "buy", "qty": 100}
    opening = quote(10, 10.02) + json.dumps(order | {"price": 10}) + "\n"
    assert "has no takers" in run_cli("simulate", "-", input=opening + quote(9.5, 9.52)).stderr
    assert not run_cli("simulate", "-", input=opening + quote(9.98, 10)).stderr

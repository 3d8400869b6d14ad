"""Fees, limits and breaks on a real cluster, through the client and the commands."""

import json
from decimal import Decimal

import pytest

from slackwater import Broken, Canceled, InputError, MessageRefused, Rejected, Risk, Trade
from slackwater.testing import Cluster
from tests.support import run_cli

CONFIG = """
checkpoint_messages = 100
fees = { ML = "-0.001" }
placement = { A = 0, B = 1 }
"""


def test_a_breach_across_shards_and_a_break_after_a_kill(tmp_path):
    with Cluster(shards=2, clock="wall", config=CONFIG) as cluster:
        ann, bob = cluster.client("ann"), cluster.client("bob")
        operator = cluster.client("operator", role="operator")
        for forbidden in (
            lambda: ann.set_limits("ann", blocked=False),
            lambda: ann.break_trade("A", 1),
        ):
            with pytest.raises(MessageRefused, match="a member cannot send"):
                forbidden()
        with pytest.raises(InputError, match="ambiguous"):
            operator.set_limits("ann", max_gross=2500)
        operator.set_limits("ann", max_gross="2500", restricted=["C"], max_through=2.5)
        first, rests = ann.buy("A", 100, "10.00"), ann.buy("B", 300, "10.00")
        bob.sell("A", 100, "10.00")
        fill = ann.wait_for(Trade, first)
        assert (fill.buy_fee, fill.sell_code, fill.sell_fee) == (Decimal("-0.10"), "", None)
        for _ in range(12):  # which passes a checkpoint
            bob.buy("B", 1, "9.00", tif="ioc")

        cluster.kill("gateway")
        bob.sell("B", 200, "10.00")
        assert ann.wait_for(Risk).exposure == 3000 * 10**6
        assert ann.wait_for(Canceled, rests).reason == "risk"
        assert ann.wait_for(Rejected, ann.buy("A", 1, "9.00")).reason == "risk"
        operator.break_trade("A", fill.trade_id)
        broken = ann.wait_for(Broken, first)
        assert (broken.buy_fee, broken.sell_user, broken.sell_fee) == (Decimal("0.10"), "", None)
        operator.set_limits("ann", max_gross="2500")
        assert (ann.wait_for(Risk).exposure, bob.wait_for(Broken).buy) == (2000 * 10**6, "")

        cluster.stop()
        assert list(cluster.folder.glob("snapshots/trades-*.bin"))
        folder = ("--data", cluster.folder)
        run_cli("journal", "verify", *folder)
        tape = run_cli("journal", "export", *folder).stdout
        outputs = run_cli("journal", "events", *folder), run_cli("simulate", "-", input=tape)
    journaled, simulated = (list(map(json.loads, each.stdout.splitlines())) for each in outputs)
    assert journaled == simulated

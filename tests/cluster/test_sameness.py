"""One tape, one result: in one process or on a cluster, and on real market data."""

import json
import os
from collections import Counter

from tests.cluster.support import lines_by_symbol
from tests.support import ROOT, run_cli, shared


def test_a_full_mix_gives_the_same_bytes_everywhere(tmp_path):
    tape = tmp_path / "tape.jsonl"
    tape.write_text(run_cli("generate", "--messages=30000", "--symbols=12", "--mix=full").stdout)

    def events(hash_seed, *options, **environment):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed, **environment}
        return lines_by_symbol(run_cli("simulate", tape, *options, env=environment).stdout)

    alone = events("1")
    assert len(alone) == 12
    assert events("2", "--cluster", "--shards=1") == alone
    assert events("3", "--cluster", "--shards=3") == alone
    # The checkout is never compiled, and `make test` runs the rest on a compiled installation.
    assert events("4", PYTHONPATH=str(ROOT)) == alone


def test_the_real_aapl_hour_gives_its_own_executions_through_the_cluster():
    hour = shared("data/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz")
    events = map(json.loads, run_cli("simulate", hour, "--cluster").stdout.splitlines())
    sizes = [event["qty"] for event in events if event["type"] == "trade"]
    assert (len(sizes), sum(sizes)) == (4067, 350_494)


def test_real_quotes_raise_both_flags_through_the_cluster():
    names = ("wrds_taq_XXX_20180102-03.csv.gz", "wrds_taq_AAPL_20180104_open.csv.gz")
    files = [shared(f"data/{name}") for name in names]
    printed = run_cli("simulate", *files, "--cluster", "--shards=2", timeout=170).stdout
    events = map(json.loads, printed.splitlines())
    raised = Counter((e["symbol"], e["kind"]) for e in events if e["type"] == "signal" and e["on"])
    assert set(raised) == {(s, k) for s in ("XXX", "AAPL") for k in ("instability", "imbalance")}

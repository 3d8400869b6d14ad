from decimal import Decimal

import pytest

from slackwater import Exchange, Fees, InputError, Order, Quote, SetSignal, SetUser, Trade
from slackwater.events import Routed
from slackwater.fees import format_fee, table_of
from slackwater.prices import parse_price
from slackwater.runtime.config import load_config
from slackwater.settings import Settings
from slackwater.tape import as_fields, parse_message
from tests.support import ROOT

QUOTE = Quote("ABC", "XNYS", parse_price("9.99"), 500, parse_price("10.01"), 500)
PEG = {"kind": "midpoint_peg"}


def trade(*setup, price="10", qty=100, maker=(), taker=(), fees=True):
    exchange = Exchange(fees=fees)
    rests = Order("ABC", "m", "buy", qty, parse_price(price), "ann", **dict(maker))
    takes = Order("ABC", "t", "sell", qty, parse_price(price), "bob", **dict(taker))
    *_, event = exchange.send(*setup, rests, takes)
    assert isinstance(event, Trade)
    fields = as_fields(event)
    return " ".join(
        fields.get(key, "-") for key in ("buy_code", "buy_fee", "sell_code", "sell_fee")
    )


def test_codes_and_exact_amounts():
    assert trade() == "ML -0.14 TL 0.30"
    assert trade(maker={"max_floor": 0}) == "MI 0.10 TI 0.10"
    assert trade(price="1.00", qty=1) == "ML -0.0014 TL 0.003"
    assert trade(price="0.5001", qty=1) == "ML -0.00075015 TL 0.00075015"
    assert trade(price="0.0001", qty=1, maker={"max_floor": 0}) == "MI 0.0000001 TI 0.0000001"
    assert trade(SetSignal("ABC", "instability", "bid", True)) == "ML -0.14 TLQ 0.30"
    assert trade(SetUser("ann", "firm"), SetUser("bob", "firm")) == "MLS -0.14 TLS 0.30"
    provider, retail = PEG | {"retail": "provider"}, PEG | {"retail": "retail", "tif": "ioc"}
    assert trade(QUOTE, maker=provider, taker=retail) == "MIA 0.00 TIR 0.00"
    assert trade(fees=False) == "- - - -"


@pytest.mark.parametrize(
    ("ann", "bob", "expected"),
    [(9_999_999, 24_999, "ML -0.14 TL 0.30"), (10_000_000, 25_000, "ML -0.20 TL 0.22")],
)
def test_tiers(ann, bob, expected):
    assert trade(SetUser("ann", displayed_adv=ann), SetUser("bob", displayed_adv=bob)) == expected


def test_a_routed_fill():
    order = Order("ABC", "1", "buy", 100, parse_price("10.01"), "ann", routable=True)
    *_, routed = Exchange(fees="iex").send(QUOTE, order)
    assert (type(routed), routed.fee) == (Routed, Decimal("0.31"))
    assert "fee" not in as_fields(Exchange().send(QUOTE, order)[-1])


def test_the_manuals_table_replaces_its_rows_and_keeps_the_rest(tmp_path):
    text = (ROOT / "docs/clearing.md").read_text("utf-8").split("```toml")[1].split("```")[0]
    (tmp_path / "own.toml").write_text(text)
    fees = load_config(tmp_path / "own.toml").settings["fees"]
    assert trade(SetUser("ann", displayed_adv=10**6), fees=fees) == "ML -0.08 TL 0.10"
    assert trade(price="0.50", maker={"max_floor": 0}, fees=fees) == "MI 0.00 TI 0.05"
    codes = ("TIQ", "TIQS", "TIQR", "CDS", "H")
    amounts = [format_fee(table_of(fees).rate_of(code).amount(10**7, 100)) for code in codes]
    assert amounts == ["0.30", "0.10", "0.00", "0.00", "0.03"]


def test_the_setting_holds_the_whole_table_by_value():
    stored = Settings().changed({"fees": "iex"})
    assert '"per_share":"-0.0014"' in stored.fees and stored.changed(stored.values()) == stored
    on_tape = parse_message('{"type":"settings","fees":{"ML":-0.002,"TL":{"per_share":0}}}')
    assert trade(fees=on_tape.values["fees"]) == "ML -0.20 TL 0.00"


@pytest.mark.parametrize(
    "fees",
    [
        *("nasdaq", 3, "[]", {"ZZ": "0"}, {"TLSQ": "0"}, {"ML": "x"}, {"ML": "30"}, {"ML": None}),
        *({"ML": {"percent": "1"}}, {"ML": {"per_share": "0", "tiers": {"many": "0"}}}),
    ],
)
def test_a_bad_table_is_refused(fees):
    with pytest.raises(InputError, match="bad setting: `fees`"):
        Exchange(fees=fees)


def test_a_backtest_charges_the_same_rates():
    kinds = {"ML": ("added", True), "TI": ("removed", False)}
    kinds |= {"C": ("auction", False), "CD": ("auction", True)}
    for code, kind in kinds.items():
        for price in (500_000, 10_000_000):
            exact = format_fee(table_of("iex").rate_of(code).amount(price, 100))
            assert Fees().charge(*kind, price, 100) == parse_price(exact)

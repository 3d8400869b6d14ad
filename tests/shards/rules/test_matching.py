"""How far an active order goes, and what becomes of its remainder."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_an_order_trades_at_the_away_offer_but_not_through_it():
    tell("""
        away 9.90 10.05
        a sells 100 at 10.05
        b sells 100 at 10.06
        x buys 300 at 10.20 => x takes a 100@10.05
        bids => x 200@10.04
    """)


def test_a_sweep_ignores_the_away_quote_but_not_the_collar_or_the_band():
    tell("""
        symbol prev_close=10.00
        away 9.90 10.05
        a sells 100 at 10.50
        b sells 100 at 11.00
        c sells 100 at 11.01
        status upper_band=10.60
        x buys 300 at 12.00 iso ioc => x takes a 100@10.50, x canceled 200 unfilled
        status upper_band=0
        sale 10.00
        y buys 300 at 12.00 iso ioc => y takes b 100@11.00, y canceled 200 unfilled
    """)


@pytest.mark.parametrize("sweep", ["iso", "trade_at"])
@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("at 10.00", "bad_sweep"),
        ("at 10.00 fok", "bad_sweep"),
        ("market ioc", "bad_sweep"),
        ("at 10.00 midpoint_peg ioc", "bad_sweep"),
        ("at 10.00 ioc routable", "bad_sweep"),
        ("at 10.00 ioc min_qty=50", "bad_min_qty"),
        ("ioc", "bad_price"),
    ],
)
def test_a_sweep_is_a_plain_ioc_limit_order(sweep, terms, reason):
    tell(f"x buys 100 {terms} {sweep} => x rejected {reason}")


def test_with_no_reference_price_there_is_no_collar():
    tell("""
        s sells 100 at 19.00
        m buys 150 market => m takes s 100@19.00, m canceled 50 unfilled
    """)


def test_the_last_sale_replaces_the_previous_close():
    tell("""
        symbol prev_close=5.00
        sale 10.00
        b buys 100 at 13.00
        bids => b 100@11.00
    """)


def test_the_collar_is_doubled_outside_the_regular_session():
    tell("""
        symbol prev_close=10.00 @08:15:00
        b buys 100 at 13.00 sys
        bids => b 100@12.00
    """)


@pytest.mark.parametrize(("kind", "shares"), [("", "100"), ("hidden", "(100)")])
def test_an_order_held_at_the_collar_keeps_its_limit_and_follows_the_collar(kind, shares):
    tell(f"""
        sale 10.00
        b buys 100 at 11.50 {kind}
        bids => b {shares}@11.00
        sale 11.00
        bids => b {shares}@11.50
        sale 10.00
        bids => b {shares}@11.00
        s sells 100 at 11.01 ioc => s canceled 100 unfilled
    """)


def test_a_fill_moves_the_collar_for_the_orders_that_rest():
    tell_one_way("""
        sale 10.00
        b buys 100 at 11.00
        s sells 200 at 9.00 => s takes b 100@11.00
        asks => s 100@9.90
    """)


def test_a_refill_waits_for_contra_orders_to_get_back_inside_the_collar():
    tell_one_way("""
        sale 10.00
        a buys 200 at 14.00 max_floor=100
        b buys 200 at 14.00 max_floor=100
        c buys 400 at 14.00 max_floor=100
        h sells 300 at 11.05 hidden min_qty=300
        x sells 100 at 12.00
        y sells 100 at 13.00
        z sells 100 at 14.00
        s sells 300 at 11.00 => s takes a 100@11.00, s takes b 100@11.00, s takes c 100@11.00,
            a takes x 100@12.00, b takes y 100@13.00, c takes h 300@11.70
    """)


def test_the_setting_turns_the_collars_off():
    tell("""
        settings collars=false
        sale 10.00
        b buys 100 at 13.00
        s sells 100 at 12.00 => s takes b 100@13.00
    """)


def test_an_upgrade_brings_resting_orders_inside_the_collar_and_restores_no_limit():
    tell_one_way("""
        settings rules_version=1
        sale 10.00
        b buys 100 at 13.00
        sale 8.00
        bids => b 100@11.00
        settings rules_version=2
        bids => b 100@8.80
        sale 13.00
        bids => b 100@11.00
    """)


def test_an_order_that_rests_inside_the_collar_keeps_its_limit():
    tell("""
        sale 10.00
        away 9.90 10.10
        b buys 100 at 11.50
        sale 11.40
        away 11.30 11.60
        bids => b 100@11.50
    """)


@pytest.mark.parametrize(("kind", "shares"), [("", "100"), ("hidden", "(100)")])
def test_a_sliding_order_stops_at_the_collar(kind, shares):
    tell(f"""
        sale 10.00
        away 9.90 10.10
        b buys 100 at 13.00 {kind}
        away 9.90 12.00
        bids => b {shares}@11.00
    """)


def test_a_peg_neither_rests_nor_has_discretion_beyond_the_collar():
    tell("""
        sale 10.00
        away 11.90 12.10
        s sells 100 at 11.95 hidden
        m buys 100 midpoint_peg ioc => m canceled 100 unfilled
        cancel s => s canceled 100 user
        n buys 100 midpoint_peg
        d buys 100 discretionary_peg
        bids => n (100)@11.00, d (100)@11.00
        t sells 100 at 11.95 ioc => t canceled 100 unfilled
    """)


def test_fill_or_kill_counts_hidden_shares_and_discretion():
    tell("""
        away 9.90 10.10
        a buys 50 at 9.97
        h buys 100 at 9.96 hidden
        d buys 100 discretionary_peg
        x sells 251 at 9.95 fok => x canceled 251 unfilled
        y sells 250 at 9.95 fok => y takes a 50@9.97, y takes h 100@9.96,
            y takes d 100@9.95 discretion
    """)


def test_fill_or_kill_does_not_count_an_order_that_it_would_pass_over():
    tell("""
        a buys 100 at 10.01
        h buys 300 at 10.00 hidden min_qty=250
        x sells 300 at 10.00 fok => x canceled 300 unfilled
    """)


def test_a_market_order_has_no_price_and_never_rests():
    tell("""
        a buys 100 at 10.00 market => a rejected bad_price
        b buys 100 market gtx => b rejected bad_tif
        c buys 100 market day => c canceled 100 unfilled
        s sells 60 at 10.00
        d buys 100 market fok => d canceled 100 unfilled
    """)


@pytest.mark.parametrize(("bid", "offer", "last", "beyond"), [
    ("5.50", "5.00", "5.05", "5.06"),
    ("41.00", "39.90", "40.09", "40.10"),
])  # fmt: skip
def test_a_crossed_away_offer_may_be_passed_a_little(bid, offer, last, beyond):
    tell_one_way(f"""
        a sells 100 at {last}
        b sells 100 at {last}
        c sells 100 at {beyond}
        away {bid} {offer}
        x buys 300 market => x takes a 100@{last}, x takes b 100@{last}, x canceled 100 unfilled
    """)


FILLS = (
    "own canceled 200 aiq, again takes b 1@10.03, again takes c 1@10.03, again takes a 198@10.04"
)


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ("c sells 1 at 10.03", FILLS),
        ("c sells 1 at 10.03 hidden", FILLS),
        ("user me firm=other", "again takes own 200@10.02"),
    ],
)
def test_a_fill_or_kill_order_that_failed_is_tried_again_after_a_change(change, outcome):
    tell(f"""
        away 9.90 10.10
        user you firm=me
        own sells 200 at 10.02 hidden user=you aiq_group=G
        a sells 198 at 10.04 hidden
        b sells 1 at 10.03
        first buys 200 at 10.05 fok mine => first canceled 200 unfilled
        same buys 200 at 10.05 fok mine => same canceled 200 unfilled
        {change}
        again buys 200 at 10.05 fok mine => {outcome}
    """)

"""The market peg, the D-Limit follow-up and minimum, the half penny and round lots by price."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_a_market_peg_follows_the_offer_within_its_limit():
    tell("""
        a buys 100 market_peg offset=-0.025
        b buys 100 market_peg offset=0.05
        c buys 100 at 10.09 market_peg offset=-0.01
        o buys 100 offset_peg offset=0.01
        away 9.90 -
        bids => o (100)@9.91
        away 9.90 10.10
        bids => b (100)@10.10, c (100)@10.09, a (100)@10.07, o (100)@9.91
        away 9.90 10.20
        bids => b (100)@10.20, a (100)@10.17, c (100)@10.09, o (100)@9.91
        away - 10.05
        bids => b (100)@10.05, c (100)@10.04, a (100)@10.02
    """)


def test_a_market_peg_takes_our_offer_but_passes_none():
    tell("""
        away 9.90 10.10
        s sells 100 at 10.05
        t sells 100 at 10.06
        m buys 300 market_peg ioc offset=0.05 => m takes s 100@10.05, m canceled 200 unfilled
    """)


@pytest.mark.parametrize("bid", ["10.00", "10.02"])
@pytest.mark.parametrize("offset", ["0", "-0.01"])
def test_a_market_peg_does_not_trade_in_a_locked_or_crossed_market(bid, offset):
    tell(f"""
        away {bid} 10.00
        m buys 100 market_peg offset={offset}
        s sells 100 at 9.95 ioc iso => s canceled 100 unfilled
    """)


def test_what_a_market_peg_may_not_be():
    tell("""
        a buys 100 market_peg offset=-100.01 => a rejected bad_offset
        b buys 100 market_peg offset=-100.00 min_qty=100 sys
        c buys 100 market_peg ioc iso => c rejected bad_sweep
        clock 16:00:00 => b canceled 100 expired
        d buys 100 market_peg sys => d rejected wrong_session
    """)


def test_a_non_displayed_d_limit_order_may_have_a_minimum():
    tell("""
        d buys 500 at 10.00 d_limit hidden min_qty=200
        s sells 100 at 10.00 ioc => s canceled 100 unfilled
        t sells 200 at 10.00 ioc => t takes d 200@10.00
    """)


def test_the_first_rules_have_no_d_limit_minimum_or_follow_up():
    tell("""
        settings rules_version=1
        d buys 500 at 10.00 d_limit hidden min_qty=200 => d rejected bad_min_qty
        e buys 500 at 10.00 d_limit follow_up=cancel => e rejected bad_follow_up
    """)


def test_the_follow_up_comes_ten_milliseconds_after_the_latest_determination():
    tell("""
        settings speed_bump_us=0
        away 10.00 10.10
        c buys 100 at 10.00 d_limit follow_up=cancel
        r buys 100 at 10.00 d_limit follow_up=reprice
        n buys 100 at 10.00 d_limit
        low buys 100 at 9.98 d_limit follow_up=cancel
        flag instability bid on @10:00:01 => c restated 100@9.99, r restated 100@9.99,
                                             n restated 100@9.99
        flag instability bid off
        flag instability bid on @10:00:01.005
        x buys 100 at 10.00
        clock 10:00:01.014999999
        clock 10:00:01.015 => c canceled 100 follow_up, r restated 100@10.00
        bids => x 100@10.00, r 100@10.00, n 100@9.99, low 100@9.98
    """)


def test_a_follow_up_moves_to_the_lower_of_the_entered_limit_and_the_bid():
    tell("""
        away 10.00 10.10
        flag instability bid on
        high buys 100 at 10.05 d_limit follow_up=reprice => high restated 100@9.99
        even buys 100 at 10.00 d_limit follow_up=reprice => even restated 100@9.99
        h sells 50 at 10.02 hidden
        away 10.02 10.10
        clock 10:00:01 => high restated 100@10.02, high takes h 50@10.02, even restated 100@10.00
    """)


def test_there_is_no_follow_up_if_the_bid_fell_or_the_user_set_a_new_price():
    tell("""
        away 10.00 10.10
        flag instability bid on
        c buys 100 at 10.00 d_limit follow_up=cancel => c restated 100@9.99
        d buys 100 at 10.00 d_limit follow_up=cancel => d restated 100@9.99
        replace d price=9.95
        away 9.99 10.10
        clock 10:00:01
    """)


def test_only_a_d_limit_order_has_a_follow_up():
    tell("x buys 100 at 10.00 follow_up=cancel => x rejected bad_follow_up")


def test_the_half_penny_is_the_tick_everywhere():
    tell("""
        x buys 100 at 9.995 => x rejected bad_price
        symbol half_penny=true
        away 9.99 10.005
        b buys 50 at 10.005
        p buys 100 primary_peg
        m buys 100 midpoint_peg
        bids => b 50@10.00, m (100)@9.9975, p (100)@9.985
        y buys 100 at 9.9975 => y rejected bad_price
    """)


def test_a_half_penny_limit_is_rounded_when_the_penny_returns():
    tell("""
        symbol half_penny=true
        h buys 100 at 9.995 hidden
        symbol half_penny=false
        bids => h (100)@9.99
    """)


@pytest.mark.parametrize(
    ("fields", "lot"),
    [
        ("average_close=250.00", 100),
        ("average_close=250.01", 40),
        ("average_close=1000.00", 40),
        ("average_close=1000.01", 10),
        ("average_close=10000.00", 10),
        ("average_close=10000.01", 1),
        ("average_close=300.00 round_lot=50", 50),
    ],
)
def test_the_average_close_sets_the_round_lot(fields, lot):
    tell_one_way(f"""
        symbol {fields}
        a buys {lot} at 10.00
        b buys {lot - 1 or 1} at 10.01
        own bid => {lot}@{"10.00" if lot > 1 else "10.01"}
    """)


@pytest.mark.parametrize(
    ("close", "flags"), [("250.00", ""), ("300.00", "bid on LB FB1, ask on LO")]
)
def test_the_signals_take_that_round_lot_too(close, flags):
    story = f"""
        symbol average_close={close}
        away 300.00 300.10 venue=XNYS size=40
        away 300.01 300.10 venue=XNYS size=40
        away 300.10 300.10 venue=BATS size=40 => {flags}
    """
    tell_one_way(story, signals="instability")

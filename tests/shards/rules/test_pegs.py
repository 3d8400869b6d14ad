"""The five pegs, their discretion and the flags that stop it."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_pegs_follow_their_reference_up_to_their_limit():
    tell("""
        away 9.80 10.00
        p buys 100 at 9.95 primary_peg
        d buys 100 at 9.96 discretionary_peg
        m buys 100 at 10.01 midpoint_peg
        o buys 100 at 9.97 offset_peg offset=0.02
        bids => m (100)@9.90, o (100)@9.82, p (100)@9.79, d (100)@9.79
        away 10.00 10.20
        bids => m (100)@10.01, o (100)@9.97, d (100)@9.96, p (100)@9.95
    """)


def test_a_peg_is_never_displayed():
    tell("""
        away 9.90 10.10
        m buys 300 midpoint_peg max_floor=100
        bids => m (300)@10.00
    """)


def test_a_primary_pegs_discretion_stops_at_the_bid():
    tell("""
        away 9.90 10.10
        p buys 100 primary_peg
        bound buys 100 at 9.89 primary_peg
        a sells 100 at 9.91 ioc => a canceled 100 unfilled
        b sells 200 at 9.90 ioc => b takes p 100@9.90 discretion, b canceled 100 unfilled
    """)


@pytest.mark.parametrize("tif", ["ioc", "fok"])
def test_an_immediate_primary_peg_trades_at_the_bid_unless_flagged(tif):
    tell(f"""
        away 9.90 10.10
        h sells 300 at 9.90 hidden
        a buys 100 primary_peg {tif} => a takes h 100@9.90
        flag instability bid on
        b buys 100 primary_peg {tif} => b canceled 100 unfilled
        c buys 100 primary_peg {tif} guard=imbalance => c takes h 100@9.90
    """)


def test_an_entering_discretionary_peg_has_the_midpoint_whatever_the_flags():
    tell("""
        away 9.90 10.10
        flag instability bid on
        a sells 100 at 10.00 hidden
        b sells 100 at 10.01 hidden
        d buys 300 discretionary_peg => d takes a 100@10.00
        bids => d (200)@9.89
    """)


def test_discretion_stops_at_the_limit():
    tell("""
        away 9.90 10.10
        d buys 200 at 9.93 discretionary_peg
        a sells 100 at 9.94 ioc => a canceled 100 unfilled
        b sells 100 at 9.93 ioc => b takes d 100@9.93 discretion
    """)


def test_discretion_comes_last_and_in_time_order():
    tell("""
        away 9.90 10.10
        d buys 100 discretionary_peg
        p buys 100 primary_peg
        e buys 100 at 9.90 discretionary_peg
        h buys 100 at 9.90 hidden
        s sells 350 market => s takes h 100@9.90, s takes d 100@9.90 discretion,
            s takes p 100@9.90 discretion, s takes e 50@9.90 discretion
    """)


def test_using_discretion_keeps_the_place_at_the_resting_price():
    tell("""
        away 9.90 10.10
        d buys 200 discretionary_peg
        h buys 100 at 9.89 hidden
        s sells 100 at 9.99 => s takes d 100@9.99 discretion
        bids => d (100)@9.89, h (100)@9.89
    """)


def test_two_discretionary_pegs_meet_at_the_midpoint():
    tell("""
        away 9.99 10.02
        d buys 100 discretionary_peg
        e sells 100 discretionary_peg => e takes d 100@10.005 discretion
    """)


@pytest.mark.parametrize("kind", ["primary_peg", "discretionary_peg"])
@pytest.mark.parametrize(
    ("heeded", "other"), [("instability", "imbalance"), ("imbalance", "instability")]
)
def test_only_the_chosen_flag_of_its_own_side_stops_discretion(kind, heeded, other):
    tell(f"""
        away 9.90 10.10
        p buys 900 {kind} guard={heeded}
        flag {other} bid on
        flag {heeded} ask on
        a sells 100 at 9.90 ioc => a takes p 100@9.90 discretion
        flag {heeded} bid on
        b sells 100 at 9.90 ioc => b canceled 100 unfilled
        away 9.95 10.10
        c sells 100 at 9.95 ioc => c canceled 100 unfilled
        d sells 100 at 9.80 iso ioc => d takes p 100@9.94
    """)


def test_discretion_stops_a_tick_behind_an_odd_lot():
    tell("""
        away 9.90 10.10
        flag instability bid on
        d buys 600 discretionary_peg min_qty=200
        o sells 15 at 9.96
        flag instability bid off
        bids => d (600)@9.89
        a sells 200 at 9.96 ioc => a canceled 200 unfilled
        b sells 200 at 9.95 ioc => b takes d 200@9.95 discretion
    """)


def test_a_corporate_peg_is_held_to_the_last_sale():
    tell_one_way("""
        away 9.90 10.10
        sale 9.955
        a sells 10 at 9.95 hidden
        b sells 10 at 9.96 hidden
        c buys 300 corporate_peg => c takes a 10@9.95
        bids => c (290)@9.89
        sale 9.70
        bids => c (290)@9.70
        sale 10.40 => c takes b 10@9.96 recheck
        x sells 10 at 10.01 ioc => x canceled 10 unfilled
        y sells 10 at 10.00 ioc => y takes c 10@10.00 discretion
    """)


def test_a_corporate_peg_only_buys_and_always_heeds_instability():
    tell_one_way("""
        away 9.90 10.10
        sale 10.00
        no shorts 100 corporate_peg => no rejected bad_side
        c buys 300 corporate_peg guard=imbalance
        flag imbalance bid on
        a sells 10 at 9.95 ioc => a takes c 10@9.95 discretion
        flag instability bid on
        b sells 10 at 9.95 ioc => b canceled 10 unfilled
    """)


def test_a_corporate_pegs_discretion_stops_behind_an_odd_lot_and_in_a_lock():
    tell_one_way("""
        away 9.90 10.10
        sale 10.00
        c buys 600 corporate_peg min_qty=200
        o sells 15 at 9.96
        a sells 200 at 9.96 ioc => a canceled 200 unfilled
        away 9.92 9.92
        b sells 200 at 9.92 ioc => b canceled 200 unfilled
        bids => c (600)@9.91
    """)


def test_an_offset_is_added_rounded_and_capped():
    tell("""
        away 9.90 10.10
        none buys 100 offset_peg
        down buys 100 offset_peg offset=-0.011
        past buys 100 offset_peg offset=0.15
        far buys 100 offset_peg offset=0.90
        bids => far (100)@10.10, past (100)@10.05, none (100)@9.90, down (100)@9.88
    """)


def test_an_entering_offset_peg_takes_our_offer():
    tell("""
        away 9.90 10.10
        s sells 100 at 10.04
        o buys 100 offset_peg offset=0.14 => o takes s 100@10.04
    """)


def test_an_offset_peg_must_rest_and_nothing_else_takes_an_offset():
    tell("""
        a buys 100 offset_peg ioc => a rejected bad_tif
        b buys 100 offset_peg fok => b rejected bad_tif
        c buys 100 primary_peg offset=0.01 => c rejected bad_offset
    """)


def test_a_peg_is_parked_while_its_reference_is_missing():
    tell("""
        m buys 100 midpoint_peg
        d buys 100 discretionary_peg
        p buys 100 primary_peg
        o buys 100 offset_peg
        i buys 100 midpoint_peg ioc => i canceled 100 unfilled
        s sells 100 market => s canceled 100 unfilled
        away - 10.10
        bids =>
        away 9.90 -
        bids => o (100)@9.90, p (100)@9.89
        away 9.90 10.10
        bids => m (100)@10.00, o (100)@9.90, p (100)@9.89, d (100)@9.89
        away - -
        bids =>
        cancel m => m canceled 100 user
    """)


def test_a_corporate_peg_is_parked_until_a_sale():
    tell_one_way("""
        symbol prev_close=10.00
        away 9.90 10.10
        c buys 100 corporate_peg
        bids =>
        sale 10.00
        bids => c (100)@9.89
    """)

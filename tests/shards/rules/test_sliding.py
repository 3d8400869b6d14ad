"""Price sliding, odd lots, bands and locked or crossed markets."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_a_displayed_order_goes_forward_and_never_back():
    tell("""
        away 9.90 10.00
        b buys 100 at 10.03
        bids => b 100@9.99
        away 9.90 10.03
        bids => b 100@10.02
        away 9.90 9.95
        bids => b 100@10.02
        away 9.90 -
        bids => b 100@10.03
    """)


def test_a_bid_with_no_price_left_to_slide_to_is_canceled():
    tell_one_way("""
        away - 0.0001
        b buys 100 at 0.0005 => b canceled 100 unfilled
    """)


def test_sliding_orders_move_oldest_first_behind_those_already_there():
    tell("""
        away 9.90 10.00
        a buys 100 at 10.09
        b buys 100 at 10.02
        away 9.90 10.03
        c buys 100 at 10.02
        bids => a 100@10.02, b 100@10.02, c 100@10.02
    """)


def test_a_moving_order_takes_an_odd_lot_with_all_its_shares():
    tell("""
        away 9.90 10.00
        r buys 500 at 10.06 max_floor=100
        o sells 70 at 10.04
        p sells 90 at 10.05
        cancel p => p canceled 90 user
        away 9.90 10.10 => r takes o 70@10.04
        bids => r 100@10.06, r (330)@10.06
    """)


def test_an_unprotected_odd_lot_slides_when_crossed_but_not_when_locked():
    tell("""
        away 9.90 10.10
        o buys 30 at 10.05
        away 9.90 10.05
        bids => o 30@10.05
        away 9.90 10.04
        bids => o 30@10.03
        away 9.90 10.10
        bids => o 30@10.05
    """)


def test_odd_lots_at_or_behind_the_own_quote_stay():
    tell("""
        away 9.90 10.10
        ahead buys 30 at 10.06
        lot buys 100 at 10.05
        beside buys 20 at 10.05
        behind buys 10 at 10.04
        away 9.90 10.02
        bids => lot 100@10.05, beside 20@10.05, behind 10@10.04, ahead 30@10.01
    """)


def test_a_hidden_order_follows_the_away_offer_both_ways():
    tell("""
        away 9.90 10.02
        h buys 100 at 10.05 hidden
        bids => h (100)@10.02
        away 9.90 9.97
        bids => h (100)@9.97
        away 9.90 10.08
        bids => h (100)@10.05
    """)


def test_a_hidden_order_trades_where_it_locks_the_away_offer():
    tell("""
        away 9.90 10.02
        h buys 100 at 10.05 hidden
        s sells 30 at 9.95 => s takes h 30@10.02
    """)


@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize("kind", ["at 10.08 hidden", "midpoint_peg", "offset_peg offset=0.50"])
def test_a_hidden_order_stays_behind_a_displayed_order_that_it_cannot_take(size, kind):
    price = "9.94" if size == 200 and kind == "midpoint_peg" else "9.97"  # a round lot is the NBO
    tell(f"""
        away 9.90 10.10
        early buys 900 {kind} min_qty=800
        s sells {size} at 9.98
        late buys 900 {kind} min_qty=800
        bids => early (900)@{price}, late (900)@{price}
    """)


def test_the_midpoint_constraint_binds_resting_prices_only():
    tell("""
        settings non_displayed_sliding=midpoint
        away 9.95 10.06
        s sells 100 at 10.04 hidden
        h buys 300 at 10.05 hidden => h takes s 100@10.04
        o buys 100 offset_peg offset=0.08
        bids => h (200)@10.005, o (100)@10.005
        away 10.04 10.12
        bids => o (100)@10.08, h (200)@10.05
    """)


def test_an_odd_lot_inside_the_midpoint_holds_back_a_constrained_order():
    tell("""
        settings non_displayed_sliding=midpoint
        away 9.90 10.10
        h buys 300 at 10.05 hidden min_qty=300
        o sells 10 at 9.96
        bids => h (300)@9.95
    """)


def test_orders_give_way_to_the_band_and_return():
    tell("""
        b buys 100 at 10.20
        h buys 100 at 10.30 hidden
        status upper_band=10.10
        bids => b 100@10.10, h (100)@10.10
        status upper_band=10.25
        bids => h (100)@10.25, b 100@10.20
    """)


def test_discretion_stops_at_the_band():
    tell("""
        away 9.90 10.10
        status upper_band=9.95
        d buys 200 discretionary_peg
        a sells 100 at 9.96 ioc => a canceled 100 unfilled
        b sells 100 at 9.95 ioc => b takes d 100@9.95 discretion
    """)


def test_midpoint_pegs_trade_at_the_locking_price():
    tell("""
        away 10.00 10.00
        m buys 100 midpoint_peg
        n sells 100 midpoint_peg => n takes m 100@10.00
    """)


def test_an_offset_peg_is_priced_but_passed_over_in_a_lock():
    tell("""
        away 10.00 10.00
        up buys 100 offset_peg offset=0.03
        down buys 100 offset_peg offset=-0.03
        h buys 100 at 10.00 hidden
        bids => up (100)@10.00, h (100)@10.00, down (100)@9.97
        s sells 300 at 9.90 iso ioc => s takes h 100@10.00, s canceled 200 unfilled
    """)


def test_an_offset_peg_waits_for_the_lock_to_end():
    tell("""
        away 10.00 10.00
        h sells 100 at 10.00 hidden
        o buys 100 offset_peg
        away 10.00 10.01 => o takes h 100@10.00 recheck
    """)


@pytest.mark.parametrize("kind", ["primary_peg", "discretionary_peg"])
@pytest.mark.parametrize("bid", ["10.00", "10.04"])
def test_pegs_with_discretion_stand_back_from_a_lock_or_cross(kind, bid):
    tell(f"""
        shown sells 100 at 10.00
        away {bid} 10.00
        p buys 100 {kind}
        bids => p (100)@9.99
        cancel shown => shown canceled 100 user
        s sells 100 at 10.00 iso ioc => s canceled 100 unfilled
        t sells 100 at 9.99 iso ioc => t takes p 100@9.99
    """)


def test_hidden_buys_rest_no_higher_than_a_crossed_offer():
    tell("""
        away 10.06 10.02
        h buys 100 at 10.09 hidden
        m buys 100 midpoint_peg
        o buys 100 offset_peg
        low buys 100 at 10.01 midpoint_peg
        bids => h (100)@10.02, m (100)@10.02, o (100)@10.02, low (100)@10.01
    """)


def test_on_entry_a_hidden_order_stops_at_a_crossed_offer_unless_it_sweeps():
    tell("""
        s sells 100 at 10.04
        away 10.06 10.02
        o buys 100 offset_peg
        h buys 100 at 10.09 hidden
        i buys 100 at 10.09 hidden iso ioc => i takes s 100@10.04
    """)


def test_our_own_quote_can_cross_the_market():
    tell("""
        b buys 100 at 10.05
        away 9.90 10.02
        m sells 100 midpoint_peg ioc => m takes b 100@10.05
    """)

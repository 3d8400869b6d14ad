"""Minimum quantity, 11.190(b)(11), and surrendering precedence, 11.220 .01."""

import pytest

from tests.shards.rules.story import tell

METHODS = ["", "cancel_remaining", "aon_remaining"]


@pytest.mark.parametrize(
    "terms",
    [
        "at 10.00",
        "at 10.00 max_floor=100",
        "at 10.00 hidden routable",
        "at 10.00 hidden fok",
        "at 10.00 d_limit",
        "midpoint_peg provider",
    ],
)
def test_where_a_minimum_is_not_allowed(terms):
    tell(f"x buys 500 {terms} min_qty=200 => x rejected bad_min_qty")


def test_a_replace_cannot_give_a_displayed_order_a_minimum():
    tell("""
        a buys 500 at 10.00
        replace a min_qty=200 => a refused bad_min_qty
    """)


def test_a_composite_minimum_adds_up_over_prices():
    tell("""
        a sells 120 at 10.01
        b sells 130 at 10.02 hidden
        x buys 400 at 10.02 ioc min_qty=251 => x canceled 400 unfilled
        y buys 400 at 10.02 ioc min_qty=250 => y takes a 120@10.01, y takes b 130@10.02,
            y canceled 150 unfilled
    """)


@pytest.mark.parametrize("method", METHODS)
def test_the_effective_minimum_is_at_most_the_size(method):
    tell(f"""
        h buys 150 at 10.00 hidden min_qty=900 {method}
        a sells 149 at 10.00 ioc => a canceled 149 unfilled
        replace h qty=120
        b sells 120 at 10.00 => b takes h 120@10.00
    """)


@pytest.mark.parametrize("method", METHODS)
def test_a_resting_minimum_gives_up_its_turn_but_not_its_place(method):
    tell(f"""
        big buys 600 at 10.00 hidden min_qty=300 {method}
        any buys 600 at 10.00 hidden
        a sells 299 at 10.00 => a takes any 299@10.00
        b sells 300 at 10.00 => b takes big 300@10.00
    """)


def test_it_is_what_is_left_of_the_active_order_that_must_meet_a_minimum():
    tell("""
        a buys 100 at 10.01
        big buys 600 at 10.00 hidden min_qty=300
        s sells 350 at 10.00 ioc => s takes a 100@10.01, s canceled 250 unfilled
    """)


@pytest.mark.parametrize("method", METHODS[1:])
def test_an_active_minexec_stops_at_the_first_small_order(method):
    tell(f"""
        away 9.90 10.10
        a sells 300 at 9.97 hidden
        small sells 199 at 9.98 hidden
        c sells 900 at 9.98 hidden
        d sells 900 discretionary_peg
        x buys 900 at 10.00 ioc min_qty=200 {method} => x takes a 300@9.97,
            x canceled 600 unfilled
    """)


def test_an_order_that_it_stopped_short_of_may_then_recheck():
    tell("""
        small sells 199 at 9.98 hidden
        c sells 900 at 9.98 hidden
        x buys 600 at 10.00 hidden min_qty=200 aon_remaining => c takes x 600@9.98 recheck
    """)


def test_cancel_remaining_ends_an_active_or_a_resting_order():
    tell("""
        a sells 300 at 10.00
        b sells 300 at 10.00
        x buys 450 at 10.00 hidden min_qty=200 cancel_remaining => x takes a 300@10.00,
            x canceled 150 min_qty
        y buys 500 at 9.99 hidden min_qty=200 cancel_remaining
        c sells 300 at 9.99 => c takes y 300@9.99
        replace y qty=700
        d sells 201 at 9.99 => d takes y 201@9.99, y canceled 199 min_qty
    """)


@pytest.mark.parametrize("method", ["", "aon_remaining"])
def test_otherwise_a_small_remainder_is_the_new_minimum(method):
    tell(f"""
        h buys 450 at 10.00 hidden min_qty=300 {method}
        a sells 300 at 10.00 => a takes h 300@10.00
        b sells 149 at 10.00 ioc => b canceled 149 unfilled
        c sells 150 at 10.00 ioc => c takes h 150@10.00
    """)


def test_an_active_all_or_none_goes_on_with_its_smaller_minimum():
    tell("""
        a sells 300 at 10.00
        b sells 150 at 10.01
        x buys 450 at 10.01 ioc min_qty=300 aon_remaining => x takes a 300@10.00,
            x takes b 150@10.01
    """)


def test_a_minimum_rests_across_hidden_orders_up_to_the_away_offer():
    tell("""
        away 9.90 10.05
        small sells 100 at 10.01 hidden
        x buys 500 at 10.09 hidden min_qty=400
        bids => x (500)@10.05
        asks => small (100)@10.01
        shown sells 100 at 10.05
        bids => x (500)@10.04
    """)


def test_it_then_pays_no_more_than_the_orders_that_it_crosses():
    tell("""
        away 9.90 10.10
        small sells 100 at 10.01 hidden
        x buys 900 at 10.06 hidden min_qty=400
        a sells 400 at 10.02 ioc => a canceled 400 unfilled
        b sells 400 at 9.95 ioc => b takes x 400@10.01
    """)


def test_two_minimums_that_cannot_meet_both_rest():
    tell("""
        away 9.90 10.10
        x buys 900 at 10.06 hidden min_qty=800
        y sells 500 at 9.80 hidden min_qty=300
        bids => x (900)@10.06
        asks => y (500)@9.90
        shown buys 100 at 9.90
        asks => y (500)@9.91
    """)


@pytest.mark.parametrize("passed", ["at 10.01 hidden min_qty=5000", "midpoint_peg provider"])
def test_on_recheck_it_pays_no_more_than_an_order_that_it_passes_over(passed):
    tell(f"""
        away 9.92 10.10
        low sells 5000 {passed}
        b buys 1000 at 10.05 hidden min_qty=1000
        high sells 1000 at 10.04 hidden
        cancel low => low canceled 5000 user, high takes b 1000@10.05 recheck
    """)

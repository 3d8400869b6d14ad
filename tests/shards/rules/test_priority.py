"""Who trades first, and what a replace does."""

import pytest

from tests.shards.rules.story import tell


def test_price_then_display_then_time():
    tell("""
        old buys 10 at 9.97 hidden
        a buys 20 at 9.97
        top buys 30 at 9.98 hidden
        b buys 40 at 9.97
        low buys 50 at 9.96
        s sells 140 at 9.90 => s takes top 30@9.98, s takes a 20@9.97, s takes b 40@9.97,
            s takes old 10@9.97, s takes low 40@9.96
    """)


def test_an_order_cut_to_an_odd_lot_stays_displayed_in_its_place():
    tell("""
        a buys 130 at 10.00
        b buys 200 at 10.00
        c buys 100 at 10.00
        s sells 110 at 10.00 => s takes a 110@10.00
        replace b qty=7
        bids => a 20@10.00, b 7@10.00, c 100@10.00
    """)


def test_a_new_resting_price_is_a_new_timestamp():
    tell("""
        away 9.90 10.06
        m buys 100 midpoint_peg
        h buys 100 at 10.00 hidden
        away 9.90 10.10
        bids => h (100)@10.00, m (100)@10.00
    """)


def test_a_quote_that_leaves_the_price_alone_leaves_the_timestamp():
    tell("""
        away 9.90 10.10
        m buys 100 midpoint_peg
        h buys 100 at 10.00 hidden
        away 9.95 10.05
        bids => m (100)@10.00, h (100)@10.00
    """)


def test_orders_repriced_together_rank_by_entry():
    tell("""
        away 9.90 10.10
        a buys 100 at 10.00 midpoint_peg
        b buys 100 midpoint_peg
        c buys 100 at 9.99 midpoint_peg
        d buys 100 midpoint_peg
        away 9.90 10.20
        bids => b (100)@10.05, d (100)@10.05, a (100)@10.00, c (100)@9.99
        replace b qty=200
        away 9.90 10.04
        bids => a (100)@9.97, c (100)@9.97, d (100)@9.97, b (200)@9.97
    """)


@pytest.mark.parametrize("change", ["price=10.09", "offset=0.031", "min_qty=10"])
def test_a_users_change_costs_the_place_even_at_the_same_price(change):
    tell(f"""
        away 9.90 10.10
        a buys 100 at 10.08 offset_peg offset=0.03
        b buys 100 offset_peg offset=0.03
        replace a {change}
        bids => b (100)@9.93, a (100)@9.93
    """)


def test_a_replace_that_changes_nothing_keeps_the_place():
    tell("""
        a buys 100 at 9.99 hidden min_qty=50
        b buys 100 at 9.99 hidden
        replace a qty=100 price=9.99 min_qty=50
        bids => a (100)@9.99, b (100)@9.99
    """)


def test_a_replaced_size_includes_the_fills():
    tell("""
        a buys 500 at 10.00
        b buys 100 at 10.00
        s sells 200 at 10.00 => s takes a 200@10.00
        replace a qty=400
        bids => a 200@10.00, b 100@10.00
        replace a qty=401
        bids => b 100@10.00, a 201@10.00
        replace a qty=199 => a refused bad_qty
        replace a qty=200 => a canceled 201 user
        replace a qty=300 => a refused unknown_order
    """)


def test_a_replaced_order_is_active_in_the_nbbo_that_included_it():
    tell("""
        away 9.90 10.10
        b buys 100 at 9.96
        m sells 100 midpoint_peg
        replace b price=10.05 => b takes m 100@10.03
    """)


def test_only_its_user_can_touch_an_order():
    tell("""
        a buys 100 at 10.00
        cancel a user=other => a refused unknown_order
        replace a user=other qty=1 => a refused unknown_order
        bids => a 100@10.00
    """)

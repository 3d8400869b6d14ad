"""Anti-internalization, 11.190(e)."""

import pytest

from tests.shards.rules.story import tell

BOTH = "old canceled 300 aiq, new canceled {} aiq"


@pytest.mark.parametrize(
    ("modifier", "size", "outcome", "bids", "asks"),
    [
        ("cancel_oldest", 100, "old canceled 300 aiq", "new 100@10.00", ""),
        ("cancel_newest", 500, "new canceled 500 aiq", "", "old 300@10.00"),
        ("cancel_both", 100, BOTH.format(100), "", ""),
        ("cancel_smallest", 299, "new canceled 299 aiq", "", "old 300@10.00"),
        ("cancel_smallest", 300, BOTH.format(300), "", ""),
        ("cancel_smallest", 301, "old canceled 300 aiq", "new 301@10.00", ""),
        ("decrement_larger", 300, BOTH.format(300), "", ""),
        (
            "decrement_larger",
            340,
            "old canceled 300 aiq, new restated 40@10.00",
            "new 40@10.00",
            "",
        ),
    ],
)
def test_the_newer_orders_modifier_decides(modifier, size, outcome, bids, asks):
    older = "cancel_newest" if modifier == "cancel_both" else "cancel_both"
    tell(f"""
        old sells 300 at 10.00 mine aiq={older}
        new buys {size} at 10.00 mine aiq={modifier} => {outcome}
        bids => {bids}
        asks => {asks}
    """)


@pytest.mark.parametrize(
    ("older", "override", "fate"),
    [
        ("aiq=decrement_larger", "false", "restated 180@10.00"),
        ("aiq=cancel_oldest", "false", "canceled 300 aiq"),
        ("aiq=cancel_smallest", "true", "restated 180@10.00"),
        ("routable", "true", "canceled 300 aiq"),
    ],
)
def test_a_smaller_newer_order_decrements_only_where_it_may(older, override, fate):
    tell(f"""
        user me dlo_override={override}
        old sells 300 at 10.00 mine {older}
        new buys 120 at 10.00 mine aiq=decrement_larger => old {fate}, new canceled 120 aiq
    """)


def test_the_standing_instruction_is_the_newer_users():
    tell("""
        user u firm=F dlo_override=true
        user v firm=F
        a sells 300 at 10.00 user=u aiq_group=G
        b buys 100 at 10.00 user=v aiq_group=G aiq=decrement_larger => a canceled 300 aiq,
            b canceled 100 aiq
        c sells 300 at 10.00 user=v aiq_group=G
        d buys 100 at 10.00 user=u aiq_group=G aiq=decrement_larger => c restated 200@10.00,
            d canceled 100 aiq
    """)


def test_a_group_needs_one_firm_and_one_name_on_both_orders():
    tell("""
        a sells 900 at 10.00 mine
        b buys 100 at 10.00 user=stranger aiq_group=G => b takes a 100@10.00
        c buys 100 at 10.00 user=me aiq_group=H => c takes a 100@10.00
        d buys 100 at 10.00 user=me => d takes a 100@10.00
        user colleague firm=me
        e buys 100 at 10.00 user=colleague aiq_group=G => a canceled 600 aiq
    """)


def test_it_acts_only_where_the_two_would_have_traded():
    tell("""
        first sells 100 at 10.00
        a sells 100 at 10.00 mine
        big sells 900 at 9.99 hidden min_qty=900 mine
        b buys 100 at 10.00 mine aiq=cancel_both => b takes first 100@10.00
    """)


def test_sizes_are_what_is_open_reserve_included():
    tell("""
        first sells 200 at 9.99
        r sells 500 at 10.00 max_floor=100 mine aiq=decrement_larger
        other sells 100 at 10.00
        b buys 600 at 10.00 mine aiq=decrement_larger => b takes first 200@9.99,
            r restated 100@10.00, b canceled 400 aiq
        asks => r 100@10.00, other 100@10.00
    """)


def test_a_decremented_order_trades_on():
    tell("""
        a sells 100 at 10.00 mine
        other sells 500 at 10.01
        b buys 250 at 10.01 mine aiq=decrement_larger => a canceled 100 aiq,
            b restated 150@10.01, b takes other 150@10.01
    """)


@pytest.mark.parametrize("terms", ["fok", "ioc min_qty=200"])
def test_an_all_or_nothing_order_that_fails_leaves_its_group_alone(terms):
    tell(f"""
        a sells 100 at 10.00 mine
        b sells 150 at 10.00
        x buys 200 at 10.00 mine {terms} => x canceled 200 unfilled
        c sells 50 at 10.00
        y buys 200 at 10.00 mine {terms} => a canceled 100 aiq, y takes b 150@10.00,
            y takes c 50@10.00
    """)


def test_it_stops_discretion_too():
    tell("""
        away 9.90 10.10
        d buys 100 discretionary_peg mine
        s sells 100 at 9.95 mine aiq=cancel_newest => s canceled 100 aiq
    """)


def test_on_recheck_the_resting_order_may_be_the_newer():
    tell("""
        away 9.90 10.10
        flag instability bid on
        d buys 100 discretionary_peg mine aiq=cancel_newest
        o sells 50 at 9.95 mine aiq=cancel_oldest
        flag instability bid off => d canceled 100 aiq
    """)


def test_a_sliding_order_that_moves_is_the_newer():
    tell("""
        away 9.90 10.00
        b buys 100 at 10.05 mine aiq=cancel_oldest
        o sells 50 at 10.03 mine aiq=cancel_both
        away 9.90 10.10 => o canceled 50 aiq
    """)


def test_a_routable_order_cannot_decrement():
    tell("b buys 100 at 10.00 mine routable aiq=decrement_larger => b rejected bad_aiq")

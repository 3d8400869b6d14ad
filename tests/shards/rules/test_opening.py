"""The opening match, 11.231."""

import pytest

from tests.shards.rules import story


def tell(lines):
    story.tell("clock 09:00:00\n" + lines.strip())


def tell_one_way(lines):
    story.tell_one_way("clock 09:00:00\n" + lines.strip())


def test_the_price_trades_the_most_shares():
    tell("""
        symbol prev_close=9.90
        away 9.90 10.10
        a buys 100 at 10.08
        b buys 400 at 10.03
        x sells 100 at 9.92
        y sells 400 at 10.03
        clock 09:30:00 => a meets x 100@10.03, b meets y 400@10.03
    """)


def test_it_is_not_below_the_best_unfilled_buy():
    tell("""
        symbol prev_close=9.92
        away 9.90 10.10
        a buys 100 at 10.08
        b buys 100 at 10.02
        x sells 100 at 9.92
        clock 09:30:00 => a meets x 100@10.02
        bids => b 100@10.02
    """)


def test_with_a_buy_unfilled_above_every_price_it_is_the_highest():
    tell("""
        symbol prev_close=9.95
        away 9.90 10.10
        a buys 300 at 10.50
        x sells 100 at 9.92
        clock 09:30:00 => a meets x 100@10.10
        bids => a 200@10.09
    """)


@pytest.mark.parametrize(
    ("reference", "price"),
    [
        ("sale 10.03", "10.03"),
        ("symbol prev_close=9.97", "9.97"),
        ("sale 9.50", "9.94"),
        ("clock 09:10:00", "10.005"),
    ],
)
def test_it_is_then_the_nearest_to_the_reference(reference, price):
    tell(f"""
        {reference}
        away 9.91 10.10
        a buys 100 at 10.07
        x sells 100 at 9.94
        clock 09:30:00 => a meets x 100@{price}
    """)


@pytest.mark.parametrize(("reference", "price"), [("sale 9.965", "9.96"), ("user u", "9.94")])
def test_on_a_tie_it_is_the_lower(reference, price):
    tell_one_way(f"""
        {reference}
        a buys 100 at 10.07
        x sells 100 at 9.94
        clock 09:30:00 => a meets x 100@{price}
    """)


def test_it_stays_inside_the_bands():
    tell("""
        sale 10.05
        away 9.90 10.10
        status upper_band=10.01
        a buys 100 at 10.07
        x sells 100 at 9.94
        clock 09:30:00 => a meets x 100@10.01
    """)


def test_allocation_is_by_price_display_and_time_across_queued_and_resting_orders():
    tell("""
        away 9.90 10.10
        a buys 100 at 10.00 hidden
        b buys 100 at 10.00 sys
        c buys 100 at 10.00 gtx
        d buys 100 at 10.01 hidden sys
        x sells 350 at 10.00
        clock 09:30:00 => d meets x 100@10.00, b meets x 100@10.00, c meets x 100@10.00,
            a meets x 50@10.00
    """)


def test_a_queued_reserve_order_ranks_in_two_parts():
    tell("""
        r buys 500 at 10.00 max_floor=100
        b buys 100 at 10.00
        x sells 250 at 10.00
        clock 09:30:00 => r meets x 100@10.00, b meets x 100@10.00, r meets x 50@10.00
    """)


def test_resting_orders_rank_at_the_offer_or_where_they_have_slid():
    tell("""
        away 9.90 10.10
        slid buys 100 at 10.50 sys
        held buys 100 at 10.40 sys hidden
        queued buys 100 at 10.11
        x sells 300 at 10.10
        clock 09:30:00 => queued meets x 100@10.10, held meets x 100@10.10
        bids => slid 100@10.09
    """)


def test_pegs_rank_at_their_resting_price_and_then_use_discretion():
    tell("""
        away 9.90 10.10
        d buys 100 discretionary_peg
        p buys 100 primary_peg
        m buys 100 midpoint_peg
        x sells 300 at 9.96
        clock 09:30:00 => m meets x 100@9.96, d meets x 100@9.96
        asks => x 100@9.96
    """)


def test_discretion_alone_makes_no_match():
    tell("""
        away 9.90 10.10
        d buys 100 discretionary_peg
        x sells 100 at 9.96
        clock 09:30:00 => x takes d 100@9.96 discretion
    """)


def test_minimums_and_providers_stay_out_and_enter_afterwards():
    tell("""
        away 9.90 10.10
        p buys 100 midpoint_peg provider
        big buys 100 at 10.05 hidden min_qty=100
        a buys 100 at 10.00
        x sells 200 at 10.00
        clock 09:30:00 => a meets x 100@10.00, x takes big 100@10.05
    """)


def test_an_offset_peg_stays_out_while_the_market_is_locked():
    tell("""
        away 10.00 10.00
        o buys 100 offset_peg
        x sells 100 at 10.00
        clock 09:30:00
    """)


def test_a_restricted_short_sale_ranks_above_the_bid():
    tell_one_way("""
        sale 9.90
        away 9.90 10.10
        status short_restricted=true
        a buys 100 at 10.00
        x shorts 100 at 9.50
        clock 09:30:00 => a meets x 100@9.91
    """)


def test_one_group_may_trade_with_itself():
    tell("""
        a buys 100 at 10.00 mine
        x sells 100 at 10.00 mine
        clock 09:30:00 => a meets x 100@10.00
    """)


def test_with_the_away_quote_crossed_the_orders_just_enter_oldest_first():
    tell("""
        away 10.02 10.00
        a buys 100 at 9.99
        x sells 100 at 9.99
        clock 09:30:00 => x takes a 100@9.99
    """)


def test_a_queued_routable_order_routes_what_is_left():
    tell("""
        away 9.90 10.10
        a buys 300 at 10.10 routable
        x sells 100 at 10.10
        clock 09:30:00 => a meets x 100@10.10, a routed XCIS 200@10.10
    """)


@pytest.mark.parametrize(("terms", "first"), [("", "a"), ("routable", "b")])
def test_a_decrease_costs_only_a_routable_order_its_place_in_the_queue(terms, first):
    tell(f"""
        a buys 300 at 10.00 {terms}
        b buys 200 at 10.00
        replace a qty=200
        x sells 100 at 10.00
        clock 09:30:00 => {first} meets x 100@10.00
    """)


def test_a_symbol_halted_at_the_open_opens_when_it_resumes():
    tell("""
        a buys 100 at 10.00
        x sells 100 at 10.00
        status halted=true
        clock 09:45:00
        bids =>
        status halted=false => a meets x 100@10.00
    """)


@pytest.mark.parametrize(
    ("market", "price"),
    [
        ("away - -", "10.02"),
        ("away 10.04 -", "10.04"),
        ("away - 10.01", "10.01"),
        ("status lower_band=10.03", "10.03"),
    ],
)
def test_with_an_away_side_missing_the_price_is_the_reference(market, price):
    story.tell_one_way(f"""
        sale 10.025 @09:00:00
        {market}
        b buys 100 at 10.20
        s sells 100 at 10.00
        u sells 100 at 10.01
        clock 09:30:00 => b meets s 100@{price}
    """)

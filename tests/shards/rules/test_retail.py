"""The Retail Price Improvement Program, 11.232."""

import pytest

from tests.shards.rules.story import tell, tell_one_way

KINDS = ["midpoint_peg", "discretionary_peg"]


@pytest.mark.parametrize(
    "terms",
    [
        "at 10.00 ioc retail",
        "primary_peg ioc retail",
        "midpoint_peg retail",
        "midpoint_peg ioc provider",
        "discretionary_peg provider",
        "at 10.00 hidden provider",
    ],
)
def test_any_other_use_of_the_marks_is_rejected(terms):
    tell(f"x buys 100 {terms} => x rejected bad_retail")


@pytest.mark.parametrize("kind", KINDS)
def test_displayed_then_hidden_by_price_then_the_midpoint_by_time_then_discretion(kind):
    tell(f"""
        away 9.90 10.10
        d sells 10 discretionary_peg
        m sells 10 midpoint_peg
        p sells 10 midpoint_peg provider
        n sells 10 at 10.00 hidden
        h sells 10 at 9.96 hidden
        i sells 10 at 9.93 hidden
        o sells 10 at 10.00
        q sells 10 at 9.98
        far sells 10 at 10.01
        r buys 100 {kind} retail ioc => r takes q 10@9.98, r takes o 10@10.00, r takes i 10@9.93,
            r takes h 10@9.96, r takes m 10@10.00, r takes p 10@10.00, r takes n 10@10.00,
            r takes d 10@10.00 discretion, r canceled 20 unfilled
    """)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bid", ["10.00", "10.02"])
def test_it_takes_the_displayed_offer_in_a_lock_or_a_cross(kind, bid):
    tell(f"""
        s sells 100 at 10.00
        t sells 100 at 10.01
        away {bid} 10.10
        r buys 200 {kind} retail ioc => r takes s 100@10.00, r canceled 100 unfilled
    """)


def test_its_limit_and_fill_or_kill_hold():
    tell("""
        away 9.90 10.10
        p sells 100 midpoint_peg provider
        a buys 100 at 9.99 midpoint_peg retail ioc => a canceled 100 unfilled
        b buys 101 midpoint_peg retail fok => b canceled 101 unfilled
        c buys 100 midpoint_peg retail fok => c takes p 100@10.00
    """)


def test_a_provider_never_takes_and_others_pass_over_it():
    tell("""
        away 9.90 10.10
        h sells 100 at 9.95 hidden
        p buys 100 midpoint_peg provider
        q sells 100 midpoint_peg provider
        away 9.92 10.10
        cancel h => h canceled 100 user
        m buys 100 midpoint_peg
        s sells 200 market => s takes m 100@10.01, s canceled 100 unfilled
    """)


def test_the_identifier_needs_a_round_lot_at_the_midpoint():
    tell("""
        away 9.90 10.10
        m buys 500 midpoint_peg
        a buys 60 midpoint_peg provider
        low buys 500 at 9.99 midpoint_peg provider
        identifier =>
        b buys 40 at 10.00 midpoint_peg provider
        identifier => bid
        away 9.92 10.10
        identifier =>
        away 9.88 10.10
        c sells 100 midpoint_peg provider
        identifier => bid, ask
        away 9.99 9.99
        identifier =>
    """)


def test_the_identifier_needs_a_tenth_of_a_cent_of_improvement():
    tell_one_way("""
        away 0.5000 0.5019
        p buys 100 midpoint_peg provider
        identifier =>
        away 0.5000 0.5020
        identifier => bid
    """)

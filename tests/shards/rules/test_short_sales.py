"""The short sale price test, 11.190(h)(4)."""

from tests.shards.rules.story import tell_one_way


def restricted(story):
    tell_one_way("status short_restricted=true\n" + story.strip())


def test_only_a_restricted_short_sale_is_kept_off_the_bid():
    tell_one_way("""
        b buys 900 at 10.00
        free shorts 100 at 10.00 => free takes b 100@10.00
        early exempt 100 at 10.00 => early takes b 100@10.00
        status short_restricted=true
        s shorts 100 market => s canceled 100 unfilled
        i shorts 100 at 9.00 iso ioc => i canceled 100 unfilled
        long sells 100 at 10.00 => long takes b 100@10.00
        x exempt 100 at 10.00 => x takes b 100@10.00
    """)


def test_it_reaches_a_midpoint_that_is_inside_the_tick():
    restricted("""
        away 10.00 10.01
        m buys 100 midpoint_peg
        d buys 100 discretionary_peg
        s shorts 300 at 9.90 ioc => s takes m 100@10.005, s takes d 100@10.005 discretion,
            s canceled 100 unfilled
    """)


def test_it_reaches_one_tick_above_the_bid_in_a_wide_or_locked_market():
    restricted("""
        away 10.00 10.10
        d buys 100 discretionary_peg
        s shorts 100 at 9.90 ioc => s takes d 100@10.01 discretion
        away 10.00 10.00
        m buys 100 midpoint_peg
        t shorts 100 midpoint_peg
        asks => t (100)@10.01
    """)


def test_it_follows_the_bid_down_to_its_limit():
    restricted("""
        away 10.00 10.10
        s shorts 100 at 9.96
        h shorts 100 at 9.94 hidden
        asks => s 100@10.01, h (100)@10.01
        away 9.97 10.10
        asks => s 100@9.98, h (100)@9.98
        away 9.90 10.10
        asks => h (100)@9.94, s 100@9.96
    """)


def test_when_the_bid_rises_a_hidden_one_moves_and_a_displayed_one_may_trade():
    restricted("""
        away 10.00 10.10
        h shorts 100 at 10.02 hidden
        s shorts 100 at 10.02
        other sells 100 at 10.03 hidden
        away 10.02 10.10
        asks => s 100@10.02, other (100)@10.03, h (100)@10.03
        b buys 200 at 10.02 ioc => b takes s 100@10.02, b canceled 100 unfilled
    """)


def test_our_own_bid_counts():
    restricted("""
        away 9.90 10.10
        b buys 100 at 10.00
        s shorts 100 at 9.95
        asks => s 100@10.01
        cancel b => b canceled 100 user
        asks => s 100@9.95
    """)


def test_it_moves_forward_when_the_restriction_ends():
    restricted("""
        b buys 100 at 10.00
        s shorts 100 at 10.00
        status short_restricted=false => s takes b 100@10.00
    """)


def test_it_is_not_routed_to_the_bid():
    restricted("""
        away 10.00 10.10
        s shorts 100 at 9.90 routable ioc => s canceled 100 unfilled
    """)

"""The simulated router."""

from tests.shards.rules.story import tell, tell_one_way


def test_at_each_price_our_book_goes_first_and_then_the_largest_venue():
    tell("""
        away 9.90 10.02 venue=XPHL size=100
        away 9.90 10.02 venue=XCHI size=100
        away 9.90 10.02 venue=XZZZ size=200
        away 9.90 10.04 venue=XASE size=100
        away 9.90 10.06 venue=XCIS
        p sells 100 primary_peg
        a sells 100 at 10.04
        b buys 900 at 10.05 routable => b takes p 100@10.02 discretion, b routed XZZZ 200@10.02,
            b routed XCHI 100@10.02, b routed XPHL 100@10.02, b takes a 100@10.04,
            b routed XASE 100@10.04
        bids => b 200@10.05
    """)


def test_a_venue_stays_used_up_until_it_quotes_again():
    tell("""
        away 9.90 10.02 size=300
        a buys 100 market routable => a routed XCIS 100@10.02
        b buys 300 market routable => b routed XCIS 200@10.02, b canceled 100 unfilled
        away 9.90 10.02 size=300
        c buys 300 at 10.02 routable ioc => c routed XCIS 300@10.02
    """)


def test_an_odd_lot_left_at_a_venue_is_no_quote():
    tell("""
        away 9.90 10.02 size=150
        a buys 100 market routable => a routed XCIS 100@10.02
        b buys 100 at 10.03 routable
        bids => b 100@10.03
    """)


def test_the_signals_do_not_see_routing():
    tell(
        """
        away 10.00 10.01 venue=XNYS size=1000
        a sells 900 market routable => a routed XNYS 900@10.00
        away 9.50 10.50 venue=BATS
        """,
        signals="imbalance",
    )


def test_a_resting_or_replaced_order_is_not_routed():
    tell("""
        away 9.90 10.10
        b buys 100 at 10.00 routable
        away 9.90 10.00
        away 9.90 10.04
        replace b price=10.06
        bids => b 100@10.03
    """)


def test_the_router_stops_at_the_collar_and_the_band():
    tell("""
        sale 10.00
        away 9.90 11.01
        a buys 100 market routable => a canceled 100 unfilled
        away 9.90 10.20
        status upper_band=10.19
        b buys 100 market routable => b canceled 100 unfilled
    """)


def test_what_cannot_be_routed():
    tell("""
        a buys 100 at 10.00 routable fok => a rejected bad_routing
        b buys 100 midpoint_peg routable => b rejected bad_routing
    """)


def test_a_remainder_priced_ahead_of_its_price_group_keeps_its_place():
    tell("""
        away 10.00 10.02
        away 10.00 10.04 venue=XASE
        h buys 100 at 10.09 hidden
        r buys 400 at 10.03 hidden routable => r routed XCIS 300@10.02
        g buys 100 at 10.03 hidden
        bids => h (100)@10.04, r (100)@10.03, g (100)@10.03
        away 10.00 10.01
        bids => h (100)@10.01, r (100)@10.01, g (100)@10.01
    """)


def test_routing_does_not_extend_a_short_sales_effective_limit_at_an_off_tick_bid():
    tell_one_way("""
        status short_restricted=true
        away 9.995 10.00
        d buys 100 discretionary_peg
        s shorts 100 market => s canceled 100 unfilled
        r shorts 100 market routable => r canceled 100 unfilled
    """)

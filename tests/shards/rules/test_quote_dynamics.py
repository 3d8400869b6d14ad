"""What the rule text itself says of the two signals, 11.190(g). tests/signals has the rest."""

from tests.shards.rules import story


def tell_imbalance(lines):
    story.tell(lines, signals="imbalance")


def tell_instability(lines):
    story.tell(lines, signals="instability")


def test_exactly_the_eleven_signal_exchanges_count():
    for venue in "ARCX BATY BATS EDGA EDGX EPRL MEMX XBOS XNGS XNYS XPHL".split():  # noqa: SIM905
        tell_imbalance(f"away 9.99 10.00 venue={venue} ask_size=900 => bid on BS")
    for venue in ("XASE", "XCHI", "XCIS", "IEXG"):
        tell_imbalance(f"away 9.99 10.00 venue={venue} ask_size=900")


def test_a_determination_lasts_two_milliseconds_and_may_be_renewed_after_250_us():
    tell_instability("""
        away 9.95 10.05 venue=XNYS
        away 9.95 10.05 venue=EDGX
        away 9.94 10.05 venue=EDGX @10:00:01 => bid on DB3 DB4
        away 9.93 10.05 venue=EDGX @10:00:01.000249999
        away 9.92 10.05 venue=EDGX @10:00:01.000250 => bid on DB3 DB4
        away 9.92 10.05 venue=EDGX @10:00:01.000600
        clock 10:00:01.002249999
        clock 10:00:01.002250 => bid off
    """)


def test_both_sides_can_be_unstable_at_once():
    story.tell_one_way(
        """
        away 9.95 10.05 venue=XNYS
        away 9.95 10.05 venue=EDGX
        away 9.94 10.06 venue=EDGX => bid on DB3 DB4, ask on DO3 DO4
        """,
        signals="instability",
    )


def test_a_value_equal_to_its_threshold_is_not_enough():
    tell_instability("""
        away 9.95 10.05 venue=XNYS
        away 9.93 10.05 venue=XNYS
    """)


def test_there_are_no_signals_before_the_regular_session():
    tell_imbalance("away 9.99 10.00 venue=XNYS ask_size=900 @09:29:59")


def test_the_skew_threshold_depends_on_the_spread():
    """e to the 0.4 is 1.4918, and to the 0.7 is 2.01375."""
    tell_imbalance("away 9.99 10.00 venue=XNYS bid_size=10000 ask_size=14918")
    tell_imbalance("away 9.99 10.00 venue=XNYS bid_size=10000 ask_size=14919 => bid on BS")
    tell_imbalance("away 9.99 10.01 venue=XNYS bid_size=10000 ask_size=20137")
    tell_imbalance("away 9.99 10.01 venue=XNYS bid_size=10000 ask_size=20138 => bid on BS")


def test_flow_in_a_tight_market_must_pass_twenty_lots_within_ten_milliseconds():
    tell_imbalance("""
        away 9.99 10.00 venue=XNYS size=50000
        away 9.99 10.00 venue=XNYS size=50000 bid_size=49000 @10:00:01
        away 9.99 10.00 venue=XNYS bid_size=49000 ask_size=51000 @10:00:01.004
        away 9.99 10.00 venue=XNYS bid_size=48999 ask_size=51000 @10:00:01.005 => bid on OFI
        clock 10:00:01.009999999
        clock 10:00:01.010 => bid off
    """)


def test_any_flow_counts_for_a_tenth_of_a_second_in_a_wide_market():
    tell_imbalance("""
        away 9.99 10.01 venue=XNYS size=700
        away 9.99 10.01 venue=XNYS size=700 ask_size=701 @10:00:01 => bid on OFI
        clock 10:00:01.099999999
        clock 10:00:01.100 => bid off
    """)


def test_a_price_change_counts_the_whole_size():
    """The bid falls: less its old 700. It rises: plus its new 600. The sum is still under 0."""
    tell_imbalance("""
        away 9.95 10.05 venue=XNYS size=700
        away 9.94 10.05 venue=XNYS size=700 bid_size=900 @10:00:01 => bid on OFI
        away 9.95 10.05 venue=XNYS size=700 bid_size=600
        away 9.95 10.05 venue=XNYS size=700 => bid off
        away 9.95 10.05 venue=XNYS size=700 bid_size=701 => ask on OFI
    """)


def test_only_the_last_128_updates_count():
    idle = [f"away 9.00 11.00 venue=BATS size={200 + n} @10:00:01.01" for n in range(128)]
    tell_imbalance(
        "\n".join(
            [
                "away 9.95 10.05 venue=XNYS size=700",
                "away 9.95 10.05 venue=XNYS size=700 bid_size=699 @10:00:01 => bid on OFI",
                *idle[:-1],
                idle[-1] + " => bid off",
            ]
        )
    )


def test_a_best_quote_under_a_thousand_dollars_is_imbalanced_on_either_side():
    story.tell_one_way("away 5.00 5.01 venue=XNYS size=200", signals="imbalance")
    story.tell_one_way(
        "away 5.00 5.01 venue=XNYS size=199 => bid on MS, ask on MS", signals="imbalance"
    )

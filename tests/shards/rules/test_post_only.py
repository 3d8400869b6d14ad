"""Post Only, 11.190(b)(20), and Trade Now, 11.190(b)(21)."""

import pytest

from slackwater import events
from tests.shards.rules.story import tell, tell_one_way


@pytest.mark.parametrize(
    "terms",
    ["hidden", "ioc", "fok", "ioc iso", "routable", "midpoint_peg", "d_limit hidden"],
)
def test_it_is_a_displayed_order_that_rests(terms):
    tell(f"x buys 100 at 10.00 {terms} post_only => x rejected bad_post_only")


def test_under_a_dollar_it_takes_like_any_order():
    tell_one_way("""
        s sells 100 at 0.9999
        a buys 150 at 0.9999 post_only => a takes s 100@0.9999
        t sells 100 at 1.00
        b buys 100 at 1.00 post_only
        bids => a 50@0.9999, b 100@0.9999
    """)


def test_it_takes_only_a_cent_under_both_its_limit_and_the_offer():
    tell("""
        away 9.90 10.10
        h sells 100 at 10.03 hidden
        odd sells 50 at 10.04
        s sells 100 at 10.05
        b buys 300 at 10.08 post_only => b takes h 100@10.03, b takes odd 50@10.04
        bids => b 150@10.04
    """)


def test_discretion_meets_it_a_cent_under_its_limit():
    tell("""
        away 9.90 10.10
        d sells 100 discretionary_peg
        b buys 100 at 10.03 post_only => b takes d 100@10.02 discretion
    """)


def test_the_cent_holds_with_a_half_penny_tick():
    tell("""
        symbol half_penny=true
        near sells 10 at 10.035
        far sells 10 at 10.03
        b buys 100 at 10.04 post_only => b takes far 10@10.03
        bids => b 90@10.03
    """)


def test_a_remainder_that_would_lock_slides_or_is_canceled():
    tell("""
        away 9.90 10.10
        a buys 100 at 10.10 post_only=cancel => a canceled 100 post_only
        odd sells 1 at 10.05
        b buys 100 at 10.05 post_only=cancel => b canceled 100 post_only
        c buys 100 at 10.04 post_only=cancel
        d buys 100 at 10.05 post_only
        bids => c 100@10.04, d 100@10.04
        cancel odd => odd canceled 1 user
        bids => d 100@10.05, c 100@10.04
    """)


def test_trade_now_orders_take_it_at_its_price_and_others_are_passed_over():
    tell("""
        away 10.00 10.07
        m sells 100 midpoint_peg
        n sells 100 midpoint_peg trade_now
        big sells 900 at 10.04 hidden min_qty=900
        h sells 100 at 10.04 hidden
        b buys 200 at 10.04 post_only => n takes b 100@10.04 trade_now,
                                         h takes b 100@10.04 trade_now
        asks => m (100)@10.035, big (900)@10.04
    """)


def test_an_order_passed_over_moves_behind_it_and_may_recheck():
    tell("""
        away 10.00 10.10
        p sells 100 offset_peg offset=-0.06
        q sells 100 market_peg offset=0.04 trade_now
        b buys 300 at 10.04 post_only => q takes b 100@10.04 trade_now,
                                         p takes b 100@10.04 recheck
    """)


def test_trade_now_respects_anti_internalization():
    tell("""
        h sells 100 at 10.04 hidden mine
        b buys 100 at 10.04 post_only mine => h canceled 100 aiq
    """)


@pytest.mark.parametrize("kind", ["primary_peg", "discretionary_peg", "market"])
def test_not_every_kind_may_ask_for_trade_now(kind):
    tell(f"x buys 100 {kind} trade_now => x rejected bad_trade_now")


def test_a_forward_move_and_a_replace_repeat_the_steps():
    tell("""
        away 9.90 10.02
        h sells 100 at 10.04 hidden
        s sells 100 at 10.06
        b buys 300 at 10.04 post_only
        away 9.90 10.10 => h takes b 100@10.04 trade_now
        replace b price=10.06
        bids => b 200@10.05
    """)


def test_a_refill_repeats_the_steps_and_the_reserve_never_takes():
    tell("""
        away 9.90 10.10
        s sells 100 at 10.04
        b buys 300 at 10.06 post_only max_floor=100
        x sells 100 at 10.03 => x takes b 100@10.03
        bids => b 100@10.03, b (100)@10.03
        cancel b => b canceled 200 user
        c buys 300 at 10.02 post_only=cancel max_floor=100
        away 9.90 10.02
        y sells 100 at 10.02 => y takes c 100@10.02, c canceled 200 post_only
    """)


def test_the_opening_match_ignores_the_mark():
    stage = tell_one_way("""
        away 9.90 10.10 @09:00:00
        b buys 100 at 10.00 post_only=cancel
        s sells 100 at 10.00 post_only=cancel
        clock 09:30:00 => b meets s 100@10.00
    """)
    assert not stage.all(events.Trade)[0].buy_code


def test_its_trades_carry_their_fee_codes():
    stage = tell_one_way("""
        g sells 100 at 10.03 hidden
        h sells 100 at 10.04 hidden
        b buys 200 at 10.04 post_only => b takes g 100@10.03, h takes b 100@10.04 trade_now
    """)
    codes = [(trade.buy_code, trade.sell_code) for trade in stage.all(events.Trade)]
    assert codes == [("TIY", "MI"), ("ML", "TLW")]

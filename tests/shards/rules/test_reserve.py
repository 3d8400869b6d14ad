"""Reserve orders, 11.190(b)(2)."""

import pytest

from tests.shards.rules.story import Stage, tell, tell_one_way


def test_it_enters_whole_and_rests_in_two_parts():
    tell("""
        away 9.90 10.05
        s sells 350 at 10.03
        r buys 1000 at 10.08 max_floor=100 => r takes s 350@10.03
        bids => r (550)@10.05, r 100@10.04
        t sells 600 at 10.00 => t takes r 550@10.05, t takes r 50@10.04
        bids => r 50@10.04
    """)


def test_the_parts_trade_as_two_orders_and_the_refill_comes_after():
    tell("""
        h buys 100 at 10.00 hidden
        r buys 900 at 10.00 max_floor=200
        a buys 100 at 10.00
        s sells 450 at 10.00 => s takes r 200@10.00, s takes a 100@10.00, s takes h 100@10.00,
            s takes r 50@10.00
        bids => r 200@10.00, r (450)@10.00
    """)


def test_it_refills_only_under_a_round_lot_and_its_reserve_keeps_its_place():
    tell("""
        r buys 900 at 10.00 max_floor=250
        a buys 100 at 10.00
        h buys 100 at 10.00 hidden
        s sells 150 at 10.00 => s takes r 150@10.00
        bids => r 100@10.00, a 100@10.00, r (650)@10.00, h (100)@10.00
        t sells 1 at 10.00 => t takes r 1@10.00
        bids => a 100@10.00, r 250@10.00, r (499)@10.00, h (100)@10.00
    """)


def test_an_odd_lot_floor_refills_only_at_zero():
    tell("""
        r buys 70 at 10.00 max_floor=30
        s sells 29 at 10.00 => s takes r 29@10.00
        bids => r 1@10.00, r (40)@10.00
        t sells 1 at 10.00 => t takes r 1@10.00
        bids => r 30@10.00, r (10)@10.00
    """)


def test_the_last_refill_shows_all_that_is_left_and_an_odd_lot_then_keeps_its_place():
    tell("""
        r buys 330 at 10.00 max_floor=200
        s sells 180 at 10.00 => s takes r 180@10.00
        a buys 100 at 10.00
        bids => r 150@10.00, a 100@10.00
        t sells 140 at 10.00 => t takes r 140@10.00
        bids => r 10@10.00, a 100@10.00
    """)


def test_a_refill_is_priced_like_a_new_order():
    tell("""
        away 9.90 10.10
        r buys 500 at 10.05 max_floor=100
        away 9.90 10.05
        s sells 100 at 10.05 ioc => s takes r 100@10.05
        bids => r (300)@10.05, r 100@10.04
    """)


def test_a_refill_that_would_cross_a_displayed_order_trades_first():
    tell_one_way("""
        away 9.90 10.10
        status short_restricted=true
        b buys 100 at 10.00
        o buys 30 at 9.98
        r shorts 500 at 9.95 max_floor=100
        replace b price=10.01 => b takes r 100@10.01, r takes o 30@9.98
        asks => r 100@9.95, r (270)@9.95
    """)


def test_a_decrease_comes_off_the_reserve_first():
    tell("""
        r buys 900 at 10.00 max_floor=200
        a buys 100 at 10.00
        replace r qty=260
        bids => r 200@10.00, a 100@10.00, r (60)@10.00
        replace r qty=60
        bids => r 60@10.00, a 100@10.00
    """)


def test_it_must_be_able_to_rest_and_its_range_lies_under_its_floor():
    tell("""
        a buys 500 at 10.00 max_floor=100 ioc => a rejected bad_reserve
        b buys 500 at 10.00 max_floor=100 fok => b rejected bad_reserve
        c buys 500 at 10.00 max_floor=100 display_range=100 => c rejected bad_reserve
        d buys 500 at 10.00 max_floor=500
        bids => d 500@10.00
    """)


def displays(floor, spread, seed):
    stage = Stage()
    stage.play(f"settings seed={seed}")
    stage.play(f"r buys 900000 at 10.00 max_floor={floor} display_range={spread}")
    sizes = []
    for index in range(150):
        sizes.append(int(stage.play("bids").split()[1].partition("@")[0]))
        stage.play(f"s{index} sells {sizes[-1]} at 10.00")
    return sizes


@pytest.mark.parametrize(
    ("floor", "spread", "sizes"),
    [(500, 250, {300, 400, 500, 600, 700}), (20, 2, {18, 19, 20, 21, 22}), (250, 100, {200, 300})],
)
def test_a_random_display_is_a_seeded_draw_within_its_range(floor, spread, sizes):
    drawn = displays(floor, spread, seed=1)
    assert set(drawn) == sizes
    assert min(map(drawn.count, sizes)) >= 15  # of 30 expected, with a deviation of 5
    assert drawn == displays(floor, spread, seed=1) != displays(floor, spread, seed=2)

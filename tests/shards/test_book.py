"""The book's structures, each by itself."""

from collections import Counter
from functools import partial
from random import Random

import pytest
from msgspec import msgpack

from slackwater.records.names import pack_names
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter
from slackwater.shards.book.context import Expiries
from slackwater.shards.book.displayed import BLOCK_LEVELS, Ladder
from slackwater.shards.book.hidden import HiddenOrders
from slackwater.shards.book.instructions import DAY, InstructionsReader
from slackwater.shards.book.open_orders import LEAST_UPKEEP, OpenOrders, Owners
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, OpenOrder
from slackwater.shards.book.priority import PriorityIterator
from slackwater.shards.book.randomness import RandomGenerator
from slackwater.shards.book.time_queue import TimeQueue
from slackwater.shards.book.tree import Filter, Node, Tally, Tree
from slackwater.times import NEVER
from tests.shards.rules.story import Stage


def order(entry_seq, limit=NO_LIMIT, user="u", id=None):
    made = OpenOrder(pack_names("ABC", user, id or str(entry_seq)), BUY, limit, 100, DAY)
    made.entry_seq = entry_seq
    return made


def test_a_ladder_keeps_price_and_time_priority():
    ladder = Ladder(False)
    orders = [order(entry_seq, price) for entry_seq, price in enumerate([5, 7, 5, 6, 7])]
    for each in orders:
        ladder.add(each, each.limit, 40, each.entry_seq)
    assert [each.id for each in ladder.above(ABSENT)] == ["1", "4", "3", "0", "2"]
    assert (ladder.best, ladder.protected_price(100), ladder.protected_size(100)) == (7, 6, 100)
    ladder.shrink(orders[1], 30)
    ladder.remove(orders[3])
    assert [each.id for each in ladder.above(ABSENT)] == ["1", "4", "0", "2"]
    assert (ladder.protected_price(100), ladder.protected_price(1_000)) == (5, ABSENT)
    for each in orders:
        ladder.remove(each)
    assert (ladder.levels, ladder.best) == ([], ABSENT)


def test_a_deep_ladder_keeps_its_levels_in_order_and_counts_their_shares():
    rng, ladder, resting = Random(0), Ladder(False), []
    for step in range(12 * BLOCK_LEVELS):
        if step < 7 * BLOCK_LEVELS or not resting:
            resting.append(order(step, rng.randrange(-9000, 9000)))
            ladder.add(resting[-1], resting[-1].limit, 100, step)
        else:
            resting.sort(key=lambda each: each.limit)
            ladder.remove(resting.pop(rng.choice((0, -1, len(resting) // 2))))
        if step % 40 == 0:
            price = rng.choice((rng.choice(resting).limit, ladder.best - 20))
            better = [each for each in resting if each.limit >= price]
            assert ladder.shares_from(price) == 100 * len(better)
            better.sort(key=lambda each: (-each.limit, each.entry_seq))
            assert ladder.above(price - 1) == better


def test_a_tree_answers_as_a_sorted_list_would_and_stays_balanced():
    rng, tree, nodes = Random(0), Tree(), []
    for step in range(900):
        if rng.random() < 0.7 or not nodes:
            node = Node(order(step), step // 9 + rng.randrange(9), rng.randrange(20))
            node.shares, node.threshold = rng.randrange(1, 50), rng.randrange(50)
            nodes.append(node)
            tree.add(node)
        else:
            node = nodes.pop(rng.randrange(len(nodes)))
            tree.discard(node.price, node.seq, node.entry_seq)
        wanted, tally = Filter(rng.randrange(step // 9 + 9)), Tally()
        lower = [node.price for node in nodes if node.price < wanted.least_price]
        assert tree.top_below(wanted.least_price) == max(lower, default=ABSENT)
        wanted.cap_amounts(rng.randrange(50), 0)
        nodes.sort(key=lambda node: (-node.price, node.seq, node.entry_seq))
        priced = [node for node in nodes if node.price >= wanted.least_price]
        found = [node for node in priced if node.threshold <= wanted.amount]
        oldest = min(found, key=lambda node: (node.seq, node.entry_seq), default=None)
        tree.tally(wanted.least_price, tally)
        assert tree.matching(wanted) == found
        assert tree.first(wanted, NO_LIMIT, None) is next(iter(found), None)
        assert tree.oldest(wanted, ABSENT, None, None) is oldest
        assert tally.total == sum(node.shares for node in priced)
    assert tree.root.height <= 1.45 * len(nodes).bit_length()


def in_priority(hidden, least_limit=ABSENT):
    iterator = PriorityIterator(True)
    for group in hidden.groups:
        iterator.include(group, Filter(least_limit))
    return [
        (cursor.order.id, cursor.price, cursor.priority_seq) for cursor in iter(iterator.next, None)
    ]


def test_a_price_group_gives_new_priority_only_to_the_orders_that_move():
    hidden = HiddenOrders()
    for entry_seq, limit in enumerate([10, NO_LIMIT, 12, 9], 1):
        hidden.add(order(entry_seq, limit), limit, 10, entry_seq, entry_seq)
    assert in_priority(hidden) == [("1", 10, 1), ("2", 10, 2), ("3", 10, 3), ("4", 9, 4)]
    (group,) = hidden.groups
    group.move(13, 20)
    assert in_priority(hidden) == [("2", 13, 20), ("3", 12, 20), ("1", 10, 1), ("4", 9, 4)]
    group.move(9, 21)
    assert in_priority(hidden) == [("4", 9, 4), ("1", 9, 21), ("2", 9, 21), ("3", 9, 21)]
    assert in_priority(hidden, least_limit=11) == [("2", 9, 21), ("3", 9, 21)]


def test_orders_that_joined_out_of_turn_rank_by_entry_once_they_move():
    hidden = HiddenOrders()
    hidden.add(order(2), NO_LIMIT, 10, 5, 5)
    hidden.add(order(1), NO_LIMIT, 10, 6, 6)
    assert in_priority(hidden) == [("2", 10, 5), ("1", 10, 6)]
    hidden.groups[0].move(11, 7)
    assert in_priority(hidden) == [("1", 11, 7), ("2", 11, 7)]


def test_a_quote_change_writes_to_no_peg():
    stage = Stage()
    stage.play("away 10.00 10.10")
    for number in range(40):
        stage.play(f"p{number} buys 100 at 10.0{number % 10} midpoint_peg")
    book = stage.exchange.engine.books["ABC"]

    def fields():
        return [(o.hidden_priority_seq, o.queue) for o in book.orders.oldest_first()]

    before, prices = fields(), stage.play("bids")
    stage.play("away 10.00 10.04")
    assert stage.play("bids") != prices
    assert fields() == before


def test_users_may_share_an_id_and_each_has_its_own_limit():
    orders = OpenOrders("ABC", Owners())
    ann, bob, other = (
        order(1, user="ann", id="x"),
        order(2, user="bob", id="x"),
        order(3, user="bob"),
    )
    for each in (ann, bob, other):
        orders.add(each)
    assert [orders.find(user, "x") for user in ("ann", "bob", "cy")] == [ann, bob, None]
    assert [orders.is_full(each, 2) for each in (ann, bob)] == [False, True]
    orders.remove(ann)
    assert [orders.find(user, "x") for user in ("ann", "bob")] == [None, bob]
    orders.remove(bob)
    assert (orders.all(), orders.is_full(bob, 2), orders.is_full(bob, 1)) == (
        [other],
        False,
        True,
    )


def test_the_index_by_user_is_kept_up_and_then_dropped():
    owners = Owners()
    abc, xyz = OpenOrders("ABC", owners), OpenOrders("XYZ", owners)
    owners.symbols += [abc, xyz]
    first, second = order(1, user="ann"), order(2, user="ann")
    abc.add(first)
    assert (owners.orders_of("ann"), owners.orders_of("bob")) == ({"ABC": [first]}, {})
    xyz.add(second)
    abc.remove(first)
    assert owners.upkeep
    assert owners.orders_of("ann") == {"XYZ": [second]}
    for _ in range(LEAST_UPKEEP):
        abc.add(first)
        abc.remove(first)
    assert not owners.upkeep
    assert owners.orders_of("ann") == {"XYZ": [second]}


def test_expiries_come_by_time_and_skip_closed_orders():
    expiries = Expiries()
    orders = [order(entry_seq) for entry_seq in range(3)]
    for each, expires_ns in zip(orders, (30, 10, 20), strict=True):
        each.expires_ns = expires_ns
        expiries.add(each)
    orders[2].leaves_qty = 0
    assert (expiries.next_ns, expiries.take(20)) == (10, {"ABC": [orders[1]]})
    assert (expiries.take(30), expiries.next_ns) == ({"ABC": [orders[0]]}, NEVER)


def test_a_time_queue_gives_the_soonest_and_on_a_tie_the_first_added():
    rng, queue, waiting = Random(0), TimeQueue(), []
    for step in range(2000):
        if waiting and rng.random() < (0.4 if step < 1000 else 0.7):
            waiting.sort()
            assert queue.take() == waiting.pop(0)
        else:
            waiting.append((rng.randrange(30), step))
            queue.add(waiting[-1][0], waiting[-1])
        assert (queue.count, queue.next_ns) == (len(waiting), min(waiting, default=[NEVER])[0])


def said_by(reader, *fields):
    """The kind, minimum and expiry of an order whose tail has these keys and values."""
    out = RecordWriter()
    out.order(0, pack_names("ABC", "u", "1"), 0, 100, 10_000, 0)
    out.add_tail(0, bytes([0x80 + len(fields) // 2]) + b"".join(map(msgpack.encode, fields)))
    record = RecordReader(out.take())
    record.next()
    instructions, expires_ns = reader.read(record)
    return instructions.kind_name, instructions.minimum, expires_ns


@pytest.mark.parametrize("start_ns", [1, 70_000, 1_700_000_000_000_000_000])
def test_tails_that_differ_only_in_their_expiry_each_give_their_own(start_ns):
    said = partial(said_by, InstructionsReader())
    for ns in (start_ns, start_ns + 1, start_ns):
        assert said("expires", ns) == ("limit", 0, ns)
        for kind, least in (("d_limit", 2), ("midpoint_peg", 2), ("d_limit", 3)):
            assert said("kind", kind, "expires", ns, "min_qty", least) == (kind, least, ns)
            assert said("min_qty", least, "expires", ns, "kind", kind) == (kind, least, ns)
            assert said("kind", kind, "min_qty", least) == (kind, least, 0)
        assert said("expires", ns, "expires", start_ns) == ("limit", 0, start_ns)


def test_the_random_generator_is_minstd():
    """The check value of C++'s `minstd_rand`: from 1, the 10,000th state is 399268537."""
    random = RandomGenerator(0, "ABC")
    random.state = 1
    draws = Counter(random.draw(5) for _ in range(10_000))
    assert random.state == 399_268_537
    assert sorted(draws) == [0, 1, 2, 3, 4]
    assert all(1_850 < count < 2_150 for count in draws.values())
    assert (
        len({RandomGenerator(seed, symbol).state for seed in (0, 1) for symbol in ("A", "B")}) == 4
    )


def test_a_broken_invariant_stops_the_book():
    stage = Stage()
    stage.play("a buys 100 at 10.00")
    stage.play("s sells 100 at 10.01")
    book = stage.exchange.engine.books["ABC"]
    buy, sell = book.orders.oldest_first()
    with pytest.raises(AssertionError, match="shares that it did not have"):
        book.reduce(buy, 101, True)
    with pytest.raises(AssertionError, match="displayed twice"):
        book.bids.displayed.add(buy, buy.limit, 100, 9)
    with pytest.raises(AssertionError, match="passed an order's limit"):
        book.report_trade(buy, sell, buy.limit, 100, 0, False)

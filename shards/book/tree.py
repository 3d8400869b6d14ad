"""A balanced (AVL) tree of orders, which finds those that matter without reading the others.

Nodes are sorted by price, highest first, and then by time. Each knows the oldest time, the lowest
thresholds and the sizes in its subtree, so a search skips every subtree that a Filter rules out.
"""
# Compiled with mypyc.

from __future__ import annotations

from typing import Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder

UNREACHABLE: Final[i64] = 2 * NO_LIMIT  # a threshold that no filter admits


@mypyc_attr(acyclic=True, free_list_len=1)
class Node:
    """An order under the key (`price`, `seq`, `entry_seq`), with what a search asks about it.

    The order is of interest once some amount reaches its threshold. There are two kinds of amount,
    so there are two thresholds, and meeting either is enough. For a non-displayed order,
    `threshold` is a composite minimum, and `other_threshold` one that each fill must meet.
    """

    def __init__(self, order: OpenOrder, price: i64, seq: i64) -> None:
        self.order = order
        self.price = price
        self.seq = seq
        self.entry_seq = order.entry_seq
        self.threshold: i64 = 0
        self.other_threshold = UNREACHABLE
        self.shares: i64 = 0
        self.left: Node | None = None
        self.right: Node | None = None
        # The rest describe the subtree.
        self.height: i64 = 1
        self.oldest_seq: i64 = 0
        self.oldest_entry_seq: i64 = 0
        self.least_threshold: i64 = 0
        self.least_other_threshold: i64 = 0
        self.largest: i64 = 0
        self.total: i64 = 0

    def follows(self, price: i64, seq: i64, entry_seq: i64) -> bool:
        """True if this node comes after that key."""
        if self.price != price:
            return self.price < price
        return _is_earlier(seq, entry_seq, self.seq, self.entry_seq)

    def is_after(self, other: Node) -> bool:
        return self.follows(other.price, other.seq, other.entry_seq)

    def refresh(self) -> None:
        """Works out the subtree's figures from those of the children."""
        self.height = 1
        self.oldest_seq = self.seq
        self.oldest_entry_seq = self.entry_seq
        self.least_threshold = self.threshold
        self.least_other_threshold = self.other_threshold
        self.largest = self.total = self.shares
        if self.left is not None:
            self._absorb(self.left)
        if self.right is not None:
            self._absorb(self.right)

    def _absorb(self, child: Node) -> None:
        self.height = max(self.height, child.height + 1)
        if child.has_older(self.oldest_seq, self.oldest_entry_seq):
            self.oldest_seq = child.oldest_seq
            self.oldest_entry_seq = child.oldest_entry_seq
        self.least_threshold = min(self.least_threshold, child.least_threshold)
        self.least_other_threshold = min(self.least_other_threshold, child.least_other_threshold)
        self.largest = max(self.largest, child.largest)
        self.total += child.total

    def has_older(self, seq: i64, entry_seq: i64) -> bool:
        """True if the subtree holds a node that is older than this time."""
        return _is_earlier(self.oldest_seq, self.oldest_entry_seq, seq, entry_seq)


def _is_earlier(seq: i64, entry_seq: i64, other_seq: i64, other_entry_seq: i64) -> bool:
    return seq < other_seq or (seq == other_seq and entry_seq < other_entry_seq)


@mypyc_attr(acyclic=True, free_list_len=1)
class Filter:
    """Which nodes a search wants. It may be narrowed between one search and the next."""

    def __init__(self, least_price: i64) -> None:
        self.least_price = least_price
        self.most_price = UNREACHABLE
        self.amount = NO_LIMIT  # to meet a node's `threshold`
        self.other_amount = NO_LIMIT
        self.least_shares: i64 = 0
        self.barred_shares: i64 = -1  # a node of up to this size is wanted only with a
        self.barred_threshold: i64 = 0  # `threshold` under this, or for its `other_threshold`

    def cap_amounts(self, amount: i64, other_amount: i64) -> None:
        self.amount = min(self.amount, amount)
        self.other_amount = min(self.other_amount, other_amount)

    def close(self) -> None:
        """Rules out every node."""
        self.most_price = ABSENT

    def admits(self, node: Node) -> bool:
        """True if a node is wanted, its price aside."""
        return self._admits(node.threshold, node.other_threshold, node.shares)

    def may_admit_under(self, node: Node) -> bool:
        """False only if no node of this subtree is wanted."""
        return self._admits(node.least_threshold, node.least_other_threshold, node.largest)

    def _admits(self, threshold: i64, other_threshold: i64, largest: i64) -> bool:
        if largest < self.least_shares:
            return False
        barred = largest <= self.barred_shares and threshold >= self.barred_threshold
        return (threshold <= self.amount and not barred) or other_threshold <= self.other_amount


@mypyc_attr(acyclic=True, free_list_len=1)
class Tally:
    """The sizes and the lowest threshold of some nodes."""

    def __init__(self) -> None:
        self.total: i64 = 0
        self.largest: i64 = 0
        self.least_threshold = UNREACHABLE

    def add(self, total: i64, largest: i64, threshold: i64) -> None:
        self.total += total
        self.largest = max(self.largest, largest)
        self.least_threshold = min(self.least_threshold, threshold)


class Tree:
    """A set of nodes with distinct keys."""

    def __init__(self) -> None:
        self.root: Node | None = None

    def add(self, node: Node) -> None:
        node.left = node.right = None
        self.root = _with(self.root, node)

    def discard(self, price: i64, seq: i64, entry_seq: i64) -> None:
        """Removes the node with this key, if there is one."""
        self.root = _without(self.root, price, seq, entry_seq)

    def top(self) -> i64:
        """Returns the highest price, or ABSENT."""
        price = ABSENT
        node = self.root
        while node is not None:
            price = node.price
            node = node.left
        return price

    def top_below(self, price: i64) -> i64:
        """Returns the highest price that is below this one, or ABSENT."""
        top = ABSENT
        node = self.root
        while node is not None:
            if node.price < price:
                top = node.price
                node = node.left
            else:
                node = node.right
        return top

    def last(self) -> Node | None:
        node = self.root
        while node is not None and node.right is not None:
            node = node.right
        return node

    def first(self, wanted: Filter, most_price: i64, after: Node | None) -> Node | None:
        """Returns the first wanted node that comes after another, and is not above a price."""
        return _first(self.root, wanted, min(most_price, wanted.most_price), after)

    def oldest(
        self, wanted: Filter, least_price: i64, after: Node | None, before: Node | None
    ) -> Node | None:
        """Returns the oldest wanted node that lies between two others, and is not below a price."""
        least_price = max(least_price, wanted.least_price)
        return _oldest(self.root, wanted, least_price, after, before, None)

    def matching(self, wanted: Filter) -> list[Node]:
        """Returns every wanted node, in order."""
        nodes: list[Node] = []
        _collect(self.root, wanted, nodes)
        return nodes

    def tally(self, least_price: i64, into: Tally) -> None:
        """Counts the nodes at or above a price."""
        node = self.root
        while node is not None:
            if node.price < least_price:
                node = node.left
                continue
            into.add(node.shares, node.shares, min(node.threshold, node.other_threshold))
            left = node.left
            if left is not None:
                threshold = min(left.least_threshold, left.least_other_threshold)
                into.add(left.total, left.largest, threshold)
            node = node.right


def _first(node: Node | None, wanted: Filter, most_price: i64, after: Node | None) -> Node | None:
    while node is not None and wanted.may_admit_under(node):
        if node.price < wanted.least_price:
            node = node.left
            continue
        if node.price <= most_price and (after is None or node.is_after(after)):
            found = _first(node.left, wanted, most_price, after)
            if found is not None:
                return found
            if wanted.admits(node):
                return node
        node = node.right
    return None


def _oldest(
    node: Node | None,
    wanted: Filter,
    least_price: i64,
    after: Node | None,
    before: Node | None,
    found: Node | None,
) -> Node | None:
    while node is not None and wanted.may_admit_under(node):
        if found is not None and not node.has_older(found.seq, found.entry_seq):
            break
        if node.price > wanted.most_price or (after is not None and not node.is_after(after)):
            node = node.right
        elif node.price < least_price or (before is not None and not before.is_after(node)):
            node = node.left
        else:
            if wanted.admits(node) and (
                found is None or _is_earlier(node.seq, node.entry_seq, found.seq, found.entry_seq)
            ):
                found = node
            older, newer = node.left, node.right
            if older is None or (
                newer is not None and newer.has_older(older.oldest_seq, older.oldest_entry_seq)
            ):
                older, newer = newer, older
            found = _oldest(older, wanted, least_price, after, before, found)
            node = newer
    return found


def _collect(node: Node | None, wanted: Filter, nodes: list[Node]) -> None:
    while node is not None and wanted.may_admit_under(node):
        if node.price < wanted.least_price:
            node = node.left
            continue
        if node.price <= wanted.most_price:
            _collect(node.left, wanted, nodes)
            if wanted.admits(node):
                nodes.append(node)
        node = node.right


def _with(root: Node | None, node: Node) -> Node:
    if root is None:
        node.refresh()
        return node
    if root.is_after(node):
        root.left = _with(root.left, node)
    else:
        root.right = _with(root.right, node)
    return _balanced(root)


def _without(root: Node | None, price: i64, seq: i64, entry_seq: i64) -> Node | None:
    if root is None:
        return None
    if root.follows(price, seq, entry_seq):
        root.left = _without(root.left, price, seq, entry_seq)
    elif root.entry_seq != entry_seq or root.seq != seq or root.price != price:
        root.right = _without(root.right, price, seq, entry_seq)
    else:
        heir = root.right
        if heir is None:
            return root.left
        while heir.left is not None:
            heir = heir.left
        heir.right = _without(root.right, heir.price, heir.seq, heir.entry_seq)
        heir.left = root.left
        return _balanced(heir)
    return _balanced(root)


def _height(node: Node | None) -> i64:
    return i64(0) if node is None else node.height


def _balanced(node: Node) -> Node:
    left, right = node.left, node.right
    if left is not None and left.height > _height(right) + 1:
        inner = left.right
        if inner is not None and inner.height > _height(left.left):
            left = _raise_right(left, inner)
        return _raise_left(node, left)
    if right is not None and right.height > _height(left) + 1:
        inner = right.left
        if inner is not None and inner.height > _height(right.right):
            right = _raise_left(right, inner)
        return _raise_right(node, right)
    node.refresh()
    return node


def _raise_left(node: Node, left: Node) -> Node:
    node.left = left.right
    left.right = node
    node.refresh()
    left.refresh()
    return left


def _raise_right(node: Node, right: Node) -> Node:
    node.right = right.left
    right.left = node
    node.refresh()
    right.refresh()
    return right

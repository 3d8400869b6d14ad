"""The bytes that the gateway holds for each user's connections, which share one limit."""

from collections.abc import Hashable


class BufferBudget:
    """One kind of buffer, such as unread output, added up by user."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self._sizes: dict[str, dict[Hashable, int]] = {}
        self._totals: dict[str, int] = {}

    def hold(self, user: str, connection: Hashable, size: int) -> bool:
        """Records what a connection holds now, and returns whether it may.

        It may not if its user is over the limit and it holds more than an equal part of that. So
        a connection that is briefly behind is not blamed for one that has stopped.
        """
        sizes = self._sizes.setdefault(user, {})
        total = self._totals[user] = self._totals.get(user, 0) + size - sizes.get(connection, 0)
        sizes[connection] = size
        return total <= self.limit_bytes or size * len(sizes) <= self.limit_bytes

    def release(self, user: str, connection: Hashable) -> None:
        """Records that a connection holds nothing. It is safe to call again."""
        sizes = self._sizes.get(user)
        if sizes and connection in sizes:
            self._totals[user] -= sizes.pop(connection)
            if not sizes:
                del self._sizes[user], self._totals[user]

"""A replicated log in memory, and one client's unreliable view of it."""

from slackwater.gateway.replication.log import Unavailable


class FakeLog:
    """What the quorum holds. As a `Log` itself, it never fails."""

    def __init__(self, piece_bytes=1000):
        self.piece_bytes = piece_bytes
        self.pieces, self.chunks, self.images = [], [], []
        self.first_piece = self.first_chunk = 1

    def append(self, sequence, piece, is_image):
        assert is_image or len(piece) < self.piece_bytes + 100
        if sequence != len(self.pieces) + 1:
            return False
        self.pieces.append(piece)
        self.images += [piece] * is_image
        return True

    def read(self, first, count):
        return self.pieces[first - 1 : first - 1 + count] if first >= self.first_piece else []

    def bounds(self):
        return self.first_piece if self.pieces else 0, len(self.pieces)

    def last_image(self):
        return self.images[-1] if self.images else None

    def put_chunk(self, chunk):
        self.chunks.append(chunk)
        return len(self.chunks)

    def get_chunk(self, number):
        if number < self.first_chunk:
            raise Unavailable("purged")
        return self.chunks[number - 1]

    def purge(self, first_piece, first_chunk):
        self.first_piece = max(self.first_piece, first_piece)
        self.first_chunk = max(self.first_chunk, first_chunk)


class Link:
    """A `Log` whose calls and answers are lost, whose appends land late and whose reads are stale.

    `happens(what)` decides each. `late` gathers the appends that are still on their way.
    """

    def __init__(self, log, happens, late):
        self.log, self.happens, self.late = log, happens, late
        self.piece_bytes = log.piece_bytes
        self.is_cut = False

    def append(self, *arguments):
        if not self.is_cut and self.happens("late append"):
            self.late.append(arguments)
            raise Unavailable("timeout")
        return self._call(self.log.append, *arguments)

    def read(self, first, count):
        pieces = self._call(self.log.read, first, count)
        return pieces[: len(pieces) // 2] if self.happens("stale read") else pieces

    def __getattr__(self, name):
        if name.endswith("_chunk"):  # an image takes so many calls that none would get through
            return lambda *a: self._call(getattr(self.log, name), *a, is_reliable=True)
        return lambda *arguments: self._call(getattr(self.log, name), *arguments)

    def _call(self, call, *arguments, is_reliable=False):
        if self.is_cut or (not is_reliable and self.happens("lost call")):
            raise Unavailable("timeout")
        answer = call(*arguments)
        if not is_reliable and self.happens("lost answer"):
            raise Unavailable("timeout")
        return answer

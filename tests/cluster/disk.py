"""A model of Linux's page cache over a disk whose syncs can fail.

The real files stand for the cache, and the model keeps what the medium holds. A failed sync marks
the dirty pages clean without writing them, so only a new write brings them to the medium.
"""

import errno
import os
import stat
from contextlib import ExitStack
from unittest import mock

PAGE = 512


class File:
    def __init__(self, path):
        self.descriptor = os.open(path, os.O_RDWR)  # held, so that the inode is not used again
        self.medium = bytearray()
        self.clean = b""  # the cache at the last sync
        self.written = set()  # pages written since, perhaps with the same bytes

    def cache(self):
        return os.pread(self.descriptor, os.fstat(self.descriptor).st_size, 0)

    def sync(self, fails):
        cache = self.cache()
        self.medium = self.medium[: len(cache)].ljust(len(cache), b"\0")
        for start in () if fails else range(0, len(cache), PAGE):
            page = slice(start, start + PAGE)
            if start // PAGE in self.written or cache[page] != self.clean[page]:
                self.medium[page] = cache[page]
        self.clean, self.written = cache, set()

    def drop_cache(self):
        os.ftruncate(self.descriptor, 0)
        os.lseek(self.descriptor, 0, os.SEEK_SET)
        os.write(self.descriptor, self.medium)
        self.clean, self.written = bytes(self.medium), set()


class Disk(ExitStack):
    """Takes over the syncs of files in `folder`. `fails(path)` decides the fate of each."""

    def __init__(self, folder, fails=lambda path: False):
        super().__init__()
        self.folder, self.fails, self.files = folder, fails, {}
        self._pwrite = os.pwrite

    def __enter__(self):
        calls = {"fsync": self._sync, "fdatasync": self._sync, "pwrite": self._write}
        self.enter_context(mock.patch.multiple(os, create=True, **calls))
        self.enter_context(mock.patch("sys.platform", "linux"))
        self.callback(lambda: [os.close(file.descriptor) for file in self.files.values()])
        return self

    def fail_once(self, part):
        """Fails the next sync of a path that holds this text."""

        def fails(path):
            if is_hit := part in str(path.relative_to(self.folder)):
                self.fails = lambda path: False
            return is_hit

        self.fails = fails

    def drop_cache(self):
        """Leaves every file that was ever synced as the medium has it, as a power cut does."""
        for file in self.files.values():
            file.drop_cache()

    def _write(self, descriptor, data, offset):
        if file := self.files.get(os.fstat(descriptor).st_ino):
            file.written.update(range(offset // PAGE, (offset + len(data) - 1) // PAGE + 1))
        return self._pwrite(descriptor, data, offset)

    def _sync(self, descriptor):
        status = os.fstat(descriptor)
        paths = (self.folder, *self.folder.rglob("*"))
        path = next(path for path in paths if path.stat().st_ino == status.st_ino)
        fails = self.fails(path)
        if stat.S_ISREG(status.st_mode):
            if status.st_ino not in self.files:
                self._forget_removed()
                self.files[status.st_ino] = File(path)
            self.files[status.st_ino].sync(fails)
        if fails:
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    def _forget_removed(self):
        for inode, file in list(self.files.items()):
            if not os.fstat(file.descriptor).st_nlink:
                os.close(self.files.pop(inode).descriptor)

"""Runs a beamrig command line with a mishap at its Nth write to disk.

    python mishaps.py SIGINT|SIGTERM|SIGKILL|FULL N ARGUMENT...

The write is left half done. FULL fails it, and every later one, as a full disk does. Without a mishap, the
last line on standard error is the number of writes.
"""

import errno
import os
import signal
import sys

from beamrig.cli.app import main

mishap, due = sys.argv[1], int(sys.argv[2])
del sys.argv[1:3]
writes = 0


def strike(half_done):
    global writes
    writes += 1
    if writes == due:
        half_done()
        if mishap != "FULL":
            os.kill(os.getpid(), getattr(signal, mishap))
    if mishap == "FULL" and writes >= due:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def install():
    import io

    real_sync = os.fsync

    class FileIO(io.FileIO):
        def write(self, content):
            strike(lambda: super(FileIO, self).write(content[: len(content) // 2]))
            return super().write(content)

    def sync(descriptor):
        strike(lambda: os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2))
        real_sync(descriptor)

    io.FileIO, os.fsync = FileIO, sync


install()
try:
    main()
finally:
    if writes < due:
        print(writes, file=sys.stderr)

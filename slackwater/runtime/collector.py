"""The garbage collector's settings for a process that carries messages."""

import gc


def quiet_garbage_collector() -> None:
    """Makes collections rare: hot paths leave no cycles, and a full one stalls a large book."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000, 100, 1_000_000)

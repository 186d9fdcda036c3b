"""Independent random streams from one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What a stream is for. Stored objects' answers depend on these numbers."""

    SPLIT = 0
    CALIBRATION_TIES = 1
    BATCH_TIES = 2
    NULL_ITEMS = 3
    NULL_POOLS = 4
    SUBSETS = 5
    SUBSET_ORDER = 6
    SIZE = 7
    BATCHES = 8


def generator(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    """Return the generator of one stream, or of one numbered part of it."""
    spawn_key = (int(stream), *map(int, key))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))

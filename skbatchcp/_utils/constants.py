"""The constants that define answers.

Stored sets and plans redraw from their seeds, so they depend on the random streams below,
and on the sizes of the blocks of draws.
"""

from enum import IntEnum

import numpy as np

# Null draws come in separately seeded blocks of these sizes.
RANK_BLOCK_CELLS = 1 << 22
RANK_BLOCK_UNIFORMS = 1 << 16
SUBSET_BLOCK_CELLS = 1 << 19
# From this many items on, the rows of a pool that is smaller than the batch are drawn
# directly, and not through a multinomial distribution.
ITEMS_TO_DRAW_OUTRIGHT = 256
# Statistics that agree to this relative precision are ties.
TIE_TOLERANCE = 1e-12
# Probabilities that agree to this relative precision are ties, by their size in bytes.
# Half precision is rounded once from more bits. The others accumulate a model's errors.
PROBABILITY_TOLERANCES = {2: 2.0**-9, 4: 2.0**-14, 8: 2.0**-40}
# Probabilities are clipped here before their logarithm is taken.
LEAST_PROBABILITY = 1e-300
# Where rank bounds cut the calibration scores. These must not depend on the data.
RANK_CUTS_PER_MILLE = np.array([2, 10, 40, 120, 300, 500])
# For a count with more allocations than this, the shortcut uses a lower bound on their
# thresholds.
MAX_ALLOCATIONS_PER_COUNT = 5000
# Betting bounds spend this share of alpha on their initial box of counts, and then
# narrow the box in at most this many rounds.
BET_BOX_SHARE = 0.1
BET_MAX_ROUNDS = 12
# Their pilot sample is a tenth of each class, within these limits.
PILOT_MAX_ROWS = 5000
PILOT_MAX_ROWS_PER_CLASS = 200
LEAST_ROWS_TO_BET = 10
# Their tuning constants, which doc/theory/betting_bounds.rst explains.
LEAST_LOG_RATIO = -28
PILOT_LABEL_WEIGHT = 0.2
BET_SHRINKAGE = 0.02
BET_CAP = 0.9
BET_STAKES = np.append(0, 2.0 ** (np.arange(-88, 11) / 4))
BET_BOLDNESS = 1.6
BET_PRIOR_ODDS = np.array([1 / 64, 1 / 4, 1, 4, 64])
BET_PRIOR_CUTS = (1 / 40, 1 / 8, 8, 40)
BET_NODES = 24
# Confusion bounds give this share of their level to the test of each class alone.
CONFUSION_SINGLE_SHARE = 0.06
# A plan allocates its labels in proportion to this power of the sizes of the strata. It
# forms the strata as if each had at least this variance, since models are overconfident.
PLAN_SIZE_POWER = 0.4
PLAN_LEAST_VARIANCE = 0.001
# A reader clips probabilities here. Single precision can represent this value, so single
# and double precision are clipped alike.
LEAST_READ_PROBABILITY = 1e-30
#: An engine's scores up to this value can be probabilities, as real ones exceed 1 slightly.
MOST_READ_PROBABILITY = 1.001
# The reach of a reader's searches. A stored reader used these for its calibration codes.
LIST_TO_SCORE_WHOLE = 1024
BEAM_WIDTHS = (16, 256)
VECTORS_TO_CHECK = (64, 1024)
LONGEST_CHECKED_CODE = 256
# The beam of a CTC search, and how many symbols of each frame it may add.
CTC_BEAM = 32
CTC_SYMBOLS = 12
# Codes whose likelihoods agree to this relative precision tie, whatever their precision.
READING_TOLERANCE = 2.0**-14


class Stream(IntEnum):
    """The independent random streams that one seed gives."""

    SPLIT = 0
    CALIBRATION_TIES = 1
    BATCH_TIES = 2
    NULL_ITEMS = 3
    NULL_POOLS = 4
    SUBSETS = 5
    SUBSET_ORDER = 6
    SIZE = 7
    BATCHES = 8
    GROUP_ROWS = 9
    FOLDS = 10
    PILOT = 11
    DRIFT = 12
    ASSEMBLY = 13
    PLAN = 14
    POOL = 15


def generator(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    """Return the generator of one stream, or of one numbered part of it."""
    spawn_key = (int(stream), *map(int, key))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))

"""Cutting labelled rows into batches for an evaluation."""

from .._utils.arrays import Array
from .._utils.constants import Stream, generator


def random_batches(n_rows: int, batch_size: int, seed: int) -> Array:
    """Return disjoint batches of row numbers, shuffled, as tables often come sorted."""
    n_batches = n_rows // batch_size
    if not n_batches:
        raise ValueError(
            f"batch_size={batch_size} is more than the {n_rows} test rows. Use smaller "
            "batches, or more test rows: fewer folds in a search, or a larger "
            "min_resources in a halving search."
        )
    shuffled = generator(seed, Stream.BATCHES).permutation(n_rows)
    return shuffled[: n_batches * batch_size].reshape(n_batches, batch_size)

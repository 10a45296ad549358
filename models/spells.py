import numpy as np

from models.arrays import Flags, Integers


def spells(flags: Flags) -> Integers:
    """A row for each unbroken run of true values: where it starts, and one past where it ends."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)

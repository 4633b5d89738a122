"""Seeds: drawn when none is given, and split into independent streams."""

import secrets

import numpy as np

from olfdata.core.checks import check_count


def ensure_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one short enough to type again."""
    if seed is None:
        return secrets.randbits(31)
    check_count("seed", seed, 0)
    return int(seed)


def spawn_seeds(seed: int | None, count: int, *, label: str = "") -> list[int]:
    """Derive independent seeds. A longer list starts with the shorter; labels keep lists apart."""
    sequence = np.random.SeedSequence(seed, spawn_key=tuple(label.encode()))
    return [int(word) >> 1 for word in sequence.generate_state(count, np.uint64)]

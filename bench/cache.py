"""Results that are slow to make, kept outside git. Delete the folder to make them again."""

import hashlib
import os
from pathlib import Path

import numpy as np

from bench import report

FOLDER = Path(os.environ.get("TDSE_XP_BENCH_CACHE") or report.ROOT / ".bench_cache")


def cached(name, key, make):
    """The array that `make()` returns. `key` is whatever it depends on, by its repr."""
    path = FOLDER / f"{hashlib.sha256(repr((name, key)).encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        report.note(f"making {name}")
        values = make()
        FOLDER.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, values)
        partial.replace(path)
    return np.load(path)

"""How many cores this process may use."""

import os

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    """A container's quota and `taskset` count."""
    from joblib import cpu_count

    return int(cpu_count())


def thread_share(workers: int = 1) -> int:
    """Each worker's share of the cores, or less where the user has set less."""
    asked = [int(value) for name in THREAD_LIMITS if (value := os.environ.get(name, "")).isdecimal()]
    return max(1, min([usable_cores() // workers, *asked]))


def has_spare_core() -> bool:
    """False in a fleet's worker that has one core."""
    return thread_share() > 1

"""Independent fits on several threads, with results that do not depend on how many."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import TypeVar

import torch
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from hydroml.cores import usable_cores
from hydroml.journal import progress

T = TypeVar("T")
MAX_THREADS = 4


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """Finding the libraries' thread pools is slow. Only an import can add one."""
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Small fits gain nothing from more, and a sum split over threads rounds by their number."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _pools(len(sys.modules)).limit(limits=1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield
    finally:
        torch.set_num_threads(before)


def side_by_side(jobs: Sequence[Callable[[], T]], stage: str) -> list[T]:
    """Runs them on as many threads as torch may use, with a progress bar."""
    pool = ThreadPoolExecutor(min(usable_cores(), torch.get_num_threads(), MAX_THREADS))
    with single_threaded():
        try:
            futures = [pool.submit(job) for job in jobs]
            for done, future in enumerate(futures):
                progress(stage, done, len(jobs))
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
    progress(stage, len(jobs), len(jobs))
    return [future.result() for future in futures]

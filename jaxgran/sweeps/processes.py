"""Agreement between the processes of `jax.distributed`. With one process it is trivial."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

Result = TypeVar("Result")


def sum_over_processes(count: int) -> int:
    """Wait for every process, and add up their counts."""
    if jax.process_count() == 1:
        return count
    # Two 31-bit words, since JAX has no 64-bit integers unless x64 is on.
    words = multihost_utils.process_allgather(np.array(divmod(count, 2**31), dtype=np.int32))
    return sum(int(high) * 2**31 + int(low) for high, low in words)


def together(action: Callable[[], Result]) -> Result:
    """Run `action` on every process and wait. If one fails, all raise, and none hangs."""
    try:
        result = action()
    except Exception:
        sum_over_processes(1)
        raise
    if failures := sum_over_processes(0):
        raise ValueError(f"the sweep failed on {failures} other process(es); see their messages")
    return result

"""Ending child processes, with all that they started, before this process is ended."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator

import psutil

GRACE_SECONDS = 5.0  # from SIGTERM to SIGKILL; srun and mpirun need a moment to end their tasks
_POLL_SECONDS = 0.02
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note the signals that would end this process, and obey the first after the block.

    An exception at any moment could fall between starting a child and remembering it.
    """
    caught: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                previous[number] = signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
            raise InterruptedError(f"the runs were stopped by signal {caught[0]}")


def signal_group(process: subprocess.Popen[bytes], name: str) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):  # none is left
            os.killpg(process.pid, getattr(signal, name))


def stop(processes: list[subprocess.Popen[bytes]]) -> None:
    """End these and all that they started: their groups, and descendants that have left them."""
    family = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            leader = psutil.Process(process.pid)
            family += [leader, *leader.children(recursive=True)]
    for name, send in (("SIGTERM", psutil.Process.terminate), ("SIGKILL", psutil.Process.kill)):
        for process in processes:
            signal_group(process, name)
        for member in family:
            with contextlib.suppress(psutil.Error):
                if name == "SIGKILL" or not _is_in_groups(member, processes):
                    send(member)
        deadline = time.monotonic() + GRACE_SECONDS
        while any(map(_is_alive, family)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    for process in processes:
        process.poll()


def _is_in_groups(member: psutil.Process, leaders: list[subprocess.Popen[bytes]]) -> bool:
    """Such a one has had its SIGTERM, and mpirun takes a second as an order not to clean up."""
    with contextlib.suppress(OSError, AttributeError):
        return os.getpgid(member.pid) in {leader.pid for leader in leaders}
    return False


def _is_alive(member: psutil.Process) -> bool:
    try:
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False

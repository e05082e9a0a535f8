"""Ending child processes, with all that they started, before this process is ended."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Iterator

import psutil

GRACE_SECONDS = 5.0  # from SIGTERM to SIGKILL; srun and mpirun need a moment to end their tasks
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


def stop(*leaders: subprocess.Popen[bytes]) -> None:
    """End these, their sessions and their descendants. Each gets one SIGTERM, as mpirun needs."""
    family: set[psutil.Process] = set()
    for send, patience in ((psutil.Process.terminate, GRACE_SECONDS), (psutil.Process.kill, 0)):
        for leader in leaders:
            family.update(_family(leader))
        for member in family:
            with contextlib.suppress(psutil.Error):
                send(member)
        psutil.wait_procs(family, patience)
    for leader in leaders:
        leader.wait()


def _family(leader: subprocess.Popen[bytes]) -> Iterator[psutil.Process]:
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            if leader.pid == (os.getsid(pid) if hasattr(os, "getsid") else pid):
                member = psutil.Process(pid)
                yield from (member, *member.children(recursive=True))

"""The devices and processes on which `jaxgran sweep` runs."""

import contextlib
import ipaddress
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import click
import jax

from ..sweeps.processes import ProcessLost

_RANK_ON_MACHINE = ("SLURM_LOCALID", "OMPI_COMM_WORLD_LOCAL_RANK")


class Place(NamedTuple):
    """A process's place in a cluster. All None leaves it to JAX to find out."""

    coordinator: str | None
    count_of_processes: int | None
    index_of_process: int | None


def use_every_core() -> None:
    """One CPU device a core, unless the user has chosen their number."""
    chosen = (
        "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not chosen:
        with contextlib.suppress(RuntimeError):  # called from a program that has started JAX
            jax.config.update("jax_num_cpu_devices", cores or 1)


@contextlib.contextmanager
def joined(place: Place) -> Iterator[int]:
    """Belong to a cluster within this block, as the process whose index is given."""
    arguments = _arguments(place)
    # The service would catch SIGTERM, and collectives would open ports that a sweep never uses.
    jax.config.update("jax_enable_preemption_service", False)
    jax.config.update("jax_cpu_collectives_implementation", None)
    try:
        jax.distributed.initialize(**arguments)
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"could not join a cluster ({error}). Outside Slurm, Open MPI and TPU pods, give "
            "--coordinator, --process-count and --process-index"
        ) from None
    try:
        yield jax.process_index()
    except ProcessLost as error:
        click.echo(f"error: {error}", err=True)
        os._exit(2)  # at an ordinary exit JAX would wait for the lost process, and then abort
    # Now, since JAX aborts if the processes leave over five minutes apart, and one has yet to plot.
    jax.distributed.shutdown()


def _arguments(place: Place) -> dict[str, Any]:
    """Those of `jax.distributed.initialize`."""
    coordinator, count, index = place
    if all(given is None for given in place):
        return {}
    if coordinator is None or count is None or index is None:
        raise ValueError("give all of --coordinator, --process-count and --process-index, or none")
    if index >= count:
        raise ValueError(f"--process-index counts from 0 and must be below {count}; got {index}")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"--coordinator takes HOST:PORT, as in node1:8476; got {coordinator!r}")
    if host.lower().removesuffix(".") == "localhost":  # a name might resolve to any interface
        host = "127.0.0.1"
    address = f"{host}:{port}"
    return {
        "coordinator_address": address,
        "num_processes": count,
        "process_id": index,
        "local_device_ids": _own_accelerator(),
        # JAX would still look for a cluster, and might ask a cloud's metadata server.
        "cluster_detection_method": "deactivate",
        # JAX would listen on every interface, even for a cluster of one machine.
        "coordinator_bind_address": address if _is_loopback(host) else None,
    }


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:  # a machine's own name may resolve to loopback, though others call it so
        return False


def _own_accelerator() -> int | None:
    """One GPU a process under Slurm and Open MPI, as when JAX finds the cluster itself."""
    if "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    return next((int(os.environ[name]) for name in _RANK_ON_MACHINE if name in os.environ), None)

import jax
import jax.numpy as jnp
import pytest

from jaxgran.model import devices


def test_float64_stays_on_a_backend_that_has_it():
    with jax.enable_x64(False):
        with devices.float64("the fit"):
            assert jnp.ones(1).dtype == jnp.float64
            assert jax.config.jax_default_device is None
        assert jnp.ones(1).dtype == jnp.float32


def test_float64_leaves_a_tpu_for_the_host_and_says_so(monkeypatch):
    class Tpu:
        platform = "tpu"

    real = jax.local_devices
    monkeypatch.setattr(jax, "local_devices", lambda backend: real() if backend else [Tpu])

    def nested():
        with devices.float64("the fit"), devices.float64("a part of it"):
            return devices.local_devices()

    with pytest.warns(UserWarning, match="the fit .* host's CPU") as said:
        assert nested() == real(backend="cpu")
    assert len(said) == 1
    assert devices.platform() == "tpu"


def test_a_process_that_needs_float64_never_starts_a_tpu(monkeypatch):
    class Config:
        def __init__(self, platforms):
            self.values = {"jax_platforms": platforms}
            self.update = self.values.__setitem__

    for platforms in (None, "cuda,cpu"):
        monkeypatch.setattr(jax, "config", Config(platforms))
        devices.use_float64("this command")
        assert jax.config.values == {"jax_platforms": platforms, "jax_enable_x64": True}
    monkeypatch.setattr(jax, "config", Config("tpu,cpu"))
    with pytest.warns(UserWarning, match="this command .* host's CPU"):
        devices.use_float64("this command")
    assert jax.config.values == {"jax_platforms": "cpu", "jax_enable_x64": True}

"""Where chains run. The sweep is written for CPUs, so a GPU gets them only if the user asks."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax


def asked_platform() -> str | None:
    """That of `jax.default_device` or JAX_DEFAULT_DEVICE, if the user has set one."""
    device = jax.default_device.value
    return getattr(device, "platform", device)


def current_platform() -> str:
    """Where JAX would now run a computation."""
    return asked_platform() or jax.default_backend()


def chain_devices() -> list[Any]:
    """The devices that chains are dealt out among: CPUs, unless the user asks for others."""
    if (platform := asked_platform()) is not None:
        return jax.local_devices(backend=platform)
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()


def on_platform(platform: str | None = None) -> AbstractContextManager[Any]:
    """Makes this platform, or else that of the chains, JAX's default in this thread."""
    if platform is None:
        platform = chain_devices()[0].platform
    if platform == current_platform() == "cpu":  # a new setting would make JAX trace everything again
        return nullcontext()
    return jax.default_device(platform)

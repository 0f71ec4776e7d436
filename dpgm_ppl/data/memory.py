"""How much more memory this process may take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By version of Linux's control groups: the limit, what is used, and the parts of that which are file cache.
# The kernel gives up the active part too before it kills a process.
_V2 = "memory.max", "memory.current", "inactive_file", "active_file"
_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file"


def free_memory() -> tuple[int, str]:
    """The least that the machine, `ulimit` and a container or batch job leave; and words for which."""
    free, why = min([(psutil.virtual_memory().available, ""), *_process_limits(), *_group_limits()])
    return max(free, 0), why


def _process_limits() -> Iterator[tuple[int, str]]:
    with suppress(ImportError):  # Windows has none
        import resource

        used = psutil.Process().memory_info()
        for kind, field, flag in ((resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(used, field, used.rss), f" under this process's limit (ulimit {flag})"


def _group_limits() -> Iterator[tuple[int, str]]:
    """A limit on any group above this process's holds too."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                root, names = (_MOUNT / "memory", _V1) if controllers else (_MOUNT, _V2)
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    yield from _left_in(root / group, *names)


def _left_in(group: Path, limit: str, used: str, *caches: str) -> Iterator[tuple[int, str]]:
    with suppress(OSError, ValueError):  # no such group here, or its limit is "max"
        left = int((group / limit).read_text()) - int((group / used).read_text())
        with suppress(OSError):
            sizes = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
            left += sum(int(sizes.get(cache, 0)) for cache in caches)
        yield left, " under the limit of this container or job"

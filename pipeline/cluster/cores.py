"""How many cores this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def _control_groups() -> Iterator[Path]:
    """This process's own, and all above it. A container may see only the top one, which is then its own."""
    lines = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        # Version 2 has one tree, and names no controller.
        if not controllers or "cpu" in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (_GROUPS / controllers / group for group in (own, *own.parents))


def _quota_cores(group: Path) -> int | None:
    names = ["cpu.max"] if (group / "cpu.max").exists() else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    try:
        quota_us, period_us = (int(word) for name in names for word in (group / name).read_text().split())
    except (OSError, ValueError):
        return None
    return max(1, quota_us // period_us) if quota_us > 0 else None


def cores() -> int:
    """Those of its affinity, or fewer under a container's quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *filter(None, map(_quota_cores, _control_groups()))])

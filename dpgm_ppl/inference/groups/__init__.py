"""Groups matched across draws and chains, and their events."""

from dpgm_ppl.inference.groups.consensus import Groups, find_groups

__all__ = ["Groups", "find_groups"]

"""The terms that a `DPGM` can add to its rate, as in `DPGM(terms=[Activity(tau=0.5), Memory()])`."""

from dpgm_ppl.models.rate.activity import Activity
from dpgm_ppl.models.rate.group_level import GroupLevel
from dpgm_ppl.models.rate.level import Level
from dpgm_ppl.models.rate.memory import Memory

__all__ = ["Activity", "GroupLevel", "Level", "Memory"]

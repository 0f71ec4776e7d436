"""The terms that a `DPGM` can add to its rate, as in `DPGM(terms=[Activity(tau=0.5), Match("role")])`."""

from dpgm_ppl.models.rate.activity import Activity
from dpgm_ppl.models.rate.burst import Burst
from dpgm_ppl.models.rate.categories import Match, Mix
from dpgm_ppl.models.rate.closure import Closure
from dpgm_ppl.models.rate.contrasts import AbsDiff
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.group_level import GroupLevel
from dpgm_ppl.models.rate.heavy import Heavy
from dpgm_ppl.models.rate.lag import Lag
from dpgm_ppl.models.rate.level import Level
from dpgm_ppl.models.rate.memory import Memory
from dpgm_ppl.models.rate.mutual import Mutual
from dpgm_ppl.models.rate.node import Node, Receiver, Sender
from dpgm_ppl.models.rate.pair import Pair
from dpgm_ppl.models.rate.reciprocity import Reciprocity
from dpgm_ppl.models.rate.spike import Spike

__all__ = [
    "AbsDiff",
    "Activity",
    "Burst",
    "Closure",
    "Factor",
    "GroupLevel",
    "Heavy",
    "Lag",
    "Level",
    "Match",
    "Memory",
    "Mix",
    "Mutual",
    "Node",
    "Pair",
    "Receiver",
    "Reciprocity",
    "Sender",
    "Spike",
]

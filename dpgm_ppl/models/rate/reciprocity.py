"""Earlier links the other way round, as a source of links."""

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.memory import Memory


class Reciprocity(Memory):
    """As `Memory`, but the rate from m to n reads the earlier links from n to m."""

    name = "reciprocity"
    dims = ("reverse_decay",)
    mirrored = True

    @property
    def symbol(self) -> str:
        return f"Σⱼ {self.site}[j] history[j,t,n,m]"

    def suits(self, network: DynamicNetwork | Observations) -> bool:
        return network.directed

    def check_network(self, network: DynamicNetwork) -> None:
        self.need_direction(network)

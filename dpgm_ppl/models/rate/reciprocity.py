"""Earlier links the other way round, as a source of links."""

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.memory import Memory


class Reciprocity(Memory):
    """An additive term by which earlier links from n to m raise the rate from m to n.

    It is `Memory` of the reverse pair, and needs directed links. For links that are returned within one
    snapshot, see `Mutual`.

    Args:
        prior: the prior of each weight.
        decays: how fast each history fades. 0 remembers the last snapshot alone, and 1 never forgets.

    Raises:
        InputError: if `prior` is not a distribution of positive numbers, or the decays are not different
            numbers from 0 to 1.

    Examples:
        >>> dp.terms.Reciprocity(decays=0)
        reciprocity(prior=Gamma(0.5, 1), decays=[0])
    """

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

"""Pictures of a fit, as matplotlib figures that need no screen.

Those that show groups take a fit, or the result of `find_groups` so as not to find them again.
"""

from dpgm_ppl.diagnostics.plots.adjacency import plot_adjacency
from dpgm_ppl.diagnostics.plots.chains import plot_rank, plot_trace
from dpgm_ppl.diagnostics.plots.effects import plot_effects
from dpgm_ppl.diagnostics.plots.flows import plot_flows
from dpgm_ppl.diagnostics.plots.members import plot_memberships, plot_node
from dpgm_ppl.diagnostics.plots.weights import plot_shrinkage, plot_weights

__all__ = [
    "plot_adjacency",
    "plot_effects",
    "plot_flows",
    "plot_memberships",
    "plot_node",
    "plot_rank",
    "plot_shrinkage",
    "plot_trace",
    "plot_weights",
]

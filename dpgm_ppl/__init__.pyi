# What `__init__.py` loads on first use, for type checkers and editors.
from dpgm_ppl import terms as terms
from dpgm_ppl.data.io.read import read_edges as read_edges
from dpgm_ppl.data.network import DynamicNetwork as DynamicNetwork
from dpgm_ppl.diagnostics.calibration.study import calibrate as calibrate
from dpgm_ppl.diagnostics.convergence import diagnose as diagnose
from dpgm_ppl.diagnostics.elicitation import elicit as elicit
from dpgm_ppl.diagnostics.joint import joint_test as joint_test
from dpgm_ppl.diagnostics.posterior import posterior_predictive as posterior_predictive
from dpgm_ppl.diagnostics.prior import prior_predictive as prior_predictive
from dpgm_ppl.diagnostics.report import write_report as write_report
from dpgm_ppl.diagnostics.simulation import simulate as simulate
from dpgm_ppl.errors import DPGMWarning as DPGMWarning
from dpgm_ppl.errors import InputError as InputError
from dpgm_ppl.evaluation.comparison import compare as compare
from dpgm_ppl.evaluation.protocol import evaluate as evaluate
from dpgm_ppl.inference.fitting import fit as fit
from dpgm_ppl.inference.groups.consensus import find_groups as find_groups
from dpgm_ppl.inference.loading import load as load
from dpgm_ppl.inference.result import Fit as Fit
from dpgm_ppl.kernels.augmented import AugmentedGibbs as AugmentedGibbs
from dpgm_ppl.kernels.online import OnlineGibbs as OnlineGibbs
from dpgm_ppl.models.dpgm import DPGM as DPGM
from dpgm_ppl.models.rivals.dgppf import DGPPF as DGPPF
from dpgm_ppl.models.rivals.drift import DRIFT as DRIFT
from dpgm_ppl.models.rivals.hgpepm import HGPEPM as HGPEPM
from dpgm_ppl.models.specification import read_model as read_model

__version__: str

"""The steps that draw what is latent in the links."""

import jax.numpy as jnp

from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.allocation import draw_all_events
from dpgm_ppl.kernels.updates.arrivals import draw_first_events
from dpgm_ppl.kernels.updates.hidden_links import draw_hidden_links
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.rate.paths import Recall
from dpgm_ppl.numerics.bits import Stream

ROOM = "hidden_links"  # among the acceptance rates: 1, or 0 in a sweep that had no room for them


def update_events(stream: Stream, sweep: Sweep) -> None:
    histories = _recall(stream.fold(2), sweep)
    sweep["events"] = draw_all_events(stream, sweep.rate, sweep.data, histories)
    sweep.diverging |= sweep["events"].allowance < 0


def update_first_events(stream: Stream, sweep: Sweep) -> None:
    histories = _recall(stream.fold(2), sweep)
    sweep["events"], sweep["censored"] = draw_first_events(stream, sweep.rate, sweep.data, histories)
    sweep.diverging |= sweep["events"].allowance < 0


def _recall(stream: Stream, sweep: Sweep) -> jnp.ndarray | None:
    """The links' histories, if the rate remembers. The rest of the sweep sees the imputed links as data."""
    rate, data = sweep.rate, sweep.data
    if not rate.form.remembers:
        return None
    if IMPUTED_LINKS in sweep.imputed:
        paths, imputed, fits, sweep.diverging = draw_hidden_links(
            stream, rate, data, sweep.imputed[IMPUTED_LINKS]
        )
        sweep.imputed[IMPUTED_LINKS], sweep.accept_prob[ROOM] = imputed, fits.astype(float)
        links, columns = paths.rows(paths.counts != 0, len(data.links) + len(imputed))
        sweep.target = sweep.target._replace(data=data.completed(links))
        sweep["recall"] = Recall.of(rate, paths, links, columns, data)
    else:
        sweep["recall"] = Recall.of_links(rate, data)
    return sweep["recall"].at_links

"""One colour for each group, in pictures and in tables."""

import numpy as np

# matplotlib's tab20 without its greys
_DARK = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 bcbd22 17becf"
_LIGHT = "aec7e8 ffbb78 98df8a ff9896 c5b0d5 c49c94 f7b6d2 dbdb8d 9edae5"
_OWN = np.array([list(bytes.fromhex(code)) for code in (*_DARK.split(), *_LIGHT.split())]) / 255
COLOURED = len(_OWN)
_COLOURS = np.vstack([_OWN, [0.68] * 3, [1.0] * 3])


def colour(group: np.ndarray | int) -> np.ndarray:
    """RGB. Small groups share grey, and -1 is white."""
    return _COLOURS[np.minimum(group, COLOURED)]


def shades(confirmed: np.ndarray) -> np.ndarray:
    """(G, 3) each group's colour. One that most chains did not find is pale."""
    own = colour(np.arange(len(confirmed)))
    return np.where(confirmed[:, None], own, 0.25 * own + 0.75 * _COLOURS[COLOURED] ** 0.4)


def css_colour(rgb: np.ndarray) -> str:
    return "#" + bytes(round(255 * part) for part in rgb).hex()

"""Titles that no figure clips."""

from weakref import WeakKeyDictionary

from matplotlib.figure import Figure

_FITTED: WeakKeyDictionary[Figure, list[str]] = WeakKeyDictionary()  # a layout takes as long as drawing does


def fit_titles(figure: Figure) -> Figure:
    """Shrink each title that is wider than its panel, or runs off the figure."""
    words = [text.get_text() for text in (*(ax.title for ax in figure.axes), *figure.texts)]
    if _FITTED.get(figure) == words:
        return figure
    _FITTED[figure] = words
    figure.draw_without_rendering()
    titles = [(ax.title, ax.get_tightbbox(bbox_extra_artists=[], for_layout_only=True)) for ax in figure.axes]
    for text, room in [*titles, *((text, figure.bbox) for text in figure.texts)]:
        if text.get_text() and room is not None and not text.get_rotation():
            box = text.get_window_extent()
            middle = (box.x0 + box.x1) / 2
            width = 0.98 * min(room.width, 2 * middle, 2 * (figure.bbox.width - middle))
            text.set_fontsize(float(text.get_fontsize()) * min(width / max(box.width, 1), 1))
    return figure

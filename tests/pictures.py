"""Reading a drawn figure."""

from itertools import combinations


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_legible(figure):
    """No title, name or number lies on another, or outside the figure."""
    figure.canvas.draw()
    texts = []
    for ax in figure.axes:
        texts += [ax._left_title, *ax.texts, *(ax.get_legend().get_texts() if ax.legend_ else [])]
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            texts += [axis.label, *(label for place, label in ticks if low <= place <= high)]
    boxes = [(t.get_text(), t.get_window_extent().padded(-1)) for t in texts if t.get_text()]
    assert [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(a[0], b[0]) for a, b in combinations(boxes, 2) if a[1].overlaps(b[1])] == []

"""New Matplotlib axes, for a caller who gave none."""

from matplotlib.axes import Axes


def new_axes(size: tuple[float, float], count: int = 1) -> list[Axes]:
    """A grid with shared scales. Only this imports pyplot, so the report needs no backend."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    across = min(count, 3) if count != 4 else 2
    first = figure.add_subplot(down := -(-count // across), across, 1)
    others = (
        figure.add_subplot(down, across, i + 1, sharex=first, sharey=first) for i in range(1, count)
    )
    return [first, *others]

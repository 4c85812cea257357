import numpy as np

import economy
from agglo.figures.snapshots import snapshot_figure
from economy.storage.results import make_result


def test_snapshots_put_x_across_on_one_scale_from_zero():
    scenario = economy.load("paper", {"space.boxes": [6, 4], "run.t_end": 1})
    l = np.ones((2, 6, 4))
    l[:, 5, 1] = 9
    result = make_result(scenario, "meanfield", l, np.full_like(l, 2))
    figure = snapshot_figure(result, [result.l, result.n], [6, 4], "")
    images = [image for axes in figure.axes for image in axes.images]
    assert [image.get_clim() for image in images] == [(0, 9)] * 4
    assert (images[0].get_array()[1, 5], images[0].origin) == (9, "lower")

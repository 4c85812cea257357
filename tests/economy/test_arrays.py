import numpy as np

from economy.arrays import average


def test_averaging_takes_each_block_of_cells():
    assert average(np.arange(8.0).reshape(1, 2, 4), 2, 2).tolist() == [[[2.5, 4.5]]]

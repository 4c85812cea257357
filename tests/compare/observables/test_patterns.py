"""Regions and the structure factor."""

import numpy as np
import pytest
from scipy import ndimage

import compare
import economy
from compare.observables.regions import label_regions
from economy.storage.results import make_result


def frames(l, keys=None):
    l = np.array(l, float)
    scenario = economy.load("paper", {"space.boxes": l.shape, "run.t_end": 1, **(keys or {})})
    return make_result(scenario, "meanfield", np.stack([l, l]), np.stack([5 - l, 5 - l]))


def test_regions_join_across_the_seam_but_not_across_corners():
    inside = np.array([[1, 0, 0, 1], [0, 0, 1, 0], [0, 0, 1, 0], [1, 0, 0, 0]], bool)
    assert label_regions(inside).tolist() == [
        [1, 0, 0, 1],
        [0, 0, 2, 0],
        [0, 0, 2, 0],
        [1, 0, 0, 0],
    ]
    assert label_regions(np.array([1, 0, 1, 0, 1], bool)).tolist() == [1, 0, 2, 0, 1]
    assert not label_regions(np.zeros((2, 2), bool)).any()


def test_frames_are_labelled_apart_and_as_scipy_does_within_a_border():
    stack = np.pad(np.random.default_rng(0).random((20, 7, 5)) < 0.5, [(0, 0), (0, 1), (0, 1)])
    assert (label_regions(stack, 2) == [ndimage.label(frame)[0] for frame in stack]).all()


def test_regions_are_counted_and_sized_wherever_they_lie():
    l = np.array([[3, 4, 0, 0, 0], [0, 3, 0, 2.9, 0], [0, 0, 0, 0, 0], [0, 0, 0, 5, 0]])
    for shift in np.ndindex(l.shape):
        found = compare.employment_regions(frames(np.roll(l, shift, (0, 1)))).isel(time=0)
        assert (found["count"], found.mean_size, found.largest_size) == (2, 2, 3)
    assert found.threshold == 3
    assert compare.employment_regions(frames(l), 2)["count"][0] == 3
    assert compare.employment_regions(frames(l), 6).largest_size[0] == 0


def test_the_structure_factor_of_a_wave():
    x = np.arange(6)[:, None] + np.zeros(4)
    result = frames(2 + 0.5 * np.cos(2 * np.pi * x / 6 + 1), {"space.box_size": 2})
    shells = compare.structure_factor(result).isel(time=0)
    # Two of the waves in the first shell have area × (amplitude / 2)² each.
    assert (shells * shells.modes).values == pytest.approx([2 * 96 / 16, 0, 0, 0], abs=1e-12)
    assert shells.wavenumber[0] == pytest.approx(2 * np.pi / 12)
    assert shells.modes.sum() == 23

import numpy as np
import pytest

from compare.observables.families import empty_boxes, family_of
from compare.observables.symmetry import are_alike, separation

X, Y = np.indices((10, 8))


def blocks(*corners, side=2, level=20.0, ground=0.0):
    l = np.full((10, 8), ground)
    for x, y in corners:
        l[((X - x) % 10 < side) & ((Y - y) % 8 < side)] = level
    return l


@pytest.mark.parametrize(
    ("l", "family"),
    [
        (3 + 1e-9 * X, "flat"),
        (blocks((9, 7), side=4, level=0, ground=4.0), "empty area"),
        (blocks((0, 0), side=7, level=4), "empty area"),
        (blocks((3, 3), level=2, ground=4.0), "hollow"),
        (4 + np.cos(2 * np.pi * Y / 8), "stripes"),
        (20 * np.eye(6), "stripes"),
        (blocks((9, 7)), "1 centre"),
        (blocks((0, 0), (2, 2)), "1 centre"),
        (blocks((0, 0), (5, 0), (2, 4), ground=4.0), "3 centres"),
        (blocks((0, 0), side=1, level=90) + blocks((5, 4), side=1, level=25), "2 centres"),
        (
            blocks((0, 0), side=4, level=0, ground=4.0) + blocks((6, 6), side=1, level=12),
            "1 centre",
        ),
        (1.0 + (X + Y) % 2, "40 centres"),
        (np.array([9.0, 1, 1, 9, 1, 1, 9]), "2 centres"),
        (np.array([[4.0, 4, 0, 4, 4]]), "empty area"),
    ],
)
def test_a_family_is_what_the_map_shows_wherever_it_lies(l, family):
    images = [l, l.T, np.flip(l), np.roll(l, 3, 0), np.roll(l, 5, -1)]
    assert {family_of(image) for image in images} == {family}


def test_a_box_at_just_one_is_not_empty():
    assert empty_boxes(np.array([0, 0.99, 1 - 1e-15, 1, 2]), 1.0) == 2


def test_separation_is_the_least_over_every_image():
    first, second = np.random.default_rng(0).random((2, 2, 5, 5))
    images = [
        np.roll(np.rot90(side, turns, (1, 2)), shift, (1, 2))
        for side in (second, second[:, ::-1])
        for turns in range(4)
        for shift in np.ndindex(5, 5)
    ]
    squares = (first**2).sum(axis=(1, 2))
    least = min((((first - image) ** 2).sum(axis=(1, 2)) / squares).mean() for image in images)
    for sizes in np.reshape([1, 1, 1e-4, 1, 1, 1e-4], (3, 2, 1, 1)):  # neither hides the other
        assert separation(sizes * first, sizes * second) == pytest.approx(least**0.5)
    assert all(are_alike(second, image, 1e-12) for image in images)


def test_the_same_boxes_in_another_order_are_not_alike():
    assert not are_alike(blocks((0, 0), (5, 0))[None], blocks((0, 0), (5, 4))[None], 0.1)

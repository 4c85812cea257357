import re

import numpy as np
import pytest
from scipy import stats

import economy
import meanfield
import particles
from economy import InputError


def densities(keys, cells_per_box=1):
    return economy.start_densities(economy.load("paper", keys), cells_per_box)


def test_a_random_start_is_fixed_by_the_seed_and_not_by_the_scale():
    counts = economy.start_counts(economy.load("paper"))
    assert counts.sum(axis=(1, 2)).tolist() == [250, 250]
    assert (economy.start_counts(economy.load("paper", {"particles.scale": 7})) == 7 * counts).all()
    assert (economy.start_counts(economy.load("paper", {"run.seed": 1})) != counts).any()


def test_a_random_start_has_poisson_counts():
    counts = densities({"space.boxes": [100, 100]})[0].astype(int).ravel()
    seen = np.bincount(np.minimum(counts, 7))

    def p_value(distribution):
        expected = np.append(distribution.pmf(range(7)), distribution.sf(6))
        return stats.chisquare(seen, expected * counts.size).pvalue

    assert p_value(stats.poisson(2.5)) > 1e-3
    assert p_value(stats.binom(10, 0.25)) < 1e-6  # the same mean, spread too evenly


def test_densities_are_per_unit_area():
    keys = {"space.boxes": [6, 4], "space.box_size": 2, "particles.scale": 3}
    assert densities(keys).sum(axis=0).mean() == pytest.approx(5)
    assert economy.start_counts(economy.load("paper", keys)).sum() == 5 * 96 * 3


@pytest.mark.parametrize("alpha", [1, 0])
@pytest.mark.parametrize(("density", "l"), [(5, 3.4816464), (18, 9.6564658)])
def test_the_stationary_share(density, l, alpha):
    keys = {"start.kind": "uniform", "start.employed_share": "stationary", "economy.alpha": alpha}
    start = densities({**keys, "start.density": density})
    assert start[0] == pytest.approx(l, abs=1e-7)
    assert start[1] == pytest.approx(density - l, abs=1e-7)


@pytest.mark.parametrize("solver", [meanfield.solve, particles.simulate])
def test_the_stationary_share_is_that_of_the_law_in_use(solver):
    keys = {"start.kind": "uniform", "start.employed_share": "stationary", "start.density": 4}
    scenario = economy.load("paper", {**keys, "run.t_end": 0.1})
    result = solver(scenario, law=economy.Law(0, hiring=3, firing=1, diffusion=0))
    assert result.employed_share.isel(time=0).item() == pytest.approx(0.75)


def test_stationary_is_refused_where_there_are_several_such_states():
    keys = {"economy.minimum_wage": 1.5, "start.density": 147, "start.employed_share": "stationary"}
    with pytest.raises(InputError, match="has 3 uniform states"):
        densities(keys)


@pytest.mark.parametrize("cells", [1, 3])
def test_a_wave_is_measured_from_the_edge(cells):
    keys = {"start.kind": "wave", "start.amplitude": 0.4, "start.mode": [2, -1]}
    start = densities({**keys, "space.boxes": [6, 4], "space.box_size": 2}, cells)
    x, y = (np.indices((6 * cells, 4 * cells)) + 0.5) * 2 / cells
    wave = 2.5 * (1 + 0.4 * np.cos(2 * np.pi * (2 * x / 12 - y / 8)))
    assert start == pytest.approx(np.stack([wave, wave]))


@pytest.mark.parametrize("mode", [5, 7, 10])
def test_a_wave_that_the_boxes_cannot_hold_is_refused(mode):
    with pytest.raises(InputError, match="too short a wave"):
        densities({"start.kind": "wave", "start.mode": mode})


def test_rounding_keeps_the_totals_and_leaves_empty_boxes_empty(table_start):
    random = np.random.default_rng(0)
    for _ in range(30):
        wanted = 3 * random.random((2, 5, 3)) * (random.random((2, 5, 3)) < 0.7)
        counts = economy.start_counts(economy.load("paper", table_start(*wanted)))
        assert np.abs(counts - wanted).max() < 1
        assert (counts[0].sum(), counts.sum()) == (round(wanted[0].sum()), round(wanted.sum()))
        assert not counts[wanted == 0].any()


def test_a_start_with_nobody_in_it_is_refused():
    with pytest.raises(InputError, match="rounds to 0"):
        densities({"start.density": 0.004})


@pytest.fixture
def read(tmp_path):
    def read_table(text, boxes=2):
        (tmp_path / "start.csv").write_text(text, newline="")
        keys = {"start.kind": "file", "start.file": tmp_path / "start.csv", "space.boxes": boxes}
        return densities(keys).tolist()

    return read_table


@pytest.mark.parametrize(
    "text",
    [
        "x,l,n\n0,1.5,2\n1,0,4.25\n",
        "# x,l,n\n0.0e+00,1.5e+00,2e+00\n1.0e+00,0,4.25\n",
        "N; X ;L\r\n4,25;1;0\r\n\r\n2;0;1,5\r\n;;\r\n",
        "My start\n\nx\tl\tn\tnote\n0\t1.5\t2\tcity\n1.0\t0\t425e-2\t\n",
        'x,y,l,n\n0,0,"1,5",2\n1,0,0,"4,25"',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(text, read):
    assert read(text) == [[1.5, 0], [2, 4.25]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_table_reads_the_same_in_any_common_encoding(encoding, tmp_path):
    (tmp_path / "t.csv").write_bytes("Départ\r\nx;l;n\r\n0;1,5;2\r\n".encode(encoding))
    keys = {"start.kind": "file", "start.file": tmp_path / "t.csv", "space.boxes": 1}
    assert densities(keys).tolist() == [[1.5], [2]]


def test_a_point_that_may_mark_thousands_is_pointed_out(read):
    with pytest.warns(economy.AggloWarning, match="line 3: 1.250 is read with a decimal point"):
        assert read("x;l;n\n0;900;2\n1;1.250;1")[0] == [900, 1.25]


@pytest.mark.parametrize("solver", [meanfield.solve, particles.simulate])
def test_boxes_with_nobody_employed_fill_from_a_bump_on_the_seam(solver, table_start):
    keys = {"run.t_end": 3, "economy.diffusion": 1, "particles.scale": 2000}
    bump = np.array([6, 0, 0, 0, 0, 6])
    l = solver(economy.load("paper", keys | table_start(bump, bump))).l[..., -1, :].values.ravel()
    assert l.min() > 0
    assert l == pytest.approx(l[::-1], abs=0.15)


def test_x_is_the_first_axis(read):
    assert read("y,x,l,n\n1,0,7,0\n0,0,1,0", boxes=[1, 2])[0] == [[1, 7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,l,n\n0,1,1", "box x = 1 is missing"),
        ("x,l,n\n0,1,1\n0,1,1", "line 3: box x = 0 already stands on line 2"),
        ("x,l,n\n1,1,1\n2,1,1", "line 3: x is 2"),
        ("x,l,n\n0.5,1,1\n1,1,1", "line 2: x is 0.5"),
        ("x,y,l,n\n0,0,1,1\n1,1,1,1", "line 3: y is 1"),
        ("x,l,n\n0,-1,1\n1,1,1", "line 2: l is -1"),
        ("x,l,n\n0,1,nan\n1,1,1", "line 2: n must be a finite number"),
        ("x,l,n\n0,1\n1,1,1", "line 2: n must be a finite number"),
        ("x,l,n\n0,1,5,2\n1,1,1", "line 2: there are more values than columns"),
        ("x;l;n\n0;1,250;2\n1;1;1", "line 2: the comma in 1,250"),
        ("x;l;n\n0;1,5;2\n1;1.250;1", "line 3: 1.250 mixes"),
        ("x,l,l,n\n0,1,2,1\n1,1,2,1", "the column l twice"),
        ("x,l\n0,1\n1,1", "no line is a header"),
        ("x,l,n\n0,0,0\n1,0,0", "no agents"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(text, message, read):
    with pytest.raises(InputError, match=f"start.csv.*{re.escape(message)}"):
        read(text)

from pathlib import Path

import pytest
import xarray as xr

import economy
import meanfield
import particles
from economy import InputError

SCENARIO = economy.load(
    "paper",
    {
        "space.boxes": [6, 4],
        "space.box_size": 2,
        "run.t_end": 1,
        "run.save_every": 0.3,
        "particles.replicas": 2,
    },
)


@pytest.fixture(scope="module")
def field():
    return meanfield.solve(SCENARIO)


@pytest.mark.parametrize(
    ("solver", "first"), [(meanfield.solve, {}), (particles.simulate, {"replica": 2})]
)
def test_a_saved_result_opens_whole_in_plain_xarray(solver, first, tmp_path):
    result = solver(SCENARIO)
    economy.save_result(result, tmp_path / "run.nc")
    saved = xr.load_dataset(tmp_path / "run.nc")
    xr.testing.assert_identical(saved, result)
    assert list(saved.l.sizes.items()) == list({**first, "time": 5, "x": 6, "y": 4}.items())
    assert saved.employed_share.dims == (*first, "time")
    assert saved.time.values.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert saved.y.values.tolist() == [1, 3, 5, 7]
    assert economy.scenario_of(economy.open_result(tmp_path / "run.nc")) == SCENARIO


def test_box_values_are_the_averages_of_the_cells(field):
    averaged = field.n_cell.coarsen(x_cell=8, y_cell=8).mean()
    assert averaged.values == pytest.approx(field.n.values)
    assert averaged.x_cell.values == pytest.approx(field.x.values)


def test_a_failed_write_leaves_the_earlier_file(field, tmp_path, monkeypatch):
    (tmp_path / "run.nc").write_text("earlier")

    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        economy.save_result(field, tmp_path / "run.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_files_that_cannot_be_read_say_why(field, tmp_path):
    path = tmp_path / "run.nc"
    with pytest.raises(InputError, match="no result file"):
        economy.open_result(path)
    economy.save_result(field.assign_attrs(format_version=99), path)
    with pytest.raises(InputError, match="format version 99"):
        economy.open_result(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a whole NetCDF-4 file"):
        economy.open_result(path)
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="not a result of agglo"):
        economy.open_result(path)


def test_a_tilde_is_the_home_folder(field, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    economy.save_result(field, "~/run.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    xr.testing.assert_identical(economy.open_result(Path("~/run.nc")), field)
    text = "[space]\nboxes = [6, 4]\nbox_size = 2\n[start]\nfile = '~/run.nc'"
    for name, path in (("home/s.toml", "~/s.toml"), ("~no-user.toml", "~no-user.toml")):
        Path(name).write_text(text)
        assert (economy.start_densities(economy.load(path))[0] == field.l[-1]).all()

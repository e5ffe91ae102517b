"""An image gives the answers of its pixels in a flat table, and its map lies in the same place on the Earth."""

import base64
import io
import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import reference
import xarray as xr
import zarr
from commands import discrim, write_config
from numpy.testing import assert_allclose, assert_array_equal
from scenes import BANDS, CRS, LEFT, SIDE, TOP, scene, write_tiff

from discrim_core import InputError, load_model
from discrim_core.io.convert import convert
from discrim_core.io.readers.table import Dialect
from discrim_core.report.listing import listing

pytestmark = pytest.mark.filterwarnings(
    "ignore::zarr.errors.ZarrUserWarning", "ignore:.*Zarr V3 specification", "ignore:Use `@`"
)

SCENE = scene(0)
OTHER = scene(1, 23, 31)
QUADRATIC = {"pool": False}


def store(jobs, dataset, chunks=None, **options):
    path = jobs.folder / f"cube-{next(jobs.numbers)}.zarr"
    (dataset.chunk(chunks) if chunks else dataset).to_zarr(path, **options)
    return str(path)


def flat(jobs, frame):
    path = jobs.folder / f"flat-{next(jobs.numbers)}.parquet"
    frame.to_parquet(path)
    return str(path)


def tiffs(jobs, own=SCENE, names=BANDS, **options):
    return {
        "path": write_tiff(jobs.folder / "scene.tif", own.light, names, **options),
        "join": write_tiff(jobs.folder / "cover.tif", own.cover, nodata=0),
    }


def by_band(cube):
    return cube.light.to_dataset("band").assign(cover=cube.cover)


def opened(output, name="test"):
    return xr.open_zarr(output.path / f"{name}.zarr")


def pixels(output, name, array="posterior"):
    """In the flat table's order."""
    found = opened(output, name)[array].transpose("y", "x", ...).to_numpy()
    return found.reshape(-1, *found.shape[2:])


def plain_posteriors(new):
    """The quadratic rule, from SciPy's normal density."""
    from scipy.stats import multivariate_normal

    frame = SCENE.frame().dropna()
    groups = [rows[BANDS].to_numpy(float) for _, rows in frame.groupby("cover")]
    x = new.frame()[BANDS].to_numpy(float)
    return reference.posteriors(np.transpose([multivariate_normal(g.mean(0), np.cov(g.T)).logpdf(x) for g in groups]))


LAYOUTS = {
    "bands first": lambda jobs: {"path": store(jobs, SCENE.cube(), {"band": 1, "y": 16, "x": 16})},
    "bands last": lambda jobs: {"path": store(jobs, SCENE.cube().transpose("y", "x", "band"), {"y": 7, "x": 30})},
    "x before y": lambda jobs: {"path": store(jobs, SCENE.cube().transpose("x", "band", "y"), {"x": 9, "band": 3})},
    "an array for each band": lambda jobs: {"path": store(jobs, by_band(SCENE.cube()), {"y": 11, "x": 13})},
    "Zarr 2": lambda jobs: {"path": store(jobs, SCENE.cube(), {"y": 16}, zarr_format=2)},
    "shards": lambda jobs: {
        "path": store(jobs, SCENE.cube(), encoding={"light": {"chunks": (4, 8, 8), "shards": (4, 16, 32)}})
    },
    "another name for the bands": lambda jobs: {"path": store(jobs, SCENE.cube().rename(band="hue")), "bands": "hue"},
    "striped GeoTIFF": lambda jobs: tiffs(jobs),
    "tiled GeoTIFF": lambda jobs: tiffs(jobs, tiled=True, blockxsize=16, blockysize=16, compress="lzw"),
    "GeoTIFF by band": lambda jobs: tiffs(jobs, interleave="band", bigtiff="yes", endianness="big"),
    "a cube and a GeoTIFF": lambda jobs: tiffs(jobs) | {"path": store(jobs, SCENE.cube().drop_vars("cover"))},
    "a GeoTIFF and a cube": lambda jobs: tiffs(jobs) | {"join": store(jobs, SCENE.cube()[["cover"]])},
}


@pytest.mark.parametrize(
    ("layout", "chunk_rows"), list(zip(LAYOUTS, [None, 300, 700] * 3 + [None, 300, 50], strict=True))
)
def test_each_layout_gives_the_posteriors_of_the_flat_table(jobs, layout, chunk_rows):
    given = LAYOUTS[layout](jobs)
    output = jobs.run(
        train=given | {"class": "cover"},
        test={key: value for key, value in given.items() if key != "join"},
        rule=QUADRATIC,
        cluster={"chunk_rows": chunk_rows},
    )
    assert sorted(output["variables"]) == sorted(BANDS)
    assert output["warnings"] == []
    expected = plain_posteriors(SCENE)
    for name in ("resubstitution", "test"):
        assert_allclose(pixels(output, name), expected, rtol=1e-7, atol=1e-12)
        assert_array_equal(pixels(output, name, "into"), expected.argmax(1))


CLOUD = np.random.default_rng(0).uniform(size=SCENE.cover.shape) < 0.1
JOBS = {
    "a vegetation index": {"train": {"derive": {"ndvi": "(nir - red) / (nir + red)"}}},
    "a cloud mask": {"train": {"where": "cloud == 0"}, "test": {"where": "cloud == 0"}},
    "folds by field": {"validate": {"folds": {"column": "field", "count": 4}}},
    "folds by pixel": {"validate": {"folds": 5}},
    "leave one out": {"validate": {"folds": "loo"}, "rule": QUADRATIC},
    "atypical": {"rule": QUADRATIC | {"atypical": 0.05}},
    "a lost band": {"rule": QUADRATIC | {"incomplete": "marginal"}},
    "powers and means": {"rule": {"power": True, "incomplete": "mean"}, "validate": {"folds": 3}},
    "neighbours": {"rule": {"method": "knn", "k": 3}, "validate": {"folds": "loo"}},
    "kernel": {"rule": {"method": "kernel", "r": 0.5}},
    "by": {"train": {"by": "cloud"}},
    "a grid": {"experiment": {"grid": {"pool": [True, False]}}, "validate": {"folds": 3}},
    "selection": {"rule": {"select": "stepwise"}},
    "subclasses": {"rule": {"subclasses": 2}},
}


@pytest.mark.parametrize("name", JOBS)
def test_each_feature_gives_what_it_gives_on_the_flat_table(jobs, name):
    lost = np.zeros(SCENE.light.shape, bool)
    lost[1, 5:9] = lost[:, 30, 30] = True
    cube = SCENE.cube().assign(cloud=(("y", "x"), CLOUD.astype(np.uint8)))
    cube["light"] = cube.light.where(~lost)
    frame = SCENE._replace(light=cube.light.to_numpy()).frame().assign(cloud=CLOUD.ravel().astype(int))

    outputs = []
    for path in (store(jobs, cube, {"y": 8, "x": 20}), flat(jobs, frame)):
        config = JOBS[name] | {"cluster": {"chunk_rows": 500}}
        variables = BANDS + list(config.get("train", {}).get("derive", ()))
        config["train"] = {"path": path, "class": "cover", "var": variables, **config.get("train", {})}
        config["test"] = {"path": path, **config.get("test", {})}
        outputs.append(jobs.run(**config))
    image, table = outputs
    for scores in sorted(table.path.glob("*.zarr")):
        if scores.stem != "model":
            assert_allclose(pixels(image, scores.stem), table.scores(scores.stem), rtol=1e-7, atol=1e-11)
            assert_array_equal(pixels(image, scores.stem, "into"), table.scores(scores.stem, "into"))
    is_flattered = name not in ("folds by field",) and "validate" in JOBS[name]
    assert any("dealt by pixel" in note for note in image["notes"]) == is_flattered


def test_a_model_from_a_table_scores_an_image_and_the_other_way_round(jobs):
    from_table = jobs.run(train={"path": flat(jobs, SCENE.frame()), "class": "cover", "var": BANDS}, rule=QUADRATIC)
    shuffled = write_tiff(jobs.folder / "new.tif", OTHER.light[::-1], BANDS[::-1])
    mapped = jobs.run(model=str(from_table.path / "model.zarr"), test={"path": shuffled})
    assert_allclose(pixels(mapped, "test"), plain_posteriors(OTHER), rtol=1e-7, atol=1e-12)

    from_image = jobs.run(train=tiffs(jobs) | {"class": "cover"}, rule=QUADRATIC)
    listed = jobs.run(model=str(from_image.path / "model.zarr"), test={"path": flat(jobs, OTHER.frame())})
    assert_allclose(listed.scores("test"), plain_posteriors(OTHER), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("form", ["tiff", "zarr"])
def test_fill_values_are_missing_and_scale_and_offset_apply(jobs, form):
    packed = (OTHER.light.astype(np.int32) - 100) * 2
    packed[2, 3, 4] = -9999
    if form == "tiff":
        path = write_tiff(jobs.folder / "packed.tif", packed, BANDS, nodata=-9999)
        with rasterio.open(path, "r+") as image:
            image.scales, image.offsets = [0.5] * 4, [100] * 4
    else:
        cube = OTHER.cube()[["light"]]
        cube["light"] = cube.light.where(packed != -9999)
        packing = {"dtype": "int32", "scale_factor": 0.5, "add_offset": 100.0, "_FillValue": -9999}
        path = store(jobs, cube, encoding={"light": packing})
    output = jobs.run(train=tiffs(jobs) | {"class": "cover"}, test={"path": path}, rule=QUADRATIC)
    expected = plain_posteriors(OTHER)
    expected[3 * 31 + 4] = np.nan
    assert_allclose(pixels(output, "test"), expected, rtol=1e-7, atol=1e-12)


def test_a_third_dimension_shares_the_labels_of_the_plane(jobs):
    later = SCENE._replace(light=SCENE.light + 9)
    times = pd.to_datetime(["2024-05-01", "2024-06-01"])
    cube = SCENE.cube().assign(light=xr.concat([SCENE.cube().light, later.cube().light], pd.Index(times, name="time")))
    path = store(jobs, cube, {"time": 1, "y": 16})
    image = jobs.run(train={"path": path, "class": "cover"}, cluster={"chunk_rows": 400})
    table = jobs.run(
        train={"path": flat(jobs, pd.concat([SCENE.frame(), later.frame()])), "class": "cover", "var": BANDS}
    )
    scores = opened(image, "resubstitution")
    assert scores.posterior.dims == ("time", "y", "x", "group")
    assert_array_equal(scores.time, times)
    assert_allclose(scores.posterior.to_numpy().reshape(-1, 3), table.scores("resubstitution"), rtol=1e-7, atol=1e-12)


def test_the_map_lies_where_the_scene_does(jobs):
    light = OTHER.light.copy()
    light[:, 0, 0] = 0
    light[:, 1, 1] = 9000
    path = write_tiff(jobs.folder / "new.tif", light, BANDS, nodata=0)
    cube = SCENE.cube()
    cube["cover"] = (("y", "x"), np.array(["", "<b>", "open water", "pine"], object)[SCENE.cover])
    rule = QUADRATIC | {"atypical": 1e-12}
    output = jobs.run(train={"path": store(jobs, cube), "class": "cover"}, test={"path": path}, rule=rule)

    scores = xr.open_zarr(output.path / "test.zarr", decode_coords="all")
    into = scores.into.to_numpy()
    assert into[:2, :2].diagonal().tolist() == [-2, -1]
    assert scores.rio.crs == rasterio.CRS.from_string(CRS)
    assert scores.rio.bounds() == (LEFT, TOP - 23 * SIDE, LEFT + 31 * SIDE, TOP)
    flags = dict(zip(scores.into.flag_values, scores.into.flag_meanings.split(), strict=True))
    assert flags == {-2: "not_scored", -1: "Other", 0: "<b>", 1: "open_water", 2: "pine"}

    with rasterio.open(output.path / "test.tif") as image, rasterio.open(path) as given:
        assert (image.crs, image.transform, image.nodata) == (given.crs, given.transform, 0)
        assert_array_equal(image.read(1), np.select([into == -2, into == -1], [0, 4], into + 1))
        assert [image.tags(1)[f"CLASS_{code}"] for code in range(1, 5)] == ["<b>", "open water", "pine", "Other"]
        colours = np.array([image.colormap(1)[code][:3] for code in range(5)])[image.read(1)]
    assert "<Category>&lt;b&gt;</Category>" in (output.path / "test.tif.aux.xml").read_text()

    png = io.BytesIO(base64.b64decode(output["map"]["picture"]))
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning), rasterio.open(png) as picture:
        assert_array_equal(np.moveaxis(picture.read(), 0, 2), colours)
    assert output["map"]["pixel_area"] == 900


def test_the_report_has_areas_accuracies_and_separability(jobs):
    output = jobs.run(train=tiffs(jobs) | {"class": "cover"}, rule=QUADRATIC)
    one, two = (SCENE.frame().query(f"cover == {k}")[BANDS].to_numpy(float) for k in (2, 3))
    between, apart = (np.cov(one.T) + np.cov(two.T)) / 2, one.mean(0) - two.mean(0)
    spread = np.linalg.det(between) / np.sqrt(np.linalg.det(np.cov(one.T)) * np.linalg.det(np.cov(two.T)))
    bhattacharyya = apart @ np.linalg.solve(between, apart) / 8 + np.log(spread) / 2
    assert_allclose(output["separability"][1][2], 2 * (1 - np.exp(-bhattacharyya)))

    into, cover = plain_posteriors(SCENE).argmax(1), SCENE.cover.ravel()
    n, n_right = np.sum(into == 1), np.sum((into == 1) & (cover == 2))
    producers, users = n_right / np.sum(cover == 2), n_right / np.sum((into == 1) & (cover > 0))
    table = listing(output).split("Area and Accuracy by Class")[1]
    line = next(line.split() for line in table.splitlines() if line.split()[:1] == ["2"])
    found = [float(cell.strip("%").replace(",", "")) for cell in line[1:]]
    assert_allclose(found, [n, 100 * n / len(into), n * 0.09, 100 * producers, 100 * users], atol=0.051)


def test_scores_without_posteriors(jobs):
    output = jobs.run(
        train=tiffs(jobs) | {"class": "cover"}, rule=QUADRATIC, output={"posteriors": False, "tables": "csv"}
    )
    assert "posterior" not in opened(output, "resubstitution")
    assert_array_equal(pixels(output, "resubstitution", "into"), plain_posteriors(SCENE).argmax(1))
    table = pd.read_csv(output.path / "resubstitution.csv")
    assert_array_equal(table["into"], plain_posteriors(SCENE).argmax(1) + 1)
    assert not [column for column in table if column.startswith("posterior")]


def test_check_says_how_large_the_posteriors_are(jobs):
    large = write_tiff(jobs.folder / "large.tif", np.zeros((4, 1024, 1024), np.uint8), BANDS, compress="deflate")
    job = {"train": tiffs(jobs) | {"class": "cover"}, "test": {"path": large}, "output": {"path": "out"}}
    assert "posteriors are 24 MiB" in discrim("check", write_config(jobs.folder / "job.yaml", **job)).stdout


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"values": SCENE.cover[1:]}, "39 × 56 pixels, and not 40 × 56"),
        ({"crs": "EPSG:32632"}, "zone 32N.*and not.*zone 33N"),
        ({"left": LEFT + 15}, "x runs from 500040.0 .* and not from 500025.0"),
    ],
)
def test_labels_on_another_grid_are_refused(jobs, options, difference):
    given = tiffs(jobs)
    write_tiff(given["join"], **{"values": SCENE.cover} | options, nodata=0)
    with pytest.raises(InputError, match=f"cover.tif is not on the grid of .*{difference}"):
        jobs.run(train=given | {"class": "cover"})


def test_labels_keep_their_name_beside_bands_that_have_none(jobs):
    import rioxarray

    given = tiffs(jobs, names=())
    model = jobs.run(train=given | {"class": "cover"}).path / "model.zarr"
    with_one_band = store(jobs, rioxarray.open_rasterio(given["join"]).to_dataset(name="cover"))
    for labels in (given["join"], with_one_band):
        output = jobs.run(model=str(model), test=given | {"join": labels})
        assert output["variables"] == ["band1", "band2", "band3", "band4"]
        assert output["test"]["rows"]["labelled"] == np.count_nonzero(SCENE.cover)


def test_an_image_is_not_converted_to_a_table(jobs):
    with pytest.raises(InputError, match="would lose its grid"):
        convert(tiffs(jobs)["path"], str(jobs.folder / "flat.zarr"), Dialect())


def test_a_table_cannot_join_an_image(jobs):
    with pytest.raises(InputError, match="image"):
        jobs.run(train=tiffs(jobs) | {"join": flat(jobs, SCENE.frame()[["cover"]]), "class": "cover"})


def test_a_class_0_that_covers_the_unlabelled_pixels_is_pointed_out(jobs):
    given = tiffs(jobs) | {"class": "cover"}
    write_tiff(given["join"], scene(0, labelled=0.2).cover)
    assert any("class '0'" in warning and "nodata" in warning for warning in jobs.run(train=given)["warnings"])
    cured = jobs.run(
        train=given | {"class": "known", "drop": "cover", "derive": {"known": "cover if cover > 0 else null"}}
    )
    assert (cured["groups"], cured["variables"], cured["warnings"]) == (["1", "2", "3"], BANDS, [])


def test_tiles_with_no_label_are_not_read_for_the_fit(jobs):
    cube = SCENE.cube()
    cube["cover"] = cube.cover.where(np.arange(40)[:, None] < 24)
    path = store(jobs, cube, {"y": 8})
    (jobs.folder / path / "light" / "c" / "0" / "4" / "0").write_bytes(b"damaged")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("discrim_core.io.readers.images.layers.LEAST_STRIP", 1)
        job = {"train": {"path": path, "class": "cover"}, "cluster": {"chunk_rows": 8 * 56}}
        assert jobs.run(**job, validate={"resubstitution": False})["groups"] == ["1", "2", "3"]
        with pytest.raises(InputError, match="light"):
            jobs.run(**job)


@pytest.mark.parametrize("options", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}])
@pytest.mark.parametrize("share", [0.001, 0.6, 0.97])
def test_a_cut_geotiff_is_refused(jobs, options, share):
    given = tiffs(jobs, names=(), **options)
    path = jobs.folder / "scene.tif"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"scene\.tif"):
        jobs.run(train=given | {"class": "cover"})


def test_a_lost_chunk_that_would_read_as_dark_is_pointed_out(jobs):
    path = store(jobs, SCENE.cube(), {"y": 8})
    (jobs.folder / path / "light" / "c" / "0" / "4" / "0").unlink()
    output = jobs.run(train={"path": path, "class": "cover"})
    assert any("1 of its 5 chunks are not stored" in warning for warning in output["warnings"])


def test_a_folder_of_scenes(jobs):
    model = jobs.run(train=tiffs(jobs) | {"class": "cover"}, rule=QUADRATIC).path / "model.zarr"
    (jobs.folder / "scenes").mkdir()
    write_tiff(jobs.folder / "scenes" / "may.tif", OTHER.light, BANDS)
    (jobs.folder / "scenes" / "may.tif.aux.xml").write_text("<PAMDataset/>")
    write_tiff(jobs.folder / "scenes" / "june.tif", OTHER.light, BANDS)
    job = {"model": str(model), "test": {"path": "scenes", "each": True}, "output": {"path": "maps"}}
    discrim("run", write_config(jobs.folder / "job.yaml", **job), "--no-prefect", check=True)
    stores = sorted((jobs.folder / "maps").glob("*/test.zarr"))
    assert len(stores) == 2
    for path in stores:
        assert_array_equal(zarr.open_array(path / "into")[...].ravel(), plain_posteriors(OTHER).argmax(1))

    OTHER.cube().to_zarr(jobs.folder / "scenes" / "july.zarr")
    assert "scenes that end in 'tif'" in discrim("run", jobs.folder / "job.yaml", "--no-prefect").stderr


def test_worker_processes_give_the_same_map(jobs):
    job = {"train": tiffs(jobs) | {"class": "cover"}, "test": {"path": store(jobs, OTHER.cube(), {"y": 5})}}
    job |= {
        "rule": QUADRATIC,
        "cluster": {"workers": 2, "processes": True, "chunk_rows": 200},
        "output": {"path": "out"},
    }
    discrim("run", write_config(jobs.folder / "job.yaml", **job), "--no-prefect", check=True)
    assert json.loads((jobs.folder / "out" / "results.json").read_text())["warnings"] == []
    for name, own in [("resubstitution", SCENE), ("test", OTHER)]:
        found = xr.open_zarr(jobs.folder / "out" / f"{name}.zarr").posterior.to_numpy()
        assert_allclose(found.reshape(-1, 3), plain_posteriors(own), rtol=1e-7, atol=1e-12)


def test_a_loaded_model_takes_a_cube_and_returns_one(jobs):
    import rioxarray

    model = load_model(jobs.run(train=tiffs(jobs) | {"class": "cover"}, rule=QUADRATIC).path / "model.zarr")
    expected = plain_posteriors(OTHER).reshape(23, 31, 3)
    cube = OTHER.cube()
    lazy = xr.open_zarr(store(jobs, cube, {"band": 1, "y": 10}))
    from_tiff = rioxarray.open_rasterio(write_tiff(jobs.folder / "new.tif", OTHER.light, BANDS))
    for x in (cube, cube.light, by_band(cube), lazy, lazy.light.transpose("y", "band", "x"), from_tiff):
        found = model.predict_proba(x)
        assert (found.dims, list(found.group)) == (("y", "x", "group"), model.groups)
        assert bool(found.chunks) == bool(x.chunks)
        assert_array_equal(found.x, cube.x)
        assert_allclose(found, expected, rtol=1e-7, atol=1e-12)
        assert_array_equal(model.predict(x), np.array(model.groups)[expected.argmax(2)])
    assert model.predict(cube.light.rename(band="hue"), bands="hue").rio.crs == cube.rio.crs
    with pytest.raises(InputError, match="nir"):
        model.predict(lazy.isel(band=slice(3)))

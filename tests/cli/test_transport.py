"""wgf distance and wgf barycenter, samples, and images at their own size."""

import csv
import io

import numpy as np
import ot
import pytest
from PIL import Image

import wgframework as wg
from wgframework.cli import main

RNG = np.random.default_rng(0)
CLOUDS = RNG.standard_normal((200, 2)), RNG.standard_normal((200, 2)) * [1, 0.5] + [3, 3]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def squares(*corners, size=96):
    for k, (row, column) in enumerate(corners):
        pixels = np.zeros((size, size), dtype=np.uint8)
        pixels[row : row + 20, column : column + 20] = 255
        Image.fromarray(pixels).save(f"{k}.png")
    return [f"{k}.png" for k in range(len(corners))]


def test_one_distance_or_the_matrix(capsys):
    files = squares((10, 10), (10, 58), (46, 10))
    assert main(["distance", *files[:2]]) == 0
    assert float(capsys.readouterr().out) == pytest.approx(0.5, rel=1e-4)
    assert main(["distance", *files]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header[1:] == [row[0] for row in rows] == files
    exact = np.array([[0, 48, 36], [48, 0, 60], [36, 60, 0]]) / 96
    assert np.array(rows)[:, 1:].astype(float) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("options", "cells"), [([], 64), (["--shape", "full"], 96)])
def test_a_geodesic_takes_images_at_64_cells_or_in_full(options, cells, capsys):
    assert main(["geodesic", *squares((10, 10), (10, 58)), "--no-picture", *options]) == 0
    said = capsys.readouterr().out
    assert wg.load("0-to-1.nc").geometry.shape == (cells, cells)
    assert ("--shape full" in said) == (cells == 64)
    assert "frame error" in said


def test_a_barycentre_leaves_a_result_and_a_picture(tmp_path):
    assert main(["barycenter", *squares((4, 4), (4, 64), (64, 4)), "--weights", "2", "1", "1"]) == 0
    exact = wg.read_density(squares((19, 19))[0])
    assert np.abs(wg.load("barycenter.nc").density - exact / exact.mean()).mean() < 0.01
    assert main(["plot", "barycenter.nc", "--out", "again.png"]) == 0
    assert (tmp_path / "barycenter.png").exists()


@pytest.mark.parametrize("form", ["npy", "transposed npy", "named csv", "bare txt"])
def test_samples_need_their_flag_and_give_the_clouds_distance(form, capsys):
    files = [f"{name}.{form[-3:]}" for name in "ab"]
    for file, cloud in zip(files, CLOUDS, strict=True):
        if form.endswith("npy"):
            np.save(file, cloud.T if "transposed" in form else cloud)
        elif form == "named csv":
            np.savetxt(file, cloud[:, ::-1], delimiter=",", header="y,x", comments="")
        else:
            np.savetxt(file, cloud)
    for command in ("distance", "geodesic", "barycenter"):
        assert main([command, *files]) == 2
        assert "--samples" in capsys.readouterr().err
    assert main(["distance", *files, "--samples"]) == 0
    exact = np.sqrt(ot.emd2([], [], ot.dist(*CLOUDS)))
    assert float(capsys.readouterr().out) == pytest.approx(exact, rel=5e-3)
    assert main(["distance", *files, "--samples", "--bounds", "0", "1", "0", "1"]) == 2
    assert "outside the grid" in capsys.readouterr().err


def test_weighted_samples_on_a_line(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("x,weight\n0,3\n1,1\n")
    (tmp_path / "b.csv").write_text("x\n2\n2\n")
    assert main(["distance", "a.csv", "b.csv", "--samples"]) == 0
    assert float(capsys.readouterr().out) ** 2 == pytest.approx(0.75 * 4 + 0.25, rel=2e-3)


def test_a_narrow_density_is_not_taken_for_samples_when_its_layout_is_given():
    for name in "ab":
        np.save(name, RNG.uniform(1, 2, (40, 2)))
    assert main(["distance", "a.npy", "b.npy", "--normalize", "--layout", "matrix"]) == 0

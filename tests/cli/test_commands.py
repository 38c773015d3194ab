"""`wgf run`, `geodesic`, `plot` and `list`, as a user calls them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wgframework as wg
from wgframework.cli import main
from wgframework.files.data.together import read_together
from wgframework.files.results.streaming import ResultFile

# Ornstein–Uhlenbeck from its equilibrium's shape: only the mean moves, as exp(−t).
PROBLEM = """\
[grid]
bounds = [[-6, 6]]
shape = [100]
[initial]
expression = "exp(-(x - 1)^2 / 2)"
mass = 1
[[energy]]
type = "diffusion"
[[energy]]
type = "potential"
expression = "x^2 / 2"
[time]
end = 0.5
step = 0.05
[solver]
scheme = "bdf2"
"""


@pytest.fixture
def wgf(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "mes données (été)"
    folder.mkdir()
    monkeypatch.chdir(folder)
    Path("ou.toml").write_text(PROBLEM)

    def call(*arguments, status=0):
        code, (out, err) = main(list(map(str, arguments))), capsys.readouterr()
        assert code == status, err
        return err if status else out

    return call


def assert_solved(file):
    flow = wg.load(file)
    (x,) = flow.geometry.coordinates
    assert flow.converged
    assert flow.geometry.integrate(x * flow.density[-1]) == pytest.approx(np.exp(-0.5), abs=3e-3)


def blob(size, centre):
    x, y = np.meshgrid(np.arange(size[0]) + 0.5, np.arange(size[1], 0, -1) - 0.5)
    x, y = x / max(size) - centre[0], y / max(size) - centre[1]
    return Image.fromarray(np.uint8(255 * np.exp(-(x**2 + y**2) / 0.01)))


def test_run_leaves_a_result_a_picture_and_a_summary(wgf):
    out = wgf("run", Path("ou.toml").absolute())
    assert "converged: 10 steps" in out and "result: ou.nc" in out and "picture: ou.png" in out
    assert_solved("ou.nc")
    assert wg.load("ou.nc").config["input"]["problem_file"] == PROBLEM
    assert np.asarray(Image.open("ou.png")).std() > 0
    assert "--resume to carry it on or --overwrite" in wgf("run", "ou.toml", status=2)
    wgf("run", "ou.toml", "--overwrite")
    assert sorted(os.listdir()) == ["ou.nc", "ou.png", "ou.toml"]


def test_a_users_picture_is_never_replaced(wgf):
    blob((8, 8), (0.5, 0.5)).save("ou.png")
    before = Path("ou.png").read_bytes()
    assert "picture: ou-2.png" in wgf("run", "ou.toml")
    assert "--overwrite" in wgf("plot", "ou.nc", "--out", "ou.png", status=2)
    assert Path("ou.png").read_bytes() == before


def test_run_resumes_after_an_interrupt_unless_the_problem_changed(wgf, monkeypatch):
    add = ResultFile.add

    def interrupted(store, step):
        add(store, step)
        if step.index == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ResultFile, "add", interrupted)
        assert "--resume" in wgf("run", "ou.toml", status=130)
    Path("other.toml").write_text(PROBLEM.replace("0.05", "0.1"))
    message = wgf("run", "other.toml", "--out", "ou.nc", "--resume", status=2)
    assert "time.step was 0.05 and is now 0.1" in message
    Path("ou.toml").write_text(PROBLEM + "# a remark\n")
    assert "resumed after step 4" in wgf("run", "ou.toml", "--resume", "--no-picture")
    assert_solved("ou.nc")


def test_an_unconverged_run_is_kept_marked_and_fails(wgf):
    Path("ou.toml").write_text(PROBLEM + "max_iterations = 1")
    assert "The step from t = 0" in wgf("run", "ou.toml", status=3)
    assert not wg.load("ou.nc").converged and Path("ou.png").exists()
    blob((16, 16), (0.3, 0.5)).save("a.png")
    blob((16, 16), (0.7, 0.5)).save("b.png")
    wgf(
        "geodesic",
        "a.png",
        "b.png",
        "--max-iterations",
        2,
        "--solver",
        "primal-dual",
        "--no-picture",
        status=3,
    )
    assert not wg.load("a-to-b.nc").converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run oo.toml", "Did you mean 'ou.toml'"),
        ("run ou.toml --out ou.toml --overwrite", "would replace an input"),
        ("run ou.toml --out a.png", "End it in .nc"),
        ("run ou.toml --out nowhere/a.nc", "no folder"),
        ("run ou.toml --resume --overwrite", "--resume and --overwrite"),
        ("geodesic black.png a.npy", "Try --mass-is dark"),
        ("geodesic black.png a.npy --mass-is dark", "same number of axes"),
        ("geodesic a.npy b.csv", "Pass --normalize"),
        ("geodesic a.npy a.npy --bounds 0 1 2", "3 numbers"),
        ("geodesic a.npy a.npy --shape 0", "at least 1"),
        ("geodesic a.npy a.npy --splitter pd30", "Did you mean 'pd3o'"),
        ("geodesic black.png black.png --mass-is dark --shape 100000x100000", "limit"),
        ("plot ou.toml", "no NetCDF"),
        ("list enrgy", "Did you mean 'energy'"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing(wgf, arguments, message):
    Image.new("L", (4, 4)).save("black.png")
    np.save("a.npy", [1, 2, 3])
    np.savetxt("b.csv", [1, 2, 4])
    before = sorted(os.listdir())
    error = wgf(*arguments.split(), status=2)
    assert message in error and error.count("\n") == 1 and sorted(os.listdir()) == before


def test_a_geodesic_from_a_problem_file_and_from_arrays(wgf):
    text = PROBLEM.partition("[[energy]]")[0] + '[final]\nexpression = "exp(-(x+1)^2/2)"\nmass = 1'
    Path("g.toml").write_text(text)
    wgf("run", "g.toml", "--no-picture")
    path = wg.load("g.nc")
    assert path.distance == pytest.approx(2, rel=5e-3)
    np.save("a.npy", 4 * path.density[0])
    np.savetxt("b.csv", np.c_[path.geometry.axes[0], 4 * path.density[-1]], delimiter=",")
    splitter = '{type = "douglas-rachford", relaxation = 1.5}'
    out = wgf("geodesic", "a.npy", "b.csv", "--splitter", splitter, "--no-picture")
    assert "normalised" not in out and "mass: 4" in out
    assert wg.load("a-to-b.nc").distance == pytest.approx(4, rel=5e-3)
    assert wg.load("a-to-b.nc").config["splitter"]["relaxation"] == 1.5


def test_images_of_different_shapes_keep_square_pixels(wgf):
    blob((200, 100), (0.3, 0.25)).save("wide.png")
    blob((90, 90), (0.6, 0.7)).save("square.jpg", quality=95)
    out = wgf("geodesic", "wide.png", "square.jpg", "--shape", 32, "--inner-steps", 8)
    assert "normalised to mass 1" in out and "bright is mass" in out and "padded" in out
    path = wg.load("wide-to-square.nc")
    assert path.distance == pytest.approx(np.hypot(0.3, 0.2), rel=0.02)
    assert path.density.shape == (9, 32, 32)
    pair = read_together(["wide.png", "wide.png"], image_cells=64)
    assert pair.grid.spacing[0] == pair.grid.spacing[1] and "working size" in pair.notes[-1]
    padded = read_together(["wide.png", "square.jpg"], [7, 5])
    assert padded.grid.integrate(padded.values[0]) == pytest.approx(
        pair.grid.integrate(pair.values[0])
    )

    wgf("plot", "wide-to-square.nc", "--out", "film.gif")
    assert Image.open("film.gif").n_frames == 9
    wgf("plot", "wide-to-square.nc", "--out", "still.pdf")
    assert Path("still.pdf").read_bytes().startswith(b"%PDF")


def test_two_photographs_agree_with_linear_programming(wgf):
    import ot
    from matplotlib.cbook import get_sample_data

    photograph = get_sample_data("grace_hopper.jpg", asfileobj=False)
    Image.open(photograph).crop((130, 50, 386, 350)).save("close-up.jpg")
    files = photograph, "close-up.jpg"
    wgf("geodesic", *files, "--shape", 40, 40, "--out", "g.nc", "--no-picture")
    path = wg.load("g.nc")
    points = np.stack([x.ravel() for x in path.geometry.coordinates], axis=1)
    a, b = (frame.ravel() / frame.sum() for frame in path.density[[0, -1]])
    exact = ot.emd2(a, b, ot.dist(points), numItermax=10**7)
    assert path.converged and path.distance**2 == pytest.approx(exact, rel=0.02)


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_imports_no_numerics():
    code = (
        "import sys, contextlib; from wgframework.cli import main\n"
        "for command in ([], ['run'], ['geodesic'], ['plot'], ['list']):\n"
        "    with contextlib.suppress(SystemExit): main([*command, '--help'])\n"
        "print({'numba', 'matplotlib', 'numpy'} & set(sys.modules))"
    )
    assert python("-c", code).endswith("set()\n")


def test_list_names_origins_clashes_and_broken_and_disabled_plugins(tmp_path):
    (tmp_path / "rival.py").write_text(
        "import wgframework as wg\n"
        "class Mine(wg.Diffusion):\n    'Another diffusion.'\n"
        "@wg.hookimpl\ndef wgframework_components():\n    return {'diffusion': Mine}\n"
    )
    info = tmp_path / "several-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: several\nVersion: 1\n")
    points = "[wgframework]\nrival = rival\nfaulty = absent_module\nunwanted = absent_too\n"
    (info / "entry_points.txt").write_text(points)
    command = "-m", "wgframework", "list", "--disable-plugin", "unwanted"
    out = python(*command, PYTHONPATH=str(tmp_path), PYTHONIOENCODING="ascii")
    assert "diffusion(exponent=1.0, strength=1.0)  [rival]\n      Another diffusion." in out
    assert "clash: the energy 'diffusion' is registered by wgframework and rival" in out
    assert "broken plugin: faulty: ModuleNotFoundError: No module named 'absent_module'" in out
    assert "disabled plugin: unwanted" in out and "\nsplitter\n" in out


def test_it_runs_from_a_read_only_installation(wgf, tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    package = site / "wgframework"
    shutil.copytree(Path(wg.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, so a file stands wherever a cache folder could be made.
    for blocked in (home, *(file.parent / "__pycache__" for file in package.rglob("__init__.py"))):
        blocked.touch()
    before = sorted(site.rglob("*"))
    code = (
        "import sys, wgframework.cli as cli; assert cli.__file__.startswith(sys.argv[1]);"
        "sys.exit(cli.main(['run', 'ou.toml', '--no-picture']))"
    )
    caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(home / "cache"))
    python("-c", code, str(site), PYTHONPATH=str(site), **caches)
    assert_solved("ou.nc")
    assert sorted(site.rglob("*")) == before

"""The plugin's problem file. `plugins/test_baselines.py` has its checks and refusals."""

from pathlib import Path

PROBLEM = Path(__file__).parents[1] / "crowd.toml"
SHORTER = {"end = 1.0": "end = 0.2", "[48, 48]": "[16, 16]"}


def test_the_problem_file_runs(solved):
    assert solved.config["solver"]["type"] == "entropic"
    assert solved.energy[-1] < solved.energy[0]

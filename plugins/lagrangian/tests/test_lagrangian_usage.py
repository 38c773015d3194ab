"""The plugin's problem file. `plugins/test_baselines.py` has its checks and refusals."""

from pathlib import Path

PROBLEM = Path(__file__).parents[1] / "barenblatt.toml"
SHORTER = {"end = 0.2": "end = 0.02"}


def test_the_problem_file_runs(solved):
    assert solved.config["solver"]["type"] == "lagrangian"
    assert solved.energy[-1] < solved.energy[0]

"""Linear Fokker–Planck equations, solved by wgframework and by py-pde."""

import peers

import wgframework as wg

# Each problem, with its rate and its settings for py-pde.
CASES = {
    "trap": (
        wg.problems.get("ornstein-uhlenbeck", mean=[1.0, 0.5], deviation=0.5, half_width=5),
        "laplace(u) + x * d_dx(u) + y * d_dy(u) + 2 * u",
        {"diffusion": 1.0},
    ),
    "absorbing": (
        wg.problems.get("first-passage"),
        "0.5 * laplace(u) - 1.5 * d_dx(u)",
        {"diffusion": 0.5, "wall": "value"},
    ),
    "rotating": (
        wg.problems.get("rotation"),
        "0.3 * laplace(u) + y * d_dx(u) - x * d_dy(u)",
        {"diffusion": 0.3},
    ),
}


def wgframework(case: str, cells: int, accuracy: float) -> dict[str, float]:
    """With defaults otherwise."""
    return peers.ours(CASES[case][0], cells, accuracy=accuracy)


def py_pde(case: str, cells: int) -> dict[str, float]:
    """With fixed steps, which beat its adaptive ones here."""
    problem, rate, settings = CASES[case]
    return peers.py_pde(problem, cells, rate, second=True, **settings)

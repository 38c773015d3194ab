"""Flows on a line, solved by wgframework and by SciPy's stiff integrators with a banded Jacobian.

"porous" is Barenblatt's solution for m = 2 on [−3, 3], from t = 0.01 to 1. "smooth" is the
Ornstein–Uhlenbeck equation on [−6, 6] up to t = 1, from a Gaussian of deviation 0.3 about 1.
"""

import numpy as np
import peers
from measure import fastest
from scipy import integrate, sparse

import wgframework as wg

PROBLEMS = {
    "porous": wg.problems.get("barenblatt", mass=1, age=0.01, duration=0.99, half_width=3),
    "smooth": wg.problems.get("ornstein-uhlenbeck", mean=[1.0], deviation=0.3, half_width=6),
}


def wgframework(case: str, cells: int, accuracy: float) -> dict[str, float]:
    """With defaults otherwise."""
    return peers.ours(PROBLEMS[case], cells, accuracy=accuracy)


def scipy(case: str, cells: int, method: str, rtol: float) -> dict[str, float]:
    """Central fluxes in NumPy. `method` is one of solve_ivp's, or "odeint"."""
    posed = wg.problems.pose(PROBLEMS[case], cells)
    grid, start, t_end = posed.geometry, posed.density, posed.options["t_end"]
    (h,), flux = grid.spacing, np.zeros(cells + 1)
    pull = (grid.axes[0][1:] - h / 2) / (2 * h)

    def rate(_: float, rho: np.ndarray) -> np.ndarray:
        pressure = rho * np.abs(rho) if case == "porous" else rho
        flux[1:-1] = (pressure[1:] - pressure[:-1]) / h**2
        if case == "smooth":
            flux[1:-1] += pull * (rho[1:] + rho[:-1])
        return flux[1:] - flux[:-1]

    def solve() -> np.ndarray:
        options = {"rtol": rtol, "atol": rtol}
        if method == "odeint":
            options |= {"ml": 1, "mu": 1, "tfirst": True, "mxstep": 10**6}
            return integrate.odeint(rate, start, [0, t_end], **options)[-1]
        pattern = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(cells, cells))
        band = {"lband": 1, "uband": 1} if method == "LSODA" else {"jac_sparsity": pattern}
        solved = integrate.solve_ivp(rate, (0, t_end), start, method, [t_end], **options, **band)
        return solved.y[:, 0]

    seconds, density = fastest(solve)
    return {"seconds": seconds, "error": peers.error(PROBLEMS[case], density)}

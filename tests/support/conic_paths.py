"""wg.control's staggered problem, written out for CVXPY from the formulas of docs/control.md."""

import cvxpy as cp
import numpy as np
from scipy import sparse


def conic_path(
    geometry,
    start,
    steps,
    *,
    end=None,
    terminal=None,
    running=None,
    caps=None,
    noise=0,
    t_end=1,
    **solve,
):
    """The cost and the frames. `running(time, cells)` and `terminal(cells)` give expressions."""
    graph, dt = geometry.graph, t_end / steps
    left, right, conductance = graph.faces()
    cells = sparse.eye_array(graph.size, format="csr")
    difference, mean = cells[right] - cells[left], (cells[right] + cells[left]) / 2
    rho = cp.Variable((steps + 1, graph.size), nonneg=True)
    flux, action = cp.Variable((steps, left.size)), cp.Variable((steps, left.size))
    later = np.r_[1, np.full(steps - 2, 0.5), end is None][:, None]
    spreading = cp.multiply(later, rho[1:]) + cp.multiply(1 - later, rho[:-1])
    total = flux - noise * spreading @ (difference.T * conductance)
    face = (rho[1:] + rho[:-1]) / 2 @ mean.T
    cone = [cp.vec(part, order="C") for part in (action + face, 2 * flux, action - face)]
    constraints = [
        (rho[1:] - rho[:-1]) @ sparse.diags_array(graph.volumes / dt) == total @ difference,
        cp.SOC(cone[0], cp.vstack(cone[1:]), axis=0),  # flux² ≤ action·face
        rho[0] == geometry.gather(start),
    ]
    cost = dt * cp.sum(action @ (0.5 / conductance))
    for k in range(steps + 1):
        if running is not None:
            cost += dt * (0.5 if k in (0, steps) else 1) * running(k * dt, rho[k])
        if caps is not None:
            constraints.append(rho[k] <= caps(k * dt))
    if end is None:
        cost += terminal(rho[-1])
    else:
        constraints.append(rho[-1] == geometry.gather(end))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(**{"solver": "CLARABEL"} | solve)
    return problem.value, geometry.scatter(rho.value), problem.solver_stats.solve_time

"""What must hold of `wg.equation` for any flow. The plugins' tests use it too."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wgframework as wg
from wgframework.finite_volume import stages


def assert_scipy_reproduces_the_flow(start, energy, geometry, t_end, **forcing):
    equation, n = wg.equation(start, energy, geometry, **forcing), geometry.graph.size
    flow = wg.gradient_flow(
        start, energy, geometry, t_end=t_end, accuracy=1e-5, solver="finite-volume", **forcing
    )

    def rates(time, y):
        exchange = *equation.outflow(time, y[:n]).values(), equation.production(time, y[:n])
        return np.r_[equation.rate(time, y[:n]), exchange]

    first = np.r_[geometry.gather(start), np.zeros(len(flow.outflow) + 1)]
    end = solve_ivp(rates, (0, t_end), first, rtol=1e-7, atol=1e-10).y[:, -1]
    gap, moved = (np.abs(end[:n] - geometry.gather(flow.density[k])).sum() for k in (-1, 0))
    assert gap < 3e-5 * end[:n].sum() < 0.01 * moved
    produced = 0.0 if flow.produced is None else flow.produced[-1]
    totals = [*(lost[-1] for lost in flow.outflow.values()), produced]
    assert end[n:] == pytest.approx(totals, abs=3e-5 * flow.mass.max())


def assert_the_jacobian_is_the_derivative(start, energy, geometry, t_end, **forcing):
    equation, n = wg.equation(start, energy, geometry, **forcing), geometry.graph.size
    density = geometry.gather(start) * np.random.default_rng(0).uniform(0.8, 1.2, n)
    columns = []
    for step in 1e-6 * np.diag(density):
        up, down = (equation.rate(t_end, density + sign * step) for sign in (1, -1))
        columns.append((up - down) / (2 * step.max()))
    exact, jacobian = np.transpose(columns), equation.jacobian(t_end, density)
    allowed = 1e-5 * np.abs(exact).max()
    assert np.abs(jacobian @ np.eye(n) - exact).max() < allowed
    assert np.abs(jacobian.T @ np.eye(n) - exact.T).max() < allowed


def stepped(form, density, length=3e-4):
    """The rate, the change in a step of seven stages, and that in the totals."""
    rate, totals = np.empty(density.size), np.empty(form.system.totals.size)
    stages.rate_at(form.system, 0.0, density, rate, totals)
    own = stages.stages_for(form.system)
    stages.take_stages(own, density, rate, totals, (0.0, 0.0, length, 27.0))
    return rate, own.room[stages.CHANGE], own.sums[stages.CHANGE]

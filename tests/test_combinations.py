"""Every cell of the table in docs/combinations.md: a right answer, or a refusal with the reason."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wgframework as wg

for plugin in ("meshes", "mobility", "species", "unbalanced", "entropic", "lagrangian", "blob"):
    pytest.importorskip(f"wgframework_{plugin}")

PAGE = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text(encoding="utf-8")
STEP, CAP = 0.01, 0.65
BOX = {"type": "grid", "bounds": [[0, np.pi]], "shape": [20]}
NODES = np.arange(12)

# What each heading of the table sets. An energy is added to diffusion in a potential.
CHOICES = {
    "box": {"geometry": BOX},
    "periodic": {"geometry": BOX | {"bounds": [[0, 2 * np.pi]], "periodic": True}},
    "mask": {
        "geometry": BOX | {"bounds": [[0, 1.2 * np.pi]], "shape": [24], "mask": np.arange(24) < 20}
    },
    "mesh": {"geometry": {"type": "sphere", "divisions": 2}},
    "graph": {
        "geometry": {
            "type": "graph",
            "edges": np.r_[np.c_[NODES[:-1], NODES[1:]], [[2, 5]]],
            "positions": NODES[:, None] / 3,
            "volumes": 1 + NODES / 10,
        }
    },
    "species": {"geometry": {"type": "species", "base": BOX}},
    "the defaults": {},
    "finite-volume": {"solver": "finite-volume"},
    "static": {"solver": "static"},
    "entropic": {"solver": "entropic"},
    "lagrangian": {"solver": "lagrangian"},
    "blob": {"solver": "blob"},
    "upwind": {"discretization": "upwind"},
    "power-cost": {"prox": "power-cost"},
    "relativistic-cost": {"prox": {"type": "relativistic-cost", "limit": 0.7}},
    "total-variation": {"energy": {"type": "total-variation", "strength": 0.01}},
    "fisher": {"energy": {"type": "fisher", "strength": 0.05}},
    "relative-entropy": {"energy": {"type": "relative-entropy", "expression": "exp(cos(x))"}},
    "local with x": {
        "energy": {"type": "local", "function": "cos(x)*rho^2", "derivative": "2*cos(x)*rho"}
    },
    "forward-euler": {"discretization": "forward-euler"},
    "crank-nicolson stencil": {"discretization": "crank-nicolson"},
    "unbalanced": {"discretization": "unbalanced"},
    "chambolle-pock": {"splitter": "chambolle-pock"},
    "pd3o": {"splitter": "pd3o"},
    "relaxed": {"constraints": {"type": "relaxed", "delta": 1e-6}},
    "cubic": {"prox": "cubic"},
    "saturating-mobility": {"prox": "saturating-mobility"},
    "power-mobility": {"prox": "power-mobility"},
    "crank-nicolson scheme": {"scheme": "crank-nicolson"},
    "bdf2": {"scheme": "bdf2"},
    "sdirk2": {"scheme": "sdirk2"},
    "interaction": {"energy": {"type": "gaussian", "strength": 1}},
    "density-cap": {"energy": {"type": "density-cap", "maximum": CAP}},
    "dirichlet": {"energy": {"type": "dirichlet", "strength": 0.5}},
    "growth": {"energy": {"type": "growth", "capacity": 2}},
    "geodesic": {"geodesic": True},
}


def table():
    """(row, column, mark) for each cell."""
    lines = [line for line in PAGE.splitlines() if line.startswith("|")]
    (_, *columns), _, *rows = ([x.strip(" `") for x in line[1:-1].split("|")] for line in lines)
    return [
        (row.replace("`", ""), column.replace("`", ""), mark)
        for row, *marks in rows
        for column, mark in zip(columns, marks, strict=True)
    ]


def outflow(graph, mobility, source, potential, upwind=False, cost=None):
    """−div(M∇ψ) + source·M·ψ, with each face's mobility the mean of its cells' or the upwind one.

    A cost's speed over force multiplies each cell's mobility.
    """
    left, right, conductance = graph.faces()
    drop = potential[left] - potential[right]
    shares = (drop > 0, drop < 0) if upwind else (0.5, 0.5)
    if isinstance(cost, wg.TransportCost):
        squares = sum(
            np.bincount(side, share * conductance * drop**2, graph.size)
            for side, share in zip((left, right), shares, strict=True)
        )
        force = np.sqrt(squares / graph.volumes + source * potential**2) + 1e-30
        mobility = mobility * cost.speed(force) / force
    flux = conductance * (shares[0] * mobility[left] + shares[1] * mobility[right]) * drop
    net = np.bincount(left, flux, graph.size) - np.bincount(right, flux, graph.size)
    return net / graph.volumes + source * mobility * potential


def short_distance(graph, source, prox, change):
    """Between 0.4 ∓ change/2 on a line, where the flux is the change's running sum."""
    assert not source
    flux = np.cumsum(change * graph.volumes)
    speeds = np.sqrt((flux**2 + np.r_[0, flux[:-1]] ** 2) / 2) / 0.4
    return prox.distance(0.4 * prox.cost(speeds) @ graph.volumes)


def check(row, column):
    """Solve one cell's problem, and compare it with a solution that uses no part of the solver."""
    options = {"geometry": BOX} | CHOICES[row] | CHOICES[column]
    geometry = wg.components.resolve("geometry", options.pop("geometry"))
    prox = wg.components.resolve("prox", options.get("prox", "newton"))
    mobility, upwind = prox.mobility, options.get("discretization") == "upwind"
    source = float(options.get("discretization") == "unbalanced")
    # The centred stencils close a wall half a cell further in, a difference of first order.
    centred = options.get("discretization") in ("forward-euler", "crank-nicolson")
    if centred and isinstance(geometry, wg.Grid):
        mask = None if geometry.mask is None else np.repeat(geometry.mask, 2)
        geometry = attrs.evolve(geometry, shape=[2 * geometry.shape[0]], mask=mask)
    graph, x = geometry.graph, geometry.gather(geometry.coordinates[0])
    wave = np.cos(x) * (1 - graph.components / 2)

    if options.pop("geodesic", False):
        # A short geodesic is as long as the weighted H⁻¹ norm of the difference.
        shift = 0.05 * (
            wave - (graph.masses(wave) / graph.masses(1 + 0 * x))[graph.components] + source
        )
        ends = (geometry.scatter(0.4 + sign * shift) for sign in (-1, 1))
        path = wg.geodesic(*ends, geometry, inner_steps=4, **{"solver": "primal-dual"} | options)
        matrix = [outflow(graph, mobility(0.4 + 0 * x), source, unit) for unit in np.eye(x.size)]
        potential = np.linalg.lstsq(np.transpose(matrix), 2 * shift, rcond=1e-10)[0]
        exact = np.sqrt(2 * shift * potential @ graph.volumes)
        if isinstance(prox, wg.TransportCost):
            exact = short_distance(graph, source, prox, 2 * shift)
        assert path.distance == pytest.approx(exact, rel=0.1 if centred else 0.01)
        return

    energy, start = wg.Diffusion(1, 0.1) + wg.Potential(lambda x, *_: -np.cos(x)), 0.5 + 0.2 * wave
    capped = "density-cap" in (row, column)
    if "energy" in options:
        energy += wg.components.resolve("energy", options.pop("energy"))
    if capped:
        start = np.minimum(start, CAP)
    flow = wg.gradient_flow(
        geometry.scatter(start), energy, geometry, t_end=STEP, time_step=STEP, **options
    )

    def rate(_, density):
        density = np.clip(density, 0.01, 0.99)  # the integrator probes far away
        potential = geometry.gather(energy.first_variation(geometry.scatter(density), geometry))
        pressure = 2e4 * capped * np.maximum(density - CAP, 0)
        return -outflow(graph, mobility(density), source, potential + pressure, upwind, prox)

    if row == "total-variation":  # its rate jumps, which stalls an integrator with error control
        exact = start
        for _ in range(300):
            exact, before = exact + STEP / 300 * rate(0, exact), exact
        exact = (exact + before) / 2
    else:
        exact = solve_ivp(rate, (0, STEP), start, "BDF", rtol=1e-6, atol=1e-7, first_step=1e-7).y[
            :, -1
        ]
    weights = graph.volumes * (np.abs(x - np.pi / 2) < 1.1 if centred else 1)
    error = np.abs(geometry.gather(flow.density[-1]) - exact) @ weights
    assert error / (np.abs(exact - start) @ weights) < (0.1 if centred else 0.05)


@pytest.mark.parametrize(("row", "column", "mark"), table())
def test_each_cell(row, column, mark):
    if mark == "✓":
        check(row, column)
    elif mark == "·":
        keys = [*CHOICES[row], *CHOICES[column]]
        assert len(set(keys)) < len(keys) or ("geodesic" in keys and {"scheme", "energy"} & {*keys})
    else:
        reason = re.search(rf'^- \*\*{mark}\*\*: "(.+?)"', PAGE, re.MULTILINE)[1]
        with pytest.raises(wg.IncompatibleError, match=re.escape(reason)):
            check(row, column)


def test_the_table_names_every_method():
    headings = {name.split()[0] for row, column, _ in table() for name in (row, column)}
    defaults = {"staggered", "douglas-rachford", "exact", "newton", "jko", "primal-dual"}
    ours = {"wgframework", "mobility", "unbalanced", "entropic", "lagrangian", "blob"}
    for entry in wg.components.entries():
        if entry.origin in ours and entry.kind not in ("geometry", "energy", "flux", "condition"):
            assert entry.name in headings | defaults

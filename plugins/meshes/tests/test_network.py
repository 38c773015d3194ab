"""Weighted graphs, against an ODE solver, the matrix exponential and a closed form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from wgframework_meshes import WeightedGraph

import wgframework as wg

GRAPH = WeightedGraph.example()
WEIGHTS = np.zeros((12, 12))
WEIGHTS[tuple(GRAPH.edges.T)] = GRAPH.weights
WEIGHTS += WEIGHTS.T
WAVE = np.cos(np.arange(12.0))


def test_a_flow_solves_its_ordinary_differential_equation():
    potential = np.sin(np.arange(12.0) / 2)

    def rate(_, rho):
        psi = np.log(rho) + potential
        flux = WEIGHTS * (rho + rho[:, None]) / 2 * (psi - psi[:, None])
        return flux.sum(axis=1) / GRAPH.volumes

    start = 1 + 0.8 * WAVE
    exact = solve_ivp(rate, (0, 0.3), start, rtol=1e-10, atol=1e-12).y[:, -1]
    energy = wg.Diffusion() + wg.Potential(potential)
    flow = wg.gradient_flow(start, energy, GRAPH, t_end=0.3, accuracy=1e-4, solver="primal-dual")
    np.testing.assert_allclose(flow.density[-1], exact, rtol=5e-4)


def test_a_small_disturbance_follows_the_matrix_exponential():
    laplacian = (WEIGHTS - np.diag(WEIGHTS.sum(axis=1))) / GRAPH.volumes[:, None]
    flow = wg.gradient_flow(
        1 + 0.01 * WAVE, wg.Diffusion(), GRAPH, t_end=0.2, time_step=0.005, scheme="bdf2"
    )
    np.testing.assert_allclose(
        100 * (flow.density[-1] - 1), expm(0.2 * laplacian) @ WAVE, atol=2e-3
    )


@pytest.mark.parametrize(("a", "b", "weight"), [(0.5, 2.0, 3.0), (4.0, 1.0, 1e-4)])
def test_the_two_point_graph_has_its_closed_form_distance(a, b, weight):
    # With the mass m on the first node, W = ∫dm/√(wθ), and θ = (m/a + (1 − m)/b)/2 is linear in m.
    start, end = (np.array([m / a, (1 - m) / b]) for m in (0.9, 0.2))
    exact = 2 * (0.9 - 0.2) / np.sqrt(weight) / (np.sqrt(start.mean()) + np.sqrt(end.mean()))
    graph = WeightedGraph([[0, 1]], weight, volumes=[a, b])
    assert wg.geodesic(start, end, graph, tolerance=1e-5).distance == pytest.approx(exact, 2e-4)


def test_a_path_graph_is_a_grid():
    grid = wg.Grid([(0, 1)], [20])
    (x,) = grid.coordinates
    path = WeightedGraph(np.c_[0:19, 1:20], 20.0, volumes=0.05, positions=x)
    on_path, on_grid = (
        wg.geodesic(x, x[::-1], g, solver="primal-dual", tolerance=1e-5) for g in (path, grid)
    )
    assert on_path.distance == pytest.approx(on_grid.distance, 1e-5)
    np.testing.assert_allclose(on_path.momentum, on_grid.momentum, atol=1e-3)
    assert path.diameter == pytest.approx(0.95)


def test_loops_and_zero_weights_carry_nothing():
    graph = WeightedGraph([[0, 1], [1, 2], [2, 2]], [1, 0, 5])
    flow = wg.gradient_flow([3, 1, 7], wg.Diffusion(), graph, t_end=20, time_step=1)
    np.testing.assert_allclose(flow.density[-1], [2, 2, 7], rtol=1e-3)
    with pytest.raises(wg.InputError, match="separate components"):
        wg.geodesic([1, 0, 0], [0, 0, 1], graph)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": [[1, 2], [2, 3]]}, "Node 0 lies on no edge"),
        ({"edges": [[0, 1], [1, 0]]}, "nodes 0 and 1 is listed 2 times"),
        ({"weights": [1, -2]}, "-2 for edge 1"),
        ({"weights": [1, 2, 3]}, "each of the 2 edges"),
        ({"weights": 0}, "No edge of positive weight"),
        ({"volumes": [1, 0, 1]}, "0 for node 1"),
        ({"volumes": [1, 1]}, "from 0 to 1"),
        ({"positions": np.ones((3, 4))}, "positions has shape"),
        ({"file": "edges.csv"}, "not both"),
    ],
)
def test_bad_graphs_are_refused(options, message):
    with pytest.raises(wg.InputError, match=message):
        WeightedGraph(**{"edges": [[0, 1], [1, 2]], **options})


def test_a_hub_is_named_before_its_padding_fills_the_memory():
    def star(leaves):
        return WeightedGraph(np.c_[np.zeros(leaves), 1 : leaves + 1])

    with pytest.warns(UserWarning, match="Vertex 0 has 1,100 neighbours"):
        star(1100)
    with pytest.raises(wg.InputError, match="Vertex 0 has 20,000 neighbours"):
        star(20_000)

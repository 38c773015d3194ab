import gc

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# numba's many long-lived objects make frequent collections dear.
gc.set_threshold(100_000)

# Long tests that a plain run leaves out, to keep CI under ten minutes. `pytest -m slow` runs them.
SLOW = (
    "within_three_times_the_request[barenblatt 4-0.0001]",
    "within_three_times_the_request[barenblatt 4-0.001]",
    "within_three_times_the_request[barenblatt 2-0.0001]",
    "within_three_times_the_request[aggregation-0.0001]",
    "within_three_times_the_request[aggregation-0.01]",
    "within_three_times_the_truth[front-options5]",
    "within_three_times_the_truth[trap-options6]",
    "within_three_times_the_truth[trap-options4]",
    *(f"the_other_solver_and_meets_the_accuracy[{seed}]" for seed in (1, 3, 4, 5)),
    "test_known_geodesics_in_the_plane[rotated-512-0.02]",
    "test_known_geodesics_in_the_plane[wide-512-0.02]",
    "test_an_own_energy_of_fourth_order[Film()-200]",
    "test_an_own_energy_of_fourth_order[Fisher()-800]",
    "test_a_crowd_settles_to_the_saturated_disc[bdf2]",
    "test_a_run_killed_in_mid_write_resumes[bdf2, sparse]",
    "test_cahn_hilliard_ends_at_the_hyperbolic_tangent[stepping1]",
    "test_builtin[PrimalDual-order]",
    "test_the_shipped_comparison_of_methods",
    "test_a_broken_process_pool_costs_no_pending_variant",
    "test_a_ball_on_an_oblong_grid",
    "a_death_costs_one_row[dask]",
    "test_inner_steps_follow_the_data_and_the_frames_error_is_known",
    "test_ten_times_the_steps_take_the_same_memory",
    "test_the_distance_round_a_wall_tends_to_the_shortest_paths_length",
    "test_an_own_energy_of_fourth_order[Film()-800]",
    "test_the_barenblatt_benchmark[256]",
    "test_an_irregular_planar_mesh_agrees_with_the_grid",
    "test_an_edited_plugin_is_run_again",
    "test_the_problem_file_compares_its_variants",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.endswith(SLOW):
            item.add_marker("slow")

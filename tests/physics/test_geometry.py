import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.array.geometry import fit_line, line_widths


@given(st.floats(0, 6.28), st.floats(-1e6, 1e6))
def test_positions_along_a_line_keep_its_distances(angle, shift):
    along = np.array([0.0, 10, 25, 70])
    points = shift + np.outer(along, [np.cos(angle), np.sin(angle)])
    line = fit_line(points)
    np.testing.assert_allclose(
        abs(line.position(points) - line.position(points[0])), along, atol=1e-6
    )
    np.testing.assert_allclose(line.point(line.position(points)), points, atol=1e-6)


def test_position_is_x_on_a_line_that_runs_east():
    points = np.array([[900.0, 7], [500, 7], [700, 7]])
    assert fit_line(points).position(points) == pytest.approx([900, 500, 700])


def test_a_square_is_no_line():
    assert fit_line(np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])) is None


def test_the_neighbours_of_a_dead_receiver_share_its_length_of_line():
    assert line_widths(np.array([0.0, 10, 20, 40, 50])).tolist() == [10, 10, 15, 15, 10]

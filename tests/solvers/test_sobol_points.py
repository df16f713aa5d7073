"""The Sobol points behind Scheduling's error table are the same under every version of SciPy."""

import hashlib
import inspect

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

from v2i_gym.solvers import error_table

pytestmark = pytest.mark.filterwarnings("error")


def test_the_points_are_the_released_ones():
    # The digest is of qmc.Sobol(16, seed=0).random(4096), which is the same under SciPy 1.11.1 and 1.17.1.
    points = error_table.sobol_points(4096, 16, 0)
    assert hashlib.sha256(points.astype("<f8").tobytes()).hexdigest().startswith("2275a92ad904024f")


def test_each_coordinate_has_one_point_in_each_interval():
    intervals = np.sort((error_table.sobol_points(256, 128, 7) * 256).astype(int), axis=0)
    assert np.all(intervals == np.arange(256)[:, None])


def test_they_need_no_seed_keyword_of_scipy(monkeypatch):
    sobol = qmc.Sobol
    monkeypatch.setattr(qmc, "Sobol", lambda d, scramble=True, bits=None: sobol(d, scramble=scramble, bits=bits))
    normals = inspect.unwrap(error_table._sobol_normals)(4096, 8, 0)
    assert ndtr(normals.view(float) * 2**0.5) == pytest.approx(error_table.sobol_points(4096, 16, 0))

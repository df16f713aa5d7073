"""The link-level simulation with a line of sight and correlated antennas."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from v2i_gym import InputError, Scenario, allocate, simulate_link
from v2i_gym.radio import rician
from v2i_gym.radio.link_fading import Fading

POSITIONS_M = [10, 60, 100, 130, 190]
POWER_W = 100 * np.array([0.4291, 0.0572, 0.0385, 0.0461, 0.4291])
PACKETS = Scenario(packet_bits=256, rate_bps=0, error_probability=1e-5)
WALL = {"position_m": [0, 200], "gain_db": [-95, -95]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k_factor_db", "spread_deg", "bits"),
    [
        (None, None, [3.62, 4.25, 5.55, 4.70, 3.62]),
        (7, None, [3.91, 4.85, 7.62, 5.60, 3.91]),
        (None, 8, [3.26, 3.66, 7.48, 4.60, 3.28]),
        (7, 8, [3.84, 4.69, 8.41, 5.62, 3.85]),
    ],
)
def test_the_capacities_are_those_of_a_separate_program(k_factor_db, spread_deg, bits):
    fading = {"k_factor_db": k_factor_db, "angular_spread_deg": spread_deg}
    link = simulate_link(POSITIONS_M, POWER_W, PACKETS, bandwidth_hz=1e6, draws=6000, **fading)
    assert link.capacity_bps / 1e6 == pytest.approx(bits, abs=0.05)


def integrated_covariance(direction, spread_deg, antennas):
    def integrand(deviation):
        angle = np.arcsin(direction) + np.radians(spread_deg) * deviation
        return stats.norm.pdf(deviation) * np.exp(1j * np.pi * np.arange(antennas) * np.sin(angle))

    return linalg.toeplitz(integrate.quad_vec(integrand, -8, 8, epsabs=1e-10)[0])


@pytest.mark.parametrize("direction", [-0.9806, 0.0, 0.45, 1.0])
def test_the_factor_gives_the_integral_with_a_low_rank(direction):
    factor = rician.covariance_factor(direction, 8, 128)
    assert np.abs(factor.T @ factor.conj() - integrated_covariance(direction, 8, 128)).max() < 1e-7
    assert len(factor) < (120 if abs(direction) < 0.9 else 50)


def test_a_wide_spread_at_many_antennas_gives_the_integral_too():
    factor = rician.covariance_factor(0.2, 40, 300)
    assert np.abs(factor.T @ factor.conj() - integrated_covariance(0.2, 40, 300)).max() < 1e-6


def test_the_draws_have_the_models_mean_and_covariances_also_at_the_roads_ends():
    directions = rician.direction(np.array([0.0, 110.0, 200.0]), Scenario())
    csi = np.array([0.8, 0.5, 0.3])
    drawn = Fading(directions, csi, 12, 3.0, 8.0).draw(np.random.default_rng(0), 40_000)
    scattered_power = 1 / (1 + 10**0.3)
    for vehicle, direction in enumerate(directions):
        line_of_sight = np.sqrt(1 - scattered_power) * np.exp(1j * np.pi * np.arange(12) * direction)
        estimate = drawn.estimate[:, vehicle]
        error = np.sqrt(drawn.error_power[vehicle]) * drawn.error[:, vehicle]
        covariance = scattered_power * integrated_covariance(direction, 8, 12)
        assert estimate.mean(axis=0) == pytest.approx(line_of_sight, abs=0.01)
        assert np.cov(estimate.T) == pytest.approx(csi[vehicle] * covariance, abs=0.006)
        assert np.cov((estimate + error).T) == pytest.approx(covariance, abs=0.006)


def test_without_the_two_keywords_the_draws_are_the_released_ones():
    link = simulate_link([10, 60, 190], [40, 10, 50], bandwidth_hz=1e6, draws=200, seed=1)
    first = [9.617846561082487, 36.40782406418695, 14.602310888999199]
    last = [10.758504676577298, 27.83774411740052, 13.315317641006615]
    assert link.sinr[[0, -1]] == pytest.approx(np.array([first, last]), rel=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("k_factor_db", [None, -10, 7, 300])
def test_vehicles_in_one_place_get_a_low_sinr_and_leave_the_others_alone(precoder, k_factor_db):
    scenario = Scenario(antennas=64, precoder=precoder, csi_accuracy=1)
    fading = {"k_factor_db": k_factor_db, "angular_spread_deg": 0}
    link = simulate_link([50, 50, 110], [30, 30, 30], scenario, bandwidth_hz=1e6, draws=100, **fading)
    assert np.all(link.sinr[:, :2] <= 1 + 1e-9)  # Both beams reach each of them with the same power.
    assert np.median(link.sinr[:, 2]) > 10
    assert np.isfinite(link.capacity_bps).all()


def test_an_empty_road_has_no_sinrs():
    link = simulate_link([], [], bandwidth_hz=1e6, draws=5, k_factor_db=7, angular_spread_deg=8)
    assert link.sinr.shape == (5, 0)


@pytest.mark.filterwarnings("error")
def test_the_distance_sets_the_directions_under_a_gain_map_and_gets_no_warning():
    def capacity_bps(distance_m):
        scenario = Scenario(gain_map=WALL, bs_distance_m=distance_m, antennas=32)
        return simulate_link([5, 20], [50, 50], scenario, bandwidth_hz=1e6, draws=50, k_factor_db=20).capacity_bps

    assert np.all(capacity_bps(100) > 1.5 * capacity_bps(5))


def test_where_directions_do_not_matter_the_distance_gets_a_warning():
    scenario = Scenario(gain_map=WALL, bs_distance_m=50)
    with pytest.warns(UserWarning, match="bs_distance_m has no effect"):
        simulate_link([5], [1], scenario, bandwidth_hz=1e6, draws=2)
    with pytest.warns(UserWarning, match="bs_distance_m has no effect"):
        allocate([5], scenario)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"k_factor_db": np.nan}, "k_factor_db"),
        ({"k_factor_db": True}, "k_factor_db"),
        ({"k_factor_db": [7, 7]}, "k_factor_db"),
        ({"angular_spread_deg": -1}, "angular_spread_deg"),
        ({"angular_spread_deg": 8, "scenario": Scenario(antennas=10**6)}, "angular_spread_deg=8 with antennas"),
    ],
)
def test_bad_input_names_its_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        simulate_link([10, 60], [1, 1], bandwidth_hz=1e6, **keywords)

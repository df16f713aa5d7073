"""The Rician channel and the beams from positions, against their definitions with all M antennas."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import toeplitz
from scipy.stats import norm

import v2i_gym
from v2i_gym.radio import position_beams, rician


def steering(direction, antennas):
    return np.exp(1j * np.pi * np.multiply.outer(direction, np.arange(antennas)))


def integrated_covariance(direction, spread_deg, antennas):
    """R = E[a(θ + δ)·a(θ + δ)ᴴ], by adaptive quadrature."""

    def first_column(deviation):
        angle = np.arcsin(direction) + np.radians(spread_deg) * deviation
        return steering(np.sin(angle), antennas) * np.exp(-(deviation**2) / 2) / np.sqrt(2 * np.pi)

    return toeplitz(quad_vec(first_column, -9, 9, epsabs=1e-11, epsrel=0)[0])


def covariance(direction, spread_deg, antennas):
    directions, weights = rician.scattered_paths(np.array(direction), spread_deg, antennas)
    paths = steering(directions, antennas)
    return weights * paths.T @ paths.conj()


def downlink(antennas=32, k_factor_db=7.0, angular_spread_deg=8.0):
    return position_beams.Downlink(antennas, k_factor_db, angular_spread_deg, symbols=180, nats=640 * np.log(2))


def test_the_direction_is_the_sine_of_the_angle_from_broadside():
    found = rician.direction(np.array([10.0, 100, 120]), v2i_gym.Scenario())
    assert found == pytest.approx([-0.9762, 0, np.sin(np.pi / 4)], abs=5e-5)


def test_steering_vectors_stay_exact_on_a_long_array():
    direction = np.array([[-1, -0.9762], [0, 0.31]])
    np.testing.assert_allclose(rician.steering_vectors(direction, 4096), steering(direction, 4096), atol=1e-10)


@pytest.mark.parametrize(("k_factor_db", "line_of_sight"), [(None, 0), (0, 1 / 2), (10, 10 / 11), (-10, 1 / 11)])
def test_the_k_factor_splits_a_power_of_one(k_factor_db, line_of_sight):
    assert np.square(rician.amplitudes(k_factor_db)) == pytest.approx([line_of_sight, 1 - line_of_sight])


@pytest.mark.parametrize("direction", [-1.0, -0.9806, 0.0, 0.5, 0.9806])
@pytest.mark.parametrize(("spread_deg", "antennas"), [(8, 32), (0.01, 32), (2, 300), (60, 8), (180, 2)])
def test_the_covariance_is_the_integral(direction, spread_deg, antennas):
    expected = integrated_covariance(direction, spread_deg, antennas)
    np.testing.assert_allclose(covariance(direction, spread_deg, antennas), expected, atol=1e-7, rtol=0)


def test_a_spread_of_zero_leaves_the_steering_vector():
    expected = np.outer(steering(0.9, 16), steering(0.9, 16).conj())
    np.testing.assert_allclose(covariance(0.9, 0, 16), expected, atol=1e-12)


@pytest.mark.parametrize("spread_deg", [8, 0, None])
@pytest.mark.parametrize("antennas", [32, 3])
def test_a_road_keeps_the_mean_and_covariance_of_what_the_steering_vectors_receive(antennas, spread_deg):
    direction = np.array([-0.98, -0.4, -0.4, 0.1, 0.97])
    road = downlink(antennas, 10, spread_deg).road_channel(direction, np.ones(5))
    receive = steering(direction, antennas).conj()
    for vehicle, own in enumerate(direction):
        full = np.eye(antennas) if spread_deg is None else integrated_covariance(own, spread_deg, antennas)
        scattered = road.steering.conj() @ road.scattering[vehicle]
        expected = receive @ full @ receive.conj().T / 11
        np.testing.assert_allclose(scattered @ scattered.conj().T, expected, atol=1e-5)
        expected = np.sqrt(10 / 11) * receive @ steering(own, antennas)
        np.testing.assert_allclose(road.steering.conj() @ road.mean[vehicle], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("direction", "antennas"), [([0.3], 8), ([-0.9, 0.1, 0.95], 32), ([0.5, 0.5, -0.2], 32), ([-0.9, 0, 0.2, 0.7], 2)]
)
def test_beams_and_sinrs_follow_their_formulas(direction, antennas):
    rng, count = np.random.default_rng(0), len(direction)
    columns = steering(np.array(direction), antennas).T
    beams = columns @ np.linalg.inv(columns.conj().T @ columns + 1e-6 * antennas * np.eye(count))
    beams /= np.linalg.norm(beams, axis=0)
    found = downlink(antennas).beams(columns.T)
    np.testing.assert_allclose(found, beams.T, atol=1e-8)

    channels = rng.normal(size=(count, antennas)) + 1j * rng.normal(size=(count, antennas))
    noise = rng.uniform(0.1, 1, count)
    power = np.abs(channels.conj() @ beams) ** 2
    expected = np.diag(power) / (power.sum(axis=1) - np.diag(power) + count * noise)
    np.testing.assert_allclose(position_beams.sinr(channels, found, noise), expected, rtol=1e-6)


def test_the_error_probability_is_the_normal_approximation():
    sinr = np.array([1e-3, 5, 10, 10.76, 12, 20])
    expected = norm.sf((180 * np.log1p(sinr) - 640 * np.log(2)) / np.sqrt(180 * (1 - (1 + sinr) ** -2)))
    np.testing.assert_allclose(downlink().error_probability(sinr), expected, rtol=1e-9)
    assert downlink().error_probability(np.zeros(1)) == 1

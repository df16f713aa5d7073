"""Turn Sionna's output into the `channels` of `simulate_step` and `simulate_link`. Copy the function into your script.

It takes the downlink frequency response that `GenerateOFDMChannel` or `cir_to_ofdm_channel` returns, for one base
station. Leave Sionna's normalisation off, since it scales each draw by itself and so removes the fading of the total
power.

The estimate is each antenna's linear MMSE estimate from a noisy pilot, which is the conditional mean for independent
Rayleigh fading. For a base station that knows the antennas' correlation, use the filter in `own_channels.py`.
"""

import numpy as np


def from_sionna(h_freq, csi_accuracy=0.8, seed=0):
    # The axes are (batch, receivers, their antennas, transmitters, their antennas, OFDM symbols, subcarriers).
    # Neighbouring symbols and subcarriers fade together, so take one of each.
    true = np.asarray(h_freq)[:, :, 0, 0, :, 0, 0].astype(complex)
    path_gain = np.mean(np.abs(true) ** 2, axis=(0, 2), keepdims=True)
    true /= np.sqrt(np.where(path_gain > 0, path_gain, 1))
    noise = np.random.default_rng(seed).normal(size=(*true.shape, 2)) @ [1, 1j] / np.sqrt(2)
    least_squares = true + np.sqrt(1 / csi_accuracy - 1) * noise
    return [(csi_accuracy * least_squares, true)]

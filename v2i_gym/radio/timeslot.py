"""The bits that a share of the power sends in one time slot, and the inverse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import ZERO, Array, Real


@dataclass(frozen=True)
class TimeSlotLinks:
    """Some vehicles' links. Shares and bits broadcast with `inverse_gain`."""

    inverse_gain: Array
    self_interference: float
    bandwidth_hz: float
    slot_s: float
    q_inverse: float  # Q⁻¹(ε)

    def __getitem__(self, index: Any) -> "TimeSlotLinks":
        return replace(self, inverse_gain=self.inverse_gain[index])

    def sinr(self, share: Real) -> Real:
        return radio.sinr(share, self.inverse_gain, self.self_interference)

    def share_for_sinr(self, sinr: Real) -> Array:
        return np.asarray(radio.share_for(sinr, self.inverse_gain, self.self_interference))

    def bits_at_sinr(self, sinr: Real) -> Real:
        capacity, dispersion = radio.capacity_and_dispersion(sinr)
        return np.maximum(radio.bits(capacity, dispersion, self.bandwidth_hz * self.slot_s, self.q_inverse), ZERO)

    def sinr_for_bits(self, bits: Array) -> Array:
        """0 for none."""
        sinr, some = np.zeros(bits.shape), bits > 0
        sinr[some] = radio.sinr_for(self.slot_s, self.bandwidth_hz, radio.Demand(0.0, self.q_inverse, bits[some]))[0]
        return sinr

    def bits(self, share: Real) -> Real:
        return self.bits_at_sinr(self.sinr(share))

    def share_for_bits(self, bits: Array) -> Real:
        """Above 1 where all the power would not do."""
        return self.share_for_sinr(self.sinr_for_bits(bits))

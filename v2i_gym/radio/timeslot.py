"""The bits that a share of the power sends in one time slot, and the inverse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import ZERO, Array, Real


@dataclass(frozen=True)
class Links:
    """Some vehicles' links. Shares and bits broadcast with `load`."""

    load: Array
    leakage: float
    bandwidth_hz: float
    slot_s: float
    tail: float  # Q⁻¹(ε)

    def __getitem__(self, index: Any) -> "Links":
        return replace(self, load=self.load[index])

    def sinr(self, share: Real) -> Real:
        return radio.sinr(share, self.load, self.leakage)

    def share_for_sinr(self, sinr: Real) -> Array:
        return np.asarray(radio.share_for(sinr, self.load, self.leakage))

    def bits_at_sinr(self, sinr: Real) -> Real:
        capacity, dispersion = radio.capacity_and_dispersion(sinr)
        return np.maximum(radio.bits(capacity, dispersion, self.bandwidth_hz * self.slot_s, self.tail), ZERO)

    def sinr_for_bits(self, bits: Array) -> Array:
        """0 for none."""
        sinr, some = np.zeros(bits.shape), bits > 0
        sinr[some] = radio.sinr_for(self.slot_s, self.bandwidth_hz, radio.Demand(0.0, self.tail, bits[some]))[0]
        return sinr

    def bits(self, share: Real) -> Real:
        return self.bits_at_sinr(self.sinr(share))

    def share_for_bits(self, bits: Array) -> Real:
        """Above 1 where all the power would not do."""
        return self.share_for_sinr(self.sinr_for_bits(bits))

"""Counter-based random numbers: any one of a stream can be had without the ones before it, and none is stored."""

import numpy as np

from v2i_gym.arrays import Array

_INCREMENT = np.array(0x9E3779B97F4A7C15, np.uint64)
_ROUNDS = np.array([[30, 0xBF58476D1CE4E5B9], [27, 0x94D049BB133111EB]], np.uint64)
_MIXING = [(np.array(shift), np.array(factor)) for shift, factor in _ROUNDS]
_LAST_SHIFT, _SPARE_BITS = np.array(31, np.uint64), np.array(12, np.uint64)
_HALF, _SPACING = np.array(0.5), np.array(2.0**-52)


def splitmix64(index: Array, seed: Array | np.uint64) -> Array:
    """Output number `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014). Both are of the type uint64."""
    bits: Array = index * _INCREMENT + seed
    for shift, factor in _MIXING:
        bits ^= bits >> shift
        bits *= factor
    bits ^= bits >> _LAST_SHIFT
    return bits


def uniform(bits: Array) -> Array:
    """Random bits as numbers between 0 and 1, which are never either."""
    return np.asarray(((bits >> _SPARE_BITS).astype(float) + _HALF) * _SPACING)

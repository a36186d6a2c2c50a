"""Complex Gaussian noise from random bits, by the Box-Muller transform."""

import math

import numpy as np

from cwtrack.kernels.elementary import log, phasor
from cwtrack.kernels.jit import kernel
from cwtrack.kernels.simd import LANES, exponent, load_whole, maximum, root, scale2, store

_LN2 = math.log(2.0)


@kernel
def _gaussian(bits: np.ndarray) -> None:
    """Overwrite uint32 values, a multiple of 32, with independent normal float32 values of variance 1/2."""
    out = bits.view(np.float32)
    for i in range(0, len(bits), 2 * LANES):
        uniform = (load_whole(bits, i) + 0.5) * 2.0**-32
        power = exponent(uniform * 0.7)  # Leaves 1.4 to 2.9, where the logarithm is at its best.
        radius = root(maximum(power * -_LN2 - log(scale2(uniform, 0.0 - power)), 0.0))
        cosine, sine = phasor(load_whole(bits, i + LANES) * 2.0**-32)
        store(out, i, radius * cosine)
        store(out, i + LANES, radius * sine)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return independent complex64 values with a mean |z|^2 of one."""
    count = math.prod(shape)
    bits = rng.bit_generator.random_raw(math.ceil(count / LANES) * LANES)
    _gaussian(bits.view(np.uint32))
    return bits.view(np.complex64)[:count].reshape(shape)

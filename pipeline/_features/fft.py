"""A complex FFT in 32-bit integers: the twin of icc_fft.c.

It decimates in time: a radix-4 pass without twiddles, more radix-4 passes, and a radix-2 pass
if one is left. Twiddles are Q31, so each pass but the first halves its result.
"""

import functools
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code

# Real and imaginary parts, in int64.
Complex = tuple[Array, Array]


def headroom(peaks: Array) -> Array:
    """How far samples are shifted up before they are tapered: until their peak has 29 bits."""
    return 29 - fixed.bit_length(peaks)


def twiddles(turns: Array) -> Array:
    """exp(-2 pi i turns) in Q31, with a last axis of its two parts."""
    angles = -2 * np.pi * turns
    parts = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.asarray(np.clip(np.rint(parts * 2**31), 1 - 2**31, 2**31 - 1), dtype=np.int64)


def rotate(real: Array, imaginary: Array, twiddle: Array) -> Complex:
    """Half the product with a twiddle, rounded as the multiply-high instructions do."""
    cosine, sine = twiddle[..., 0], twiddle[..., 1]
    return (
        ((real * cosine) >> 32) + ((imaginary * -sine) >> 32),
        ((real * sine) >> 32) + ((imaginary * cosine) >> 32),
    )


@dataclass(frozen=True)
class Fft:
    size: int  # a power of two, from 8

    @property
    def halvings(self) -> int:
        """The result is the DFT divided by two this many times."""
        return len(self._passes)

    @property
    def energy_gain(self) -> int:
        """The result's sum of squares over the input's: 2 or 4."""
        return self.size >> (2 * self.halvings)

    def run(self, real: Array, imaginary: Array) -> Complex:
        """Transform (size, signals). The result's sum of squares must be under 2^61."""
        # The axes are frequency, the part of the signal that it is of, and the signal.
        shape = (4, 1, self.size // 4, -1)
        real, imaginary = _radix4(
            *zip(real.reshape(shape), imaginary.reshape(shape), strict=True),
        )
        for table in self._passes:
            radix = table.shape[1] + 1
            reals, imaginaries = np.split(real, radix, axis=1), np.split(imaginary, radix, axis=1)
            parts = [(reals[0] >> 1, imaginaries[0] >> 1)]
            for at in range(1, radix):
                parts.append(rotate(reals[at], imaginaries[at], table[:, at - 1, None, None]))
            real, imaginary = _radix4(*parts) if radix == 4 else _radix2(*parts)
        return real[:, 0], imaginary[:, 0]

    def first_pass_order(self) -> Array:
        """Where each group of four in the firmware's first pass takes its first input from."""
        bits = self.size.bit_length() - 3
        return np.array([int(f"{group:0{bits}b}"[::-1], 2) for group in range(self.size // 4)])

    def c(self, code: Code) -> str:
        """The name of its icc_fft_t."""
        code.include("fft")
        name = f"fft{self.size}"
        twiddle_table = code.constants.shared_array(
            f"{code.prefix}_{name}_twiddles",
            np.concatenate([table.ravel() for table in self._passes]).astype(np.int32),
            note="for each pass and frequency, the cosine and sine of each turned input",
        )
        return code.let_struct("icc_fft_t", name, size=self.size, twiddles=twiddle_table)

    @functools.cached_property
    def _passes(self) -> list[Array]:
        """The twiddles of each pass, as (frequencies, radix - 1, 2)."""
        passes = []
        done = 4
        while done < self.size:
            radix = min(4, self.size // done)
            passes.append(twiddles(np.outer(range(done), range(1, radix)) / (done * radix)))
            done *= radix
        return passes


def _radix2(*parts: Complex) -> Complex:
    (a_real, a_imaginary), (b_real, b_imaginary) = parts
    return (
        np.concatenate([a_real + b_real, a_real - b_real]),
        np.concatenate([a_imaginary + b_imaginary, a_imaginary - b_imaginary]),
    )


def _radix4(*parts: Complex) -> Complex:
    a, b, c, d = parts
    real_ac, real_bd = a[0] + c[0], b[0] + d[0]
    imaginary_ac, imaginary_bd = a[1] + c[1], b[1] + d[1]
    # The differences, of which the second is turned by -i.
    real, turned_real = a[0] - c[0], b[1] - d[1]
    imaginary, turned_imaginary = a[1] - c[1], d[0] - b[0]
    return _radix2(
        (np.concatenate([real_ac, real]), np.concatenate([imaginary_ac, imaginary])),
        (np.concatenate([real_bd, turned_real]), np.concatenate([imaginary_bd, turned_imaginary])),
    )

/* A complex FFT in 32-bit integers, by decimation in time.
 *
 * The first pass is of radix 4 and has no twiddles. Each later one, of radix 4 but perhaps the
 * last, halves its result. So the sum of squares grows 4 times where the size is a power of 4, and
 * twice otherwise, and it must end under 2^61. */
#ifndef ICC_FFT_H
#define ICC_FFT_H

#include "icc_fixed.h"

typedef struct {
    int32_t real, imaginary;
} icc_complex_t;

typedef struct {
    uint32_t size;           /* a power of two, from 8 */
    const int32_t *twiddles; /* Q31, in the order that they are used */
} icc_fft_t;

/* How far samples are shifted up before they are tapered: until their peak has 29 bits. */
ICC_INLINE uint32_t icc_headroom(uint32_t peak) {
    return 29u - icc_bit_length(peak);
}

/* Half the product with a twiddle. */
ICC_INLINE icc_complex_t icc_rotate(icc_complex_t value, const int32_t *twiddle) {
    const int32_t cosine = twiddle[0], sine = twiddle[1];
    icc_complex_t turned;
    turned.real = icc_subtract_high(icc_multiply_high(value.real, cosine), value.imaginary, sine);
    turned.imaginary = icc_add_high(icc_multiply_high(value.real, sine), value.imaginary, cosine);
    return turned;
}

/* The DFT of four values, written `stride` apart. */
ICC_INLINE void icc_butterfly(icc_complex_t a, icc_complex_t b, icc_complex_t c, icc_complex_t d,
                              icc_complex_t *out, uint32_t stride) {
    out[0].real = (a.real + c.real) + (b.real + d.real);
    out[0].imaginary = (a.imaginary + c.imaginary) + (b.imaginary + d.imaginary);
    out[2 * stride].real = (a.real + c.real) - (b.real + d.real);
    out[2 * stride].imaginary = (a.imaginary + c.imaginary) - (b.imaginary + d.imaginary);
    out[stride].real = (a.real - c.real) + (b.imaginary - d.imaginary);
    out[stride].imaginary = (a.imaginary - c.imaginary) - (b.real - d.real);
    out[3 * stride].real = (a.real - c.real) - (b.imaginary - d.imaginary);
    out[3 * stride].imaginary = (a.imaginary - c.imaginary) + (b.real - d.real);
}

/* `in` and `out` must not overlap. */
void icc_fft(const icc_fft_t *fft, const icc_complex_t *in, icc_complex_t *out);

/* The passes after the first, for a caller that does that one as it reads its input. It leaves the
 * DFT of inputs i, i + size / 4 and so on in the group of four whose number is i, bits reversed. */
void icc_fft_finish(const icc_fft_t *fft, icc_complex_t *values);

#endif

/* The kernel's arithmetic on sixteen floats or eight doubles. Only these functions are compiled for AVX-512. */
#include <immintrin.h>

#define PATH_USABLE AVX512_USABLE
#define TARGET __attribute__((target("avx512f,avx512dq")))
#define INLINE static inline __attribute__((always_inline)) TARGET

#if MYOKIN_BITS == 32
typedef __m512 lanes;
#define OP(name) _mm512_##name##_ps
#else
typedef __m512d lanes;
#define OP(name) _mm512_##name##_pd
#endif
typedef __typeof__((lanes){0} < (lanes){0}) mask;

#define SPLAT OP(set1)
#define SELECT(condition, a, b) ((lanes)(((condition) & (mask)(a)) | (~(condition) & (mask)(b))))
#define NOT(condition) (~(condition))
#define ANY(condition) _mm512_movepi32_mask((__m512i)(condition))
#define BITS(condition, bits) ((condition) & (bits))
#define ABS OP(abs)
#define SQRT OP(sqrt)
#define MIN OP(min)
#define MAX OP(max)

/* load_four puts p[i + k * stride] in lane k of out[i]; store_four does the reverse, lowest lane first. */
#if MYOKIN_BITS == 32
INLINE void transpose_quarters(const lanes in[4], lanes out[4]) {
    const lanes a = _mm512_shuffle_ps(in[0], in[1], 0x44), b = _mm512_shuffle_ps(in[2], in[3], 0x44);
    const lanes c = _mm512_shuffle_ps(in[0], in[1], 0xEE), d = _mm512_shuffle_ps(in[2], in[3], 0xEE);
    out[0] = _mm512_shuffle_ps(a, b, 0x88);
    out[1] = _mm512_shuffle_ps(a, b, 0xDD);
    out[2] = _mm512_shuffle_ps(c, d, 0x88);
    out[3] = _mm512_shuffle_ps(c, d, 0xDD);
}

INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    lanes rows[4];
    UNROLLED for (size_t k = 0; k < 4; k++) {
        lanes row = _mm512_broadcast_f32x4(_mm_loadu_ps(p + k * stride));
        row = _mm512_insertf32x4(row, _mm_loadu_ps(p + (k + 4) * stride), 1);
        row = _mm512_insertf32x4(row, _mm_loadu_ps(p + (k + 8) * stride), 2);
        rows[k] = _mm512_insertf32x4(row, _mm_loadu_ps(p + (k + 12) * stride), 3);
    }
    transpose_quarters(rows, out);
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    lanes rows[4];
    transpose_quarters(in, rows);
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + k * stride, _mm512_castps512_ps128(rows[k]));
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + (k + 4) * stride, _mm512_extractf32x4_ps(rows[k], 1));
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + (k + 8) * stride, _mm512_extractf32x4_ps(rows[k], 2));
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + (k + 12) * stride, _mm512_extractf32x4_ps(rows[k], 3));
}
#else
INLINE void transpose_halves(const lanes in[4], lanes out[4]) {
    const __m512i low = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), high = low + 2;
    const lanes a = _mm512_unpacklo_pd(in[0], in[1]), b = _mm512_unpacklo_pd(in[2], in[3]);
    const lanes c = _mm512_unpackhi_pd(in[0], in[1]), d = _mm512_unpackhi_pd(in[2], in[3]);
    out[0] = _mm512_permutex2var_pd(a, low, b);
    out[1] = _mm512_permutex2var_pd(c, low, d);
    out[2] = _mm512_permutex2var_pd(a, high, b);
    out[3] = _mm512_permutex2var_pd(c, high, d);
}

INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    lanes rows[4];
    UNROLLED for (size_t k = 0; k < 4; k++) {
        const lanes low = _mm512_broadcast_f64x4(_mm256_loadu_pd(p + k * stride));
        rows[k] = _mm512_insertf64x4(low, _mm256_loadu_pd(p + (k + 4) * stride), 1);
    }
    transpose_halves(rows, out);
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    lanes rows[4];
    transpose_halves(in, rows);
    UNROLLED for (size_t k = 0; k < 4; k++) _mm256_storeu_pd(p + k * stride, _mm512_castpd512_pd256(rows[k]));
    UNROLLED for (size_t k = 0; k < 4; k++) _mm256_storeu_pd(p + (k + 4) * stride, _mm512_extractf64x4_pd(rows[k], 1));
}
#endif

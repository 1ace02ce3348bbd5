/* The kernel's arithmetic on eight floats or four doubles. Only these functions are compiled for AVX2. */
#include <immintrin.h>

#define PATH "avx2"
#define PATH_USABLE __builtin_cpu_supports("avx2")
#define TARGET __attribute__((target("avx2")))
#define INLINE static inline __attribute__((always_inline)) TARGET

#if MYOKIN_BITS == 32
typedef __m256 lanes;
#define OP(name) _mm256_##name##_ps
#else
typedef __m256d lanes;
#define OP(name) _mm256_##name##_pd
#endif
typedef __typeof__((lanes){0} < (lanes){0}) mask;

#define SPLAT OP(set1)
#define SELECT(condition, a, b) OP(blendv)(b, a, (lanes)(condition))
#define NOT(condition) (~(condition))
#define ANY(condition) OP(movemask)((lanes)(condition))
#define BITS(condition, bits) ((condition) & (bits))
#define ABS(x) OP(andnot)(SPLAT(K(-0.0)), x)
#define SQRT OP(sqrt)
#define MIN OP(min)
#define MAX OP(max)

/* load_four puts p[i + k * stride] in lane k of out[i]; store_four does the reverse, lowest lane first. */
#if MYOKIN_BITS == 32
INLINE void transpose_halves(const lanes in[4], lanes out[4]) {
    const lanes a = _mm256_shuffle_ps(in[0], in[1], 0x44), b = _mm256_shuffle_ps(in[2], in[3], 0x44);
    const lanes c = _mm256_shuffle_ps(in[0], in[1], 0xEE), d = _mm256_shuffle_ps(in[2], in[3], 0xEE);
    out[0] = _mm256_shuffle_ps(a, b, 0x88);
    out[1] = _mm256_shuffle_ps(a, b, 0xDD);
    out[2] = _mm256_shuffle_ps(c, d, 0x88);
    out[3] = _mm256_shuffle_ps(c, d, 0xDD);
}

INLINE lanes load_pair(const real *low, const real *high) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(low)), _mm_loadu_ps(high), 1);
}

INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    const lanes rows[4] = {load_pair(p, p + 4 * stride), load_pair(p + stride, p + 5 * stride),
                           load_pair(p + 2 * stride, p + 6 * stride), load_pair(p + 3 * stride, p + 7 * stride)};
    transpose_halves(rows, out);
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    lanes rows[4];
    transpose_halves(in, rows);
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + k * stride, _mm256_castps256_ps128(rows[k]));
    UNROLLED for (size_t k = 0; k < 4; k++) _mm_storeu_ps(p + (k + 4) * stride, _mm256_extractf128_ps(rows[k], 1));
}
#else
INLINE void transpose(const lanes in[4], lanes out[4]) {
    const lanes a = _mm256_unpacklo_pd(in[0], in[1]), b = _mm256_unpacklo_pd(in[2], in[3]);
    const lanes c = _mm256_unpackhi_pd(in[0], in[1]), d = _mm256_unpackhi_pd(in[2], in[3]);
    out[0] = _mm256_permute2f128_pd(a, b, 0x20);
    out[1] = _mm256_permute2f128_pd(c, d, 0x20);
    out[2] = _mm256_permute2f128_pd(a, b, 0x31);
    out[3] = _mm256_permute2f128_pd(c, d, 0x31);
}

INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    const lanes rows[4] = {_mm256_loadu_pd(p), _mm256_loadu_pd(p + stride), _mm256_loadu_pd(p + 2 * stride),
                           _mm256_loadu_pd(p + 3 * stride)};
    transpose(rows, out);
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    lanes rows[4];
    transpose(in, rows);
    UNROLLED for (size_t k = 0; k < 4; k++) _mm256_storeu_pd(p + k * stride, rows[k]);
}
#endif

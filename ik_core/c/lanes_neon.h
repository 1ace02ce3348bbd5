/* The kernel's arithmetic on four floats or two doubles. Every aarch64 processor has NEON. */
#include <arm_neon.h>

#define PATH "neon"
#define PATH_USABLE 1
#define TARGET
#define INLINE static inline __attribute__((always_inline))

#if MYOKIN_BITS == 32
typedef float32x4_t lanes;
typedef uint32x4_t unsigned_lanes;
#define OP(name) name##_f32
#else
typedef float64x2_t lanes;
typedef uint64x2_t unsigned_lanes;
#define OP(name) name##_f64
#endif
typedef __typeof__((lanes){0} < (lanes){0}) mask;

#define SPLAT OP(vdupq_n)
#define SELECT(condition, a, b) OP(vbslq)((unsigned_lanes)(condition), a, b)
#define NOT(condition) (~(condition))
#define ANY(condition) vmaxvq_u32((uint32x4_t)(condition))
#define BITS(condition, bits) ((condition) & (bits))
#define ABS OP(vabsq)
#define SQRT OP(vsqrtq)

/* Not vminq and vmaxq: they treat NaN and the zeros' signs otherwise than the other paths do. */
INLINE lanes MIN(lanes a, lanes b) { return SELECT(a < b, a, b); }
INLINE lanes MAX(lanes a, lanes b) { return SELECT(a > b, a, b); }

/* load_four puts p[i + k * stride] in lane k of out[i]; store_four does the reverse, lowest lane first. */
#if MYOKIN_BITS == 32
INLINE void transpose(const lanes in[4], lanes out[4]) {
    const lanes a = vzip1q_f32(in[0], in[2]), b = vzip1q_f32(in[1], in[3]);
    const lanes c = vzip2q_f32(in[0], in[2]), d = vzip2q_f32(in[1], in[3]);
    out[0] = vzip1q_f32(a, b);
    out[1] = vzip2q_f32(a, b);
    out[2] = vzip1q_f32(c, d);
    out[3] = vzip2q_f32(c, d);
}

INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    const lanes rows[4] = {vld1q_f32(p), vld1q_f32(p + stride), vld1q_f32(p + 2 * stride), vld1q_f32(p + 3 * stride)};
    transpose(rows, out);
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    lanes rows[4];
    transpose(in, rows);
    UNROLLED for (size_t k = 0; k < 4; k++) vst1q_f32(p + k * stride, rows[k]);
}
#else
INLINE void load_four(const real *p, size_t stride, lanes out[4]) {
    UNROLLED for (size_t i = 0; i < 4; i += 2) {
        const lanes first = vld1q_f64(p + i), second = vld1q_f64(p + stride + i);
        out[i] = vzip1q_f64(first, second);
        out[i + 1] = vzip2q_f64(first, second);
    }
}

INLINE void store_four(real *p, size_t stride, const lanes in[4]) {
    UNROLLED for (size_t i = 0; i < 4; i += 2) vst1q_f64(p + i, vzip1q_f64(in[i], in[i + 1]));
    UNROLLED for (size_t i = 0; i < 4; i += 2) vst1q_f64(p + stride + i, vzip2q_f64(in[i], in[i + 1]));
}
#endif

/* Which vector paths are built. Define MYOKIN_PORTABLE for none, or MYOKIN_NO_AVX512. */
#include "precision.h"

#if !defined(MYOKIN_PORTABLE) && defined(__GNUC__) && defined(__x86_64__)
#define WITH_AVX2
#ifndef MYOKIN_NO_AVX512
#define WITH_AVX512
#define AVX512_USABLE (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
size_t NAMED(avx512)(size_t stride, size_t count, const real *quats, real *angles, real *residuals, uint8_t *flags);
#endif
#elif !defined(MYOKIN_PORTABLE) && defined(__GNUC__) && defined(__aarch64__) && !defined(__AARCH64EB__)
#define WITH_NEON
#endif

#define FROM_FRAME(n) \
    quats + (n) * stride, angles + (n) * MYOKIN_ANGLES, residuals + (n) * MYOKIN_JOINTS, flags + (n) * MYOKIN_ANGLES

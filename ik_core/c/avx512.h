/* The AVX-512 path. It needs translation units of its own, since each has one type of `lanes`. */
#include "paths.h"

#ifdef WITH_AVX512
#include "lanes_avx512.h"

#include "vectors.h"

size_t NAMED(avx512)(size_t stride, size_t count, const real *quats, real *angles, real *residuals, uint8_t *flags) {
    return solve_leading(stride, count, quats, angles, residuals, flags);
}
#endif

/* The batch path: the widest vectors that the processor has, then narrower ones, then single frames. */
#include "paths.h"

#if defined(WITH_AVX2)
#include "lanes_avx2.h"
#elif defined(WITH_NEON)
#include "lanes_neon.h"
#endif
#ifdef PATH
#include "vectors.h"
#endif

void NAMED(batch)(myokin_input input, size_t count, const real *quats, real *angles, real *residuals, uint8_t *flags) {
    const size_t stride = (size_t)input;
    size_t done = 0;
    if (!count) return;
#ifdef WITH_AVX512
    done += NAMED(avx512)(stride, count, FROM_FRAME(done));
#endif
#ifdef PATH
    done += solve_leading(stride, count - done, FROM_FRAME(done));
#endif
    NAMED(frames)(input, count - done, FROM_FRAME(done));
}

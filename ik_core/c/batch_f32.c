#define MYOKIN_BITS 32
#include "batch.h"

const char *myokin_batch_path(void) {
#ifdef WITH_AVX512
    if (AVX512_USABLE) return "avx512";
#endif
#ifdef PATH
    if (PATH_USABLE) return PATH;
#endif
    return "portable";
}

#define MYOKIN_BITS 32
#include "batch.h"

const char *myokin_batch_path(void) {
#ifdef PATH
    if (PATH_USABLE) return PATH;
#endif
    return "portable";
}

/* The kernel on the vectors of a lanes_*.h, which is included first. */
#include <string.h>

#include "kernel.h"

enum { WIDTH = sizeof(lanes) / sizeof(real), PAIR = 2, MAX_VECTORS = 8 };

/* Each stage is one long chain of dependent operations. A pair of vectors gives the compiler two chains to interleave,
 * and running a stage on several pairs in turn lets the processor overlap those. */
#define EACH_OF_PAIR(first) UNROLLED for (size_t k = 0, v = (first); k < PAIR; k++, v++)
#define EACH_VECTOR for (size_t first = 0; first < vectors; first += PAIR) EACH_OF_PAIR(first)

INLINE quat load_quat(const real *p, size_t stride) {
    lanes parts[4];
    load_four(p, stride, parts);
    return (quat){parts[0], parts[1], parts[2], parts[3]};
}

/* Writes one residual beyond the last frame's, so a frame must follow. */
INLINE void store(const solution *in, real *angles, real *residuals, uint8_t *flags) {
    const lanes padded[4] = {in->residuals[0], in->residuals[1], in->residuals[2], in->residuals[2]};
    store_four(angles, MYOKIN_ANGLES, in->angles);
    store_four(angles + 3, MYOKIN_ANGLES, in->angles + 3);
    store_four(residuals, MYOKIN_JOINTS, padded);
    UNROLLED for (size_t first = 0; first <= 3; first += 3) {
        const mask *four = in->flags + first;
        const mask packed = four[0] | four[1] << 8 | four[2] << 16 | four[3] << 24; /* both targets are little-endian */
        UNROLLED for (size_t k = 0; k < WIDTH; k++) {
            const uint32_t bytes = (uint32_t)packed[k];
            memcpy(flags + k * MYOKIN_ANGLES + first, &bytes, sizeof bytes);
        }
    }
}

TARGET static void solve_vectors(size_t stride, size_t vectors, const real *quats, real *angles, real *residuals,
                                 uint8_t *flags) {
    quat joints[MAX_VECTORS][MYOKIN_JOINTS];
    wrist wrists[MAX_VECTORS];
    solution out[MAX_VECTORS];
    for (size_t v = 0; v < vectors; v++) {
        const real *p = quats + v * WIDTH * stride;
        if (stride == MYOKIN_FROM_SEGMENTS) {
            const quat segments[] = {load_quat(p, 16), load_quat(p + 4, 16), load_quat(p + 8, 16),
                                     load_quat(p + 12, 16)};
            relative(segments, joints[v]);
        } else {
            UNROLLED for (size_t j = 0; j < MYOKIN_JOINTS; j++) joints[v][j] = load_quat(p + 4 * j, 12);
        }
    }
    EACH_VECTOR solve_shoulder(joints[v][0], out + v);
    EACH_VECTOR solve_elbow(joints[v][1], out + v);
    EACH_VECTOR wrist_start(joints[v][2], wrists + v);
    for (int step = 0, moved = 1; moved && step < WRIST_MAX_STEPS; step++) {
        moved = 0;
        for (size_t first = 0; first < vectors; first += PAIR) {
            if (!ANY(wrists[first].moving | wrists[first + 1].moving)) continue;
            EACH_OF_PAIR(first) wrist_step(wrists + v);
            moved = 1;
        }
    }
    EACH_VECTOR wrist_finish(wrists + v, out + v);
    for (size_t v = 0; v < vectors; v++) {
        const size_t at = v * WIDTH;
        store(out + v, angles + at * MYOKIN_ANGLES, residuals + at * MYOKIN_JOINTS, flags + at * MYOKIN_ANGLES);
    }
}

/* Solves the leading frames and says how many. It always leaves at least one. */
static size_t solve_leading(size_t stride, size_t count, const real *quats, real *angles, real *residuals,
                            uint8_t *flags) {
    size_t done = 0;
    while (count - done > PAIR * WIDTH && PATH_USABLE) {
        const size_t whole = (count - done - 1) / (PAIR * WIDTH) * PAIR;
        const size_t vectors = whole < MAX_VECTORS ? whole : MAX_VECTORS;
        solve_vectors(stride, vectors, FROM_FRAME(done));
        done += vectors * WIDTH;
    }
    return done;
}

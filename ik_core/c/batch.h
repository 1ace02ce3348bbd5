/* The batch path: the kernel on vectors, chosen at run time. Define MYOKIN_PORTABLE to build without it. */
#include <string.h>

#include "precision.h"

#if !defined(MYOKIN_PORTABLE) && defined(__GNUC__) && defined(__x86_64__)
#include "lanes_avx2.h"
#elif !defined(MYOKIN_PORTABLE) && defined(__GNUC__) && defined(__aarch64__) && !defined(__AARCH64EB__)
#include "lanes_neon.h"
#endif

#ifdef PATH
#include "kernel.h"

enum { WIDTH = sizeof(lanes) / sizeof(real), MAX_VECTORS = 8 };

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

/* Each stage is one long chain of dependent operations. Running it on several vectors in turn lets them overlap. */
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
    for (size_t v = 0; v < vectors; v++) solve_shoulder(joints[v][0], out + v);
    for (size_t v = 0; v < vectors; v++) solve_elbow(joints[v][1], out + v);
    for (size_t v = 0; v < vectors; v++) wrist_start(joints[v][2], wrists + v);
    for (int step = 0, moved = 1; moved && step < WRIST_MAX_STEPS; step++) {
        moved = 0;
        for (size_t v = 0; v < vectors; v++) {
            if (!ANY(wrists[v].moving)) continue;
            wrist_step(wrists + v);
            moved = 1;
        }
    }
    for (size_t v = 0; v < vectors; v++) wrist_finish(wrists + v, out + v);
    for (size_t v = 0; v < vectors; v++) {
        const size_t at = v * WIDTH;
        store(out + v, angles + at * MYOKIN_ANGLES, residuals + at * MYOKIN_JOINTS, flags + at * MYOKIN_ANGLES);
    }
}
#endif

void NAMED(batch)(myokin_input input, size_t count, const real *quats, real *angles, real *residuals, uint8_t *flags) {
#ifdef PATH
    /* At least one frame is left to the single-frame path, which gives the same bits. */
    while (count > WIDTH && PATH_USABLE) {
        const size_t whole = (count - 1) / WIDTH, vectors = whole < MAX_VECTORS ? whole : MAX_VECTORS;
        const size_t frames = vectors * WIDTH;
        solve_vectors(input, vectors, quats, angles, residuals, flags);
        quats += frames * (size_t)input;
        angles += frames * MYOKIN_ANGLES;
        residuals += frames * MYOKIN_JOINTS;
        flags += frames * MYOKIN_ANGLES;
        count -= frames;
    }
#endif
    NAMED(frames)(input, count, quats, angles, residuals, flags);
}

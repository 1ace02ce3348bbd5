/* The single-frame path: the kernel on plain numbers. */
#include "precision.h"

#include "lanes_scalar.h"

#include "kernel.h"

INLINE quat load_quat(const real *p) { return (quat){p[0], p[1], p[2], p[3]}; }

void NAMED(relative)(const real segments[16], real joints[12]) {
    const quat in[] = {load_quat(segments), load_quat(segments + 4), load_quat(segments + 8), load_quat(segments + 12)};
    quat out[MYOKIN_JOINTS];
    relative(in, out);
    for (int j = 0; j < MYOKIN_JOINTS; j++, joints += 4) {
        joints[0] = out[j].w, joints[1] = out[j].x, joints[2] = out[j].y, joints[3] = out[j].z;
    }
}

void NAMED(solve)(const real joints[12], real angles[7], real residuals[3], uint8_t flags[7]) {
    solution out;
    wrist state;
    wrist_start(load_quat(joints + 8), &state);
    for (int step = 0; step < WRIST_MAX_STEPS && state.moving; step++) wrist_step(&state);
    wrist_finish(&state, &out);
    solve_shoulder(load_quat(joints), &out);
    solve_elbow(load_quat(joints + 4), &out);
    UNROLLED for (int i = 0; i < MYOKIN_ANGLES; i++) angles[i] = out.angles[i], flags[i] = (uint8_t)out.flags[i];
    UNROLLED for (int j = 0; j < MYOKIN_JOINTS; j++) residuals[j] = out.residuals[j];
}

void NAMED(frames)(myokin_input input, size_t count, const real *quats, real *angles, real *residuals,
                   uint8_t *flags) {
    for (size_t i = 0; i < count; i++) {
        const real *frame = quats + i * (size_t)input;
        real joints[12];
        if (input == MYOKIN_FROM_SEGMENTS) {
            NAMED(relative)(frame, joints);
            frame = joints;
        }
        NAMED(solve)(frame, angles + i * MYOKIN_ANGLES, residuals + i * MYOKIN_JOINTS, flags + i * MYOKIN_ANGLES);
    }
}

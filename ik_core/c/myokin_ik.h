/* Segment orientations to the seven joint angles of the arm model. C99; no allocation, no state, no libm but sqrt.
 *
 * Quaternions are w, x, y, z (Hamilton, body to world) of either sign. Angles and residuals are radians.
 * Compile with -ffp-contract=off and without -ffast-math: then every path gives the same bits on every processor.
 */
#ifndef MYOKIN_IK_H
#define MYOKIN_IK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { MYOKIN_SEGMENTS = 4, MYOKIN_JOINTS = 3, MYOKIN_ANGLES = 7 };
enum { MYOKIN_POLE = 1, MYOKIN_OUT_OF_RANGE = 2, MYOKIN_BAD_INPUT = 4 };

/* One frame, step 1: thorax, upper arm, forearm and hand, of any norm, to the three joints' rotations. */
void myokin_relative_f32(const float segments[16], float joints[12]);
void myokin_relative_f64(const double segments[16], double joints[12]);

/* One frame, step 2. A joint whose norm is not within 1e-15 to 1e15 gives NaN and MYOKIN_BAD_INPUT. */
void myokin_solve_f32(const float joints[12], float angles[7], float residuals[3], uint8_t flags[7]);
void myokin_solve_f64(const double joints[12], double angles[7], double residuals[3], uint8_t flags[7]);

typedef enum { MYOKIN_FROM_SEGMENTS = 16, MYOKIN_FROM_JOINTS = 12 } myokin_input; /* the numbers in a frame */

/* `count` frames, one after the other in each array, with vector instructions where the processor has them. */
void myokin_batch_f32(myokin_input input, size_t count, const float *quats, float *angles, float *residuals,
                      uint8_t *flags);
void myokin_batch_f64(myokin_input input, size_t count, const double *quats, double *angles, double *residuals,
                      uint8_t *flags);

/* The same, a frame at a time: the batch functions' fallback. */
void myokin_frames_f32(myokin_input input, size_t count, const float *quats, float *angles, float *residuals,
                       uint8_t *flags);
void myokin_frames_f64(myokin_input input, size_t count, const double *quats, double *angles, double *residuals,
                       uint8_t *flags);

/* What the batch functions use on this processor: "avx512", "avx2", "neon" or "portable". */
const char *myokin_batch_path(void);

#ifdef __cplusplus
}
#endif
#endif

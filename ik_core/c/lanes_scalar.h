/* The kernel's arithmetic on one frame, in plain C99. */
#include <math.h>

typedef real lanes;
typedef int mask; /* the outcome of a comparison, or flag bits */

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

#define SPLAT(x) (x)
#define SELECT(condition, a, b) ((condition) ? (a) : (b))
#define NOT(condition) (!(condition))
#define ANY(condition) (condition)
#define BITS(condition, bits) ((condition) ? (bits) : 0)
#if MYOKIN_BITS == 32
#define ABS fabsf
#define SQRT sqrtf
#else
#define ABS fabs
#define SQRT sqrt
#endif

INLINE lanes MIN(lanes a, lanes b) { return a < b ? a : b; }
INLINE lanes MAX(lanes a, lanes b) { return a > b ? a : b; }

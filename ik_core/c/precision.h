/* The number type of this translation unit, which defines MYOKIN_BITS as 32 or 64. */
#include "myokin_ik.h"

#ifdef __FAST_MATH__
#error "-ffast-math would let bad input through unflagged"
#endif

#if MYOKIN_BITS == 32
typedef float real;
#define NAMED(name) myokin_##name##_f32
#define ROUNDING K(1e-6)  /* a quaternion's component below this is noise */
#define LAST_STEP K(2e-3) /* after a Newton step this small, the error is about its square */
#else
typedef double real;
#define NAMED(name) myokin_##name##_f64
#define ROUNDING K(1e-13)
#define LAST_STEP K(1e-6)
#endif
#define K(x) ((real)(x))

#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

#define MYOKIN_KERNEL
#include "constants.h"

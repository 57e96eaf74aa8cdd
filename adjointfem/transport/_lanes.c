/* Arithmetic on LANES numbers at once. With one lane, it is that of plain numbers.
 *
 * One particle's tracking is a chain of dependent operations, which leaves a processor mostly idle.
 */
#include <math.h>

#define FOR(i, count) for (int i = 0; i < (count); i++)
#define INLINE static inline __attribute__((always_inline))

#if LANES > 1
typedef double Real __attribute__((vector_size(LANES * sizeof(double))));
#define LANE(x, l) (x)[l]
#else
typedef double Real;
#define LANE(x, l) (x)
#endif

#define ALL(number) ((number) - (Real){0})
#define LANEWISE(value) \
    Real result; \
    _Pragma("omp simd") FOR(l, LANES) LANE(result, l) = (value); \
    return result

/* Unlike fmin and fmax, these are one instruction each. */
INLINE double least(double a, double b) { return a < b ? a : b; }
INLINE double most(double a, double b) { return a > b ? a : b; }

INLINE Real lower(Real a, Real b) { LANEWISE(least(LANE(a, l), LANE(b, l))); }
INLINE Real higher(Real a, Real b) { LANEWISE(most(LANE(a, l), LANE(b, l))); }
INLINE Real magnitude(Real x) { LANEWISE(fabs(LANE(x, l))); }
INLINE Real root_of(Real x) { LANEWISE(sqrt(LANE(x, l))); }

INLINE Real if_negative(Real x, Real then, Real otherwise)
{
    LANEWISE(LANE(x, l) < 0 ? LANE(then, l) : LANE(otherwise, l));
}

INLINE double largest(Real x)
{
    double result = LANE(x, 0);
    FOR(l, LANES) result = most(result, LANE(x, l));
    return result;
}

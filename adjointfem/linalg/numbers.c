/* The entries of factors, which are COMPLEX or not. */

#include <complex.h>
#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline)) void

#if COMPLEX
typedef double _Complex number;
/* C's own product checks each result for NaN, and is not vectorised. */
#define TIMES(a, b) \
    CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b))
#else
typedef double number;
#define TIMES(a, b) ((a) * (b))
#endif

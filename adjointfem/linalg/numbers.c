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

/* A triangle is stored in blocks of BLOCK columns of one front, and a block row by row, so that a
 * solve reads one stream. The inverse pivots stand in place of the unit diagonal. */
#define BLOCK 4
#define SIZE(width, height) ((width) * (height) - (width) * ((width) - 1) / 2)

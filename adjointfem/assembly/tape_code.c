/* Run tapes: gather their inputs at all points, take each instruction at all, and scatter. */

#include <math.h>

/* The first four give +-a b +-c, which most operations are, so there is seldom a jump. */
enum { DIVIDE = 4, SQRT, POWER, SIN, COS, ABS, SELECT, LESS, AT_MOST, EQUAL, MAX, MIN,
       EXP, LN, TAN, COSH, SINH, TANH, ACOS, ASIN, ATAN, ATAN2, ERF };
static const double SIGN[] = {1, -1};

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct { int32_t code, to, a, b, c; } instruction;
/* A register has a number for each of a tape's points: one, or a multiple of four. */
typedef struct { int64_t instructions, points; } tape;
typedef struct { int32_t to, from; double weight; } term;

static __attribute__((noinline)) double apply(int code, double a, double b, double c)
{
    switch (code) {
    case DIVIDE: return a / b;
    case SQRT: return sqrt(a);
    case POWER: return pow(a, b);
    case SIN: return sin(a);
    case COS: return cos(a);
    case ABS: return fabs(a);
    case SELECT: return a ? b : c;
    case LESS: return a < b;
    case AT_MOST: return a <= b;
    case EQUAL: return a == b;
    case MAX: return fmax(a, b);
    case MIN: return fmin(a, b);
    case EXP: return exp(a);
    case LN: return log(a);
    case TAN: return tan(a);
    case COSH: return cosh(a);
    case SINH: return sinh(a);
    case TANH: return tanh(a);
    case ACOS: return acos(a);
    case ASIN: return asin(a);
    case ATAN: return atan(a);
    case ATAN2: return atan2(a, b);
    default: return erf(a);
    }
}

#define AT(operand) (*(quad *) (x + now->operand + i))

static inline __attribute__((always_inline)) void execute(const instruction *now, int64_t points,
                                                          double *x)
{
    const double p = SIGN[now->code & 1], q = SIGN[now->code >> 1 & 1];
    if (now->code < DIVIDE && points == 1)
        x[now->to] = p * x[now->a] * x[now->b] + q * x[now->c];
    else if (now->code < DIVIDE)
        for (int64_t i = 0; i < points; i += 4)
            AT(to) = p * AT(a) * AT(b) + q * AT(c);
    else if (now->code == DIVIDE && points > 1)
        for (int64_t i = 0; i < points; i += 4)
            AT(to) = AT(a) / AT(b);
    else
        for (int64_t i = 0; i < points; i++)
            x[now->to + i] = apply(now->code, x[now->a + i], x[now->b + i], x[now->c + i]);
}

/* The gathers for one number follow each other. */
KERNEL run(const double *const *given, int64_t gather_count, const term *gathers, int64_t tape_count,
           const tape *tapes, const instruction *code, int64_t scatter_count, const term *scatters,
           double *x, double *out)
{
    double sum = 0;
    for (const term *one = gathers; one < gathers + gather_count; one++) {
        sum = (one > gathers && one[-1].to == one->to ? sum : 0) + one->weight * *given[one->from];
        x[one->to] = sum;
    }
    for (; tape_count--; code += tapes++->instructions)
        if (tapes->points == 1)
            for (int64_t n = 0; n < tapes->instructions; n++)
                execute(code + n, 1, x);
        else
            for (int64_t n = 0; n < tapes->instructions; n++) {
                const instruction now = code[n];
                execute(&now, tapes->points, x);
            }
    for (const term *one = scatters; one < scatters + scatter_count; one++)
        out[one->to] += one->weight * x[one->from];
}

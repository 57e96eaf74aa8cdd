/* What each instruction does to `size` entries of its vectors, from the entry `first` on. */

#define FOUR(x, at) x[(at)[0]], x[(at)[1]], x[(at)[2]], x[(at)[3]]
#if LANES == 1
typedef scalar lanes;
#define LISTED(x, at) x[*(at)]
#else
typedef scalar lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#endif
#if LANES == 4
#define LISTED(x, at) (lanes){FOUR(x, at)}
#elif LANES == 8
#define LISTED(x, at) (lanes){FOUR(x, at), FOUR(x, at + 4)}
#undef KERNEL /* it is compiled for this processor alone */
#define KERNEL void
#endif
#define INLINE static inline __attribute__((always_inline))
#define PARTS (SLICE / LANES)
#define EACH_PART _Pragma("GCC unroll 8") for (int part = 0; part < PARTS; part++)
#define PART(start) ((lanes *) (start))[part]
/* A statement in X(vector), for all entries: by whole slices, and then one by one. */
#define EACH(statement) { \
    int64_t i = 0; \
    for (; i + SLICE <= size; i += SLICE) \
        EACH_PART { typedef lanes unit; statement; } \
    for (const int part = 0; i < size; i++) { typedef scalar unit; statement; } \
}
#define X(vector) ((unit *) ((vector) + i))[part]

enum { MIX, TIMES, ADD_DOT, GATHER, SCATTER, PRODUCT };

/* One that does not move with `first` is a register, or is indexed as a whole. */
typedef struct { int64_t array, offset, moves; } operand;
typedef struct {
    int64_t code, count;
    operand operands[5];
    const int32_t *starts, *indices;
    const scalar *values;
    double weights[4];
} instruction;

INLINE scalar *start_of(operand place, scalar *const *arrays)
{
    return arrays[place.array] + place.offset;
}

/* The indices ascend, and mostly one by one. The processor would not foresee their jumps. */
INLINE void copy(int gathers, scalar *to, const scalar *from, const int32_t *indices, int64_t size)
{
    for (int64_t i = 0; i < size; i += SLICE) {
        const int64_t there = indices[i];
        if (gathers)
            __builtin_prefetch(from + indices[i + AHEAD]);
        if (i + SLICE <= size && indices[i + SLICE - 1] - there == SLICE - 1)
            EACH_PART PART(to + (gathers ? i : there)) = PART(from + (gathers ? there : i));
        else
#pragma GCC unroll 8
            for (int64_t j = i; j < i + SLICE && j < size; j++)
                to[gathers ? j : indices[j]] = from[gathers ? indices[j] : j];
    }
}

INLINE void multiply(scalar *to, const instruction *A, const scalar *x, int64_t first, int64_t size)
{
    const int32_t *starts = A->starts + (uint64_t) first / SLICE;
    for (int64_t i = 0; i < size; i += SLICE, starts++) {
        lanes sums[PARTS];
        EACH_PART sums[part] = (lanes){0};
        for (int64_t j = starts[0]; j < starts[1]; j++) {
            const scalar *values = A->values + SLICE * j;
            const int64_t column = A->indices[j];
            if (column >= 0)
                EACH_PART sums[part] += PART(values) * PART(x + column);
            else
                EACH_PART sums[part] += PART(values) * LISTED(x, A->indices + LANES * part - column);
        }
        scalar last[SLICE];
        EACH_PART PART(i + SLICE <= size ? to + i : last) = sums[part];
        if (i + SLICE > size)
            memcpy(to + i, last, (size - i) * sizeof *to);
    }
}

INLINE void execute(int code, int count, const instruction *now, int64_t first, int64_t size,
                    scalar *to, const scalar *a, const scalar *b, const scalar *c, const scalar *d)
{
    const double p = now->weights[0], q = now->weights[1], r = now->weights[2], s = now->weights[3];
    switch (code) {
    case MIX:
        switch (count) {
        case 0: EACH(X(to) = (unit){0}) return;
        case 1: EACH(X(to) = p * X(a)) return;
        case 2: EACH(X(to) = p * X(a) + q * X(b)) return;
        case 3: EACH(X(to) = p * X(a) + q * X(b) + r * X(c)) return;
        default: EACH(X(to) = p * X(a) + q * X(b) + r * X(c) + s * X(d)) return;
        }
    case TIMES: EACH(X(to) = p * X(a) * X(b)) return;
    case ADD_DOT: EACH(((unit *) to)[part] += p * X(a) * X(b)) return;
    case GATHER: copy(1, to, a, now->indices + first, size); return;
    case SCATTER: copy(0, to, a, now->indices + first, size); return;
    case PRODUCT: multiply(to, now, a, first, size);
    }
}

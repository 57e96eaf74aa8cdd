/* A = L D U by the multifrontal method of Duff and Reid (1983), without pivoting.
 *
 * There are two TRIANGLES, L and U's transpose, or one if A is symmetric. A front keeps a lower
 * triangle for each, by columns.
 */

#define EACH_TRIANGLE for (int t = 0; t < TRIANGLES; t++)
#define STRIP 128 /* columns to a product, which also fills their part above the diagonal */

typedef void gemm(char *, char *, int *, int *, int *, number *, number *, int *, number *, int *,
                  number *, number *, int *);

typedef struct {
    int64_t height;
    number *sums[TRIANGLES];
    number *scaled[TRIANGLES]; /* the eliminated columns, over their pivots */
    gemm *multiply;
} front;

/* Take the pivots first..last from the columns last..end. */
KERNEL update(const front *f, int first, int last, int end)
{
    int64_t h = f->height;
    EACH_TRIANGLE {
        number *sums = f->sums[t], *left = f->scaled[t], *right = f->sums[TRIANGLES - 1 - t];
        if (last - first < 3 || (last - first) * (end - last) * (h - last) < 1000) {
            for (int64_t j = last; j < end; j++)
                for (int64_t k = first; k < last; k++) {
                    const number factor = right[k * h + j], *restrict column = left + k * h;
                    number *restrict sum = sums + j * h;
                    for (int64_t i = j; i < h; i++)
                        sum[i] -= TIMES(column[i], factor);
                }
            continue;
        }
        for (int j = last; j < end; j += STRIP) {
            int rows = h - j, columns = end - j < STRIP ? end - j : STRIP;
            int depth = last - first, stride = h;
            number less = -1, one = 1;
            f->multiply("N", "T", &rows, &columns, &depth, &less, left + first * h + j, &stride,
                        right + first * h + j, &stride, &one, sums + j * h + j, &stride);
        }
    }
}

/* By halves, so that nearly all the work is in products of matrices. */
static void eliminate(const front *f, int first, int end)
{
    const int middle = (first + end) / 2;
    if (middle > first) {
        eliminate(f, first, middle);
        update(f, first, middle, end);
        eliminate(f, middle, end);
        return;
    }
    const int64_t diagonal = first * (f->height + 1);
    const number inverse = 1 / f->sums[0][diagonal];
    EACH_TRIANGLE {
        number *restrict scaled = f->scaled[t] + diagonal, *restrict sums = f->sums[t] + diagonal;
        scaled[0] = inverse;
        for (int64_t i = 1; i < f->height - first; i++)
            scaled[i] = TIMES(sums[i], inverse);
    }
}

static inline void store(number *to, const number *scaled, int64_t width, int64_t height)
{
    for (int64_t first = 0; first < width; first += BLOCK) {
        const int64_t end = first + BLOCK < width ? first + BLOCK : width;
        for (int64_t i = first; i < height; i++)
            for (int64_t j = first; j < end && j <= i; j++)
                *to++ = scaled[j * height + i];
    }
}

typedef struct { const int32_t *rows; int64_t count; } pending;
typedef struct { int64_t rows, factors; } offsets;

/* The last front is only summed, and is left in `sums`. From `sums` on, all is room to work in. */
KERNEL factorise(int64_t fronts, const int32_t *widths, const int32_t *heights,
                 const int32_t *children, const int32_t *all_rows, const offsets *stored_at,
                 const int32_t *starts, const int32_t *entry_rows, int64_t entries,
                 const int32_t *sources, const number *matrix, gemm *multiply, int64_t factor_size,
                 number *factors, number *sums, number *scaled, number *stack, pending *waiting,
                 int32_t *places, int32_t *targets)
{
    for (int64_t n = 0; n < fronts; n++) {
        const int32_t *rows = all_rows + stored_at[n].rows;
        const int64_t width = widths[n], h = heights[n];
        front f = {.height = h, .multiply = multiply};
        for (int i = 0; i < h; i++)
            places[rows[i]] = i;
        EACH_TRIANGLE {
            f.sums[t] = sums + t * h * h, f.scaled[t] = scaled + t * h * width;
            for (int64_t j = 0; j < h; j++)
                memset(f.sums[t] + j * h + j, 0, (h - j) * sizeof *sums);
            for (int64_t j = 0; j < width; j++)
                for (int32_t p = starts[rows[j]]; p < starts[rows[j] + 1]; p++)
                    if (sources[t * entries + p] >= 0)
                        f.sums[t][j * h + places[entry_rows[p]]] = matrix[sources[t * entries + p]];
        }
        for (int child = 0; child < children[n]; child++) {
            const int64_t count = (--waiting)->count;
            for (int i = 0; i < count; i++)
                targets[i] = places[waiting->rows[i]];
            const number *from = stack -= TRIANGLES * count * (count + 1) / 2;
            EACH_TRIANGLE
                for (int64_t j = 0; j < count; j++) {
                    number *column = f.sums[t] + targets[j] * h;
                    for (int64_t i = j; i < count; i++)
                        column[targets[i]] += *from++;
                }
        }
        if (n == fronts - 1)
            return;
        eliminate(&f, 0, width);
        update(&f, 0, width, h);
        EACH_TRIANGLE {
            store(factors + t * factor_size + stored_at[n].factors, f.scaled[t], width, h);
            for (int64_t j = width; j < h; stack += h - j++)
                memcpy(stack, f.sums[t] + j * h + j, (h - j) * sizeof *stack);
        }
        *waiting++ = (pending){rows + width, h - width};
    }
}

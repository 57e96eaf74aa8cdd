/* Solve with a sparse unit lower triangle, or with D times its transpose, for LANES vectors at once.
 *
 * The triangle is stored by columns, each with its inverse pivot in place of the diagonal. Those of
 * a front share their rows. They are taken four at a time, and a wide front's rows are gathered once.
 */

/* One right-hand side is vectorised along a column, and several across them, four to a pack. */
#if LANES == 1
typedef number pack;
#else
typedef double pack __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));
#endif
#define PACKS ((LANES + 3) / 4)
#define EACH_PACK for (int p = 0; p < PACKS; p++)
typedef pack entry[PACKS];

#define BLOCK 4
#define EACH_COLUMN _Pragma("GCC unroll 4") for (int k = 0; k < count; k++)
#define SIZE(width, height) ((width) * (height) - (width) * ((width) - 1) / 2)
#define L(i, k) values[SIZE(k, height) - (k) + (i)]
#define X(i) x[is_gathered ? (i) : rows[i]]

/* A copy of each kernel for each count of columns lets the compiler unroll them. */
#define BY_COUNT(kernel, count, ...) \
    switch (count) { \
    case 1: kernel(1, __VA_ARGS__); break; \
    case 2: kernel(2, __VA_ARGS__); break; \
    case 3: kernel(3, __VA_ARGS__); break; \
    default: kernel(BLOCK, __VA_ARGS__); \
    }

INLINE down(int count, bool is_gathered, int64_t height, const int32_t *rows,
            const number *restrict values, entry *restrict x)
{
    entry known[BLOCK];
    EACH_COLUMN EACH_PACK {
        known[k][p] = X(k)[p];
        for (int m = 0; m < k; m++)
            known[k][p] -= TIMES(L(k, m), known[m][p]);
        X(k)[p] = known[k][p];
    }
    for (int64_t i = count; i < height; i++)
        EACH_PACK {
            pack rest = X(i)[p];
            EACH_COLUMN rest -= TIMES(L(i, k), known[k][p]);
            X(i)[p] = rest;
        }
}

INLINE up(int count, bool is_gathered, int64_t height, const int32_t *rows,
          const number *restrict values, entry *restrict x)
{
    entry sums[BLOCK] = {0};
    for (int64_t i = count; i < height; i++)
        EACH_PACK EACH_COLUMN sums[k][p] += TIMES(L(i, k), X(i)[p]);
    for (int k = count - 1; k >= 0; k--)
        EACH_PACK {
            const pack found = X(k)[p] = TIMES(L(k, k), X(k)[p]) - sums[k][p];
            for (int m = 0; m < k; m++)
                sums[m][p] += TIMES(L(k, m), found);
        }
}

KERNEL forward(int64_t fronts, const int32_t *widths, const int32_t *heights, const int32_t *rows,
               int64_t row_count, int64_t value_count, const number *restrict values,
               entry *restrict dense, entry *restrict x)
{
    for (int64_t n = 0; n < fronts; n++) {
        const int64_t width = widths[n], height = heights[n];
        if (width <= BLOCK) {
            BY_COUNT(down, width, false, height, rows, values, x)
        } else {
            for (int64_t i = 0; i < height; i++)
                EACH_PACK dense[i][p] = x[rows[i]][p];
            for (int64_t j = 0; j < width; j += BLOCK)
                BY_COUNT(down, width - j, true, height - j, 0, values + SIZE(j, height), dense + j)
            for (int64_t i = 0; i < height; i++)
                EACH_PACK x[rows[i]][p] = dense[i][p];
        }
        rows += height, values += SIZE(width, height);
    }
}

KERNEL backward(int64_t fronts, const int32_t *widths, const int32_t *heights, const int32_t *rows,
                int64_t row_count, int64_t value_count, const number *restrict values,
                entry *restrict dense, entry *restrict x)
{
    rows += row_count, values += value_count;
    for (int64_t n = fronts - 1; n >= 0; n--) {
        const int64_t width = widths[n], height = heights[n];
        rows -= height, values -= SIZE(width, height);
        if (width <= BLOCK) {
            BY_COUNT(up, width, false, height, rows, values, x)
            continue;
        }
        for (int64_t i = 0; i < height; i++)
            EACH_PACK dense[i][p] = x[rows[i]][p];
        for (int64_t j = (width - 1) / BLOCK * BLOCK; j >= 0; j -= BLOCK)
            BY_COUNT(up, width - j, true, height - j, 0, values + SIZE(j, height), dense + j)
        for (int64_t j = 0; j < width; j++)
            EACH_PACK x[rows[j]][p] = dense[j][p];
    }
}

/* x[i] = rows[:, entries[i]], with zeros in the lanes and up to the `size` that are left over. */
KERNEL gather(int64_t count, const int32_t *entries, int64_t size, number (*restrict x)[LANES],
              int64_t length, int64_t used, const number *restrict rows)
{
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < LANES; k++)
            x[i][k] = k < used ? rows[k * length + entries[i]] : 0;
    memset(x + count, 0, (size - count) * sizeof *x);
}

KERNEL scatter(int64_t count, const int32_t *entries, int64_t size, number (*restrict x)[LANES],
               int64_t length, int64_t used, number *restrict rows)
{
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < LANES && k < used; k++)
            rows[k * length + entries[i]] = x[i][k];
}

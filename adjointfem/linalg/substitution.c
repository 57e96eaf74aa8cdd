/* Solve with a sparse unit lower triangle, or with D times its transpose, for LANES vectors at once. */

#if LANES == 1
typedef number pack;
#else
typedef double pack __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));
#endif
#define PACKS ((LANES + 3) / 4)
#define EACH_PACK _Pragma("GCC unroll 4") for (int p = 0; p < PACKS; p++)
#define EACH_COLUMN _Pragma("GCC unroll 4") for (int k = 0; k < count; k++)
#define AHEAD 1024 /* in numbers; the processor's own prefetcher falls behind */
typedef pack entry[PACKS];

/* A copy for each count of columns lets the compiler unroll them. */
#define BY_COUNT(kernel, count, ...) \
    switch (count) { \
    case 1: kernel(1, __VA_ARGS__); break; \
    case 2: kernel(2, __VA_ARGS__); break; \
    case 3: kernel(3, __VA_ARGS__); break; \
    default: kernel(BLOCK, __VA_ARGS__); \
    }

INLINE down(int count, int64_t height, const int32_t *rows, const number *values, entry *restrict x)
{
    entry known[BLOCK];
    EACH_COLUMN {
        EACH_PACK {
            known[k][p] = x[rows[0] + k][p];
            for (int m = 0; m < k; m++)
                known[k][p] -= TIMES(values[m], known[m][p]);
            x[rows[0] + k][p] = known[k][p];
        }
        values += k + 1;
    }
    for (int64_t i = count; i < height; i++, values += count) {
        __builtin_prefetch(values + AHEAD);
        EACH_PACK {
            pack rest = x[rows[i]][p];
            EACH_COLUMN rest -= TIMES(values[k], known[k][p]);
            x[rows[i]][p] = rest;
        }
    }
}

INLINE up(int count, int64_t height, const int32_t *rows, const number *values, entry *restrict x)
{
    entry sums[BLOCK] = {0};
    values += SIZE(count, height);
    for (int64_t i = height - 1; i >= count; i--) {
        __builtin_prefetch((values -= count) - AHEAD);
        EACH_PACK EACH_COLUMN sums[k][p] += TIMES(values[k], x[rows[i]][p]);
    }
#pragma GCC unroll 4
    for (int k = count - 1; k >= 0; k--) {
        values -= k + 1;
        EACH_PACK {
            pack *found = &x[rows[0] + k][p];
            *found = TIMES(values[k], *found) - sums[k][p];
            for (int m = 0; m < k; m++)
                sums[m][p] += TIMES(values[m], *found);
        }
    }
}

KERNEL forward(int64_t fronts, const int32_t *widths, const int32_t *heights, const int32_t *rows,
               const number *values, entry *restrict x)
{
    for (int64_t n = 0; n < fronts; n++) {
        const int64_t width = widths[n], height = heights[n];
        for (int64_t j = 0; j < width; j += BLOCK)
            BY_COUNT(down, width - j, height - j, rows + j, values + SIZE(j, height), x)
        rows += height, values += SIZE(width, height);
    }
}

KERNEL backward(int64_t fronts, const int32_t *widths, const int32_t *heights, const int32_t *rows,
                const number *values, entry *restrict x, int64_t row_count, int64_t value_count)
{
    rows += row_count, values += value_count;
    for (int64_t n = fronts - 1; n >= 0; n--) {
        const int64_t width = widths[n], height = heights[n];
        rows -= height, values -= SIZE(width, height);
        for (int64_t j = (width - 1) / BLOCK * BLOCK; j >= 0; j -= BLOCK)
            BY_COUNT(up, width - j, height - j, rows + j, values + SIZE(j, height), x)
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

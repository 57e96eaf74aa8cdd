/* Solve with a sparse unit lower triangle, or with D times its transpose, for LANES vectors at once. */

typedef double quad __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));
#if LANES == 1
typedef number pack;
#else
typedef quad pack;
#endif
#define PACKS ((LANES + 3) / 4)
#define EACH_PACK _Pragma("GCC unroll 4") for (int p = 0; p < PACKS; p++)
#define EACH_COLUMN _Pragma("GCC unroll 4") for (int k = 0; k < count; k++)
#define AHEAD 1024 /* in numbers; the processor's own prefetcher falls behind */
typedef pack entry[PACKS];

/* One real vector leaves the registers to a block's rows, which are then taken four at a time. */
#define BY_TILES (LANES == 1 && !COMPLEX)
#define TILE ((const quad *) values)
#define WIDE 8 /* columns, which repay a copy of their front's entries side by side */

/* A copy for each count of columns lets the compiler unroll them. */
#define BY_COUNT(kernel, count, ...) \
    switch (count) { \
    case 1: kernel(1, __VA_ARGS__); break; \
    case 2: kernel(2, __VA_ARGS__); break; \
    case 3: kernel(3, __VA_ARGS__); break; \
    default: kernel(BLOCK, __VA_ARGS__); \
    }

/* Take a tile's product with four numbers from four others. */
INLINE subtract_tile(const quad *rows, const double *known, double *rest)
{
    const quad k = {known[0], known[1], known[2], known[3]};
    const quad a = rows[0] * k, b = rows[1] * k, c = rows[2] * k, d = rows[3] * k;
    const quad ab = (quad){a[0], b[0], a[2], b[2]} + (quad){a[1], b[1], a[3], b[3]};
    const quad cd = (quad){c[0], d[0], c[2], d[2]} + (quad){c[1], d[1], c[3], d[3]};
    *(quad *) rest -= (quad){ab[0], ab[1], cd[0], cd[1]} + (quad){ab[2], ab[3], cd[2], cd[3]};
}

/* Unless its entries are `listed` in the rows, they are side by side. */
INLINE down(int count, bool listed, int64_t height, const int32_t *rows, const number *values,
            entry *restrict x)
{
    entry known[BLOCK], *own = listed ? x + rows[0] : x;
    EACH_COLUMN {
        EACH_PACK {
            known[k][p] = own[k][p];
            for (int m = 0; m < k; m++)
                known[k][p] -= TIMES(values[m], known[m][p]);
            own[k][p] = known[k][p];
        }
        values += k + 1;
    }
    int64_t i = count;
#if BY_TILES
    for (; !listed && count == BLOCK && i + 4 <= height; i += 4, values += 16) {
        __builtin_prefetch(values + AHEAD), __builtin_prefetch(values + AHEAD + 8);
        subtract_tile(TILE, (double[]){*known[0], *known[1], *known[2], *known[3]}, x[i]);
    }
#endif
    for (; i < height; i++, values += count) {
        __builtin_prefetch(values + AHEAD);
        EACH_PACK {
            pack *place = &x[listed ? rows[i] : i][p], rest = *place;
            EACH_COLUMN rest -= TIMES(values[k], known[k][p]);
            *place = rest;
        }
    }
}

INLINE up(int count, int64_t height, const int32_t *rows, const number *values, entry *restrict x)
{
    entry sums[BLOCK] = {0};
    values += SIZE(count, height);
    int64_t i = height;
#if BY_TILES
    if (count == BLOCK) {
        quad parts[4] = {0};
        for (; i - 4 >= count; i -= 4) {
            values -= 16;
            __builtin_prefetch(values - AHEAD), __builtin_prefetch(values - AHEAD + 8);
            EACH_COLUMN parts[k] += TILE[k] * *x[rows[i - 4 + k]];
        }
        const quad total = (parts[0] + parts[1]) + (parts[2] + parts[3]);
        EACH_COLUMN *sums[k] = total[k];
    }
#endif
    while (i-- > count) {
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

/* `room` holds the highest front's entries. */
KERNEL forward(int64_t fronts, const int32_t *widths, const int32_t *heights, const int32_t *rows,
               const number *values, entry *restrict x, entry *restrict room)
{
    for (int64_t n = 0; n < fronts; n++) {
        const int64_t width = widths[n], height = heights[n];
        if (BY_TILES && width >= WIDE) {
            for (int64_t i = 0; i < height; i++)
                *room[i] = *x[rows[i]];
            for (int64_t j = 0; j < width; j += BLOCK)
                BY_COUNT(down, width - j, false, height - j, 0, values + SIZE(j, height), room + j)
            for (int64_t i = 0; i < height; i++)
                *x[rows[i]] = *room[i];
        } else
            for (int64_t j = 0; j < width; j += BLOCK)
                BY_COUNT(down, width - j, true, height - j, rows + j, values + SIZE(j, height), x)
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

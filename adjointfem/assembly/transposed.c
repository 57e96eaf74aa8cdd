/* y += A^T x, where each run of up to three rows has the same columns, as a node's rows do. */

static inline __attribute__((always_inline)) void add_run(int height, int64_t width,
    const int32_t *columns, const scalar *values, const scalar *x, scalar *restrict y)
{
    for (int64_t j = 0; j < width; j++) {
        scalar sum = y[columns[j]];
        for (int i = 0; i < height; i++)
            sum += values[i * width + j] * x[i];
        y[columns[j]] = sum;
    }
}

KERNEL add_transposed(int64_t runs, const int32_t (*shapes)[2], const int32_t *columns,
                      const scalar *values, const scalar *x, scalar *restrict y)
{
    for (; runs--; shapes++) {
        const int64_t height = (*shapes)[0], width = (*shapes)[1];
        for (int64_t i = 0; i < height * width; i += 8)
            __builtin_prefetch(values + i + 1024);
        height == 1 ? add_run(1, width, columns, values, x, y)
        : height == 2 ? add_run(2, width, columns, values, x, y)
        : add_run(3, width, columns, values, x, y);
        columns += width, values += height * width, x += height;
    }
}

/* Solve with a sparse unit lower triangle, or its transpose, for LANES right-hand sides at once.
 *
 * The triangle is stored by columns, each with its diagonal first and its rows in order. Columns
 * that share their rows form a panel, whose rows are gathered once and then treated as dense.
 */

#include <complex.h>

#if COMPLEX
typedef double _Complex number;
/* C's own product checks each result for NaN, and is not vectorised. */
#define TIMES(a, b) \
    CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b))
#else
typedef scalar number;
#define TIMES(a, b) ((a) * (b))
#endif

/* One right-hand side is vectorised along a column, and several across them, four to a pack. */
#if LANES == 1
typedef number pack;
#else
typedef scalar pack __attribute__((vector_size(4 * sizeof(scalar)), aligned(sizeof(scalar))));
#endif
#define PACKS ((LANES + 3) / 4)
#define EACH_PACK for (int p = 0; p < PACKS; p++)
typedef pack entry[PACKS];

/* Mark each column whose rows are those of the column before, less that one's diagonal. */
KERNEL find_panels(int64_t columns, const int32_t *starts, const int32_t *rows, uint8_t *joins)
{
    for (int64_t j = 1; j < columns; j++) {
        size_t height = starts[j + 1] - starts[j];
        joins[j] = starts[j] - starts[j - 1] == height + 1
                && !memcmp(rows + starts[j - 1] + 1, rows + starts[j], height * sizeof *rows);
    }
}

KERNEL forward(int64_t panels, const int32_t *widths, const int32_t *heights, const int32_t *rows,
               const number *restrict values, entry *restrict x, entry *restrict dense)
{
    for (int64_t panel = 0; panel < panels; rows += heights[panel++]) {
        const int64_t width = widths[panel], height = heights[panel];
        for (int64_t i = 0; i < height; i++)
            EACH_PACK dense[i][p] = x[rows[i]][p];
        for (int64_t j = 0; j < width; values += height - j++) {
            entry known;
            EACH_PACK known[p] = dense[j][p];
            for (int64_t i = j + 1; i < height; i++)
                EACH_PACK dense[i][p] -= TIMES(values[i - j], known[p]);
        }
        for (int64_t i = 0; i < height; i++)
            EACH_PACK x[rows[i]][p] = dense[i][p];
    }
}

KERNEL backward(int64_t panels, const int32_t *widths, const int32_t *heights, const int32_t *rows,
                const number *restrict values, entry *restrict x, entry *restrict dense,
                int64_t row_count, int64_t value_count)
{
    rows += row_count;
    values += value_count;
    for (int64_t panel = panels - 1; panel >= 0; panel--) {
        const int64_t width = widths[panel], height = heights[panel];
        rows -= height;
        for (int64_t i = 0; i < height; i++)
            EACH_PACK dense[i][p] = x[rows[i]][p];
        for (int64_t j = width - 1; j >= 0; j--) {
            values -= height - j;
            entry sum = {0};
            for (int64_t i = height - 1; i > j; i--) /* downwards too, for the prefetcher */
                EACH_PACK sum[p] += TIMES(values[i - j], dense[i][p]);
            EACH_PACK x[rows[j]][p] = dense[j][p] -= sum[p];
        }
    }
}

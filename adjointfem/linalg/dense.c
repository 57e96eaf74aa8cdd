/* P R A C = L U with partial pivoting, where the powers of two in R and C even out the rows and the
 * columns, so that no unit decides a pivot. A is small but mostly zeros, which LAPACK would work
 * through. Rows stay where they are.
 */

#include <math.h>

/* What is known of a row: the ends of its entries in L and U, and the next that is not zero. */
typedef struct { int32_t first, end, next; } extent;

static inline double evening(double largest)
{
    int exponent;
    frexp(largest, &exponent);
    return ldexp(1, 1 - exponent);
}

static inline void subtract(double *restrict y, double a, const double *x, int first, int end)
{
    for (int j = first; j < end; j++)
        y[j] -= a * x[j];
}

static inline double dot(const double *x, const double *y, int first, int end)
{
    double sum = 0;
    for (int j = first; j < end; j++)
        sum += x[j] * y[j];
    return sum;
}

static inline void skip_zeros(extent *own, const double *row, int from)
{
    while (from < own->end && row[from] == 0)
        from++;
    own->next = from;
}

/* `order` gets the pivots' rows, `scales` R and then C, and `least` the least pivot or NaN. */
KERNEL factorise(int64_t n, double *lu, extent *rows, int32_t *order, double *scales, double *least,
                 const int32_t *starts, const int32_t *columns, const double *values)
{
    double *R = scales, *C = scales + n, total = 0;
    memset(lu, 0, n * n * sizeof *lu);
    memset(C, 0, n * sizeof *C);
    for (int i = 0; i < n; i++) {
        double largest = 0;
        for (int p = starts[i]; p < starts[i + 1]; p++)
            largest = fabs(values[p]) > largest ? fabs(values[p]) : largest, total += values[p];
        R[i] = evening(largest);
        for (int p = starts[i]; p < starts[i + 1]; p++)
            C[columns[p]] = R[i] * fabs(values[p]) > C[columns[p]] ? R[i] * fabs(values[p]) : C[columns[p]];
    }
    for (int j = 0; j < n; j++)
        C[j] = evening(C[j]);
    for (int i = 0; i < n; i++) {
        for (int p = starts[i]; p < starts[i + 1]; p++)
            lu[i * n + columns[p]] = R[i] * values[p] * C[columns[p]];
        const int is_empty = starts[i] == starts[i + 1];
        rows[i].first = is_empty ? 0 : columns[starts[i]];
        rows[i].end = is_empty ? 0 : columns[starts[i + 1] - 1] + 1;
        skip_zeros(rows + i, lu + i * n, rows[i].first);
        order[i] = i;
    }
    *least = isfinite(total) ? INFINITY : NAN;
    for (int k = 0; k < n; k++) {
        int below[n], count = 0, best = k;
        for (int i = k; i < n; i++)
            below[count] = i, count += rows[order[i]].next == k;
        double largest = 0;
        for (int m = 0; m < count; m++) {
            const double size = fabs(lu[order[below[m]] * n + k]);
            if (size > largest)
                largest = size, best = below[m];
        }
        *least = largest < *least ? largest : *least;
        const int pivot = order[best], end = rows[pivot].end;
        for (int m = 0; m < count; m++) {
            const int i = order[below[m]];
            double *row = lu + i * n;
            if (i == pivot)
                continue;
            subtract(row, row[k] /= lu[pivot * n + k], lu + pivot * n, k + 1, end);
            rows[i].end = end > rows[i].end ? end : rows[i].end;
            skip_zeros(rows + i, row, k + 1);
        }
        order[best] = order[k], order[k] = pivot;
    }
}

/* Overwrite each of `count` right-hand sides with its solution. */
KERNEL solve(int64_t n, const double *lu, const extent *rows, const int32_t *order,
             const double *scales, int64_t transpose, int64_t count, double *x)
{
    const double *R = scales, *C = scales + n;
#define ROW (lu + order[k] * n)
#define OWN rows[order[k]]
    for (double y[n]; count--; x += n)
        if (transpose) {
            for (int k = 0; k < n; k++)
                y[k] = C[k] * x[k];
            for (int k = 0; k < n; k++)
                subtract(y, y[k] /= ROW[k], ROW, k + 1, OWN.end);
            for (int k = n; k--;) {
                subtract(y, y[k], ROW, OWN.first, k);
                x[order[k]] = R[order[k]] * y[k];
            }
        } else {
            for (int k = 0; k < n; k++)
                y[k] = R[order[k]] * x[order[k]] - dot(ROW, y, OWN.first, k);
            for (int k = n; k--;) {
                y[k] = (y[k] - dot(ROW, y, k + 1, OWN.end)) / ROW[k];
                x[k] = C[k] * y[k];
            }
        }
}

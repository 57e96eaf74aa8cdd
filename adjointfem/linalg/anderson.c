/* Anderson's mixing. NumPy would take longer to begin each operation than a small problem to do it.
 *
 * The `room` has these rows, each of `size` numbers. Residuals in it are weighted.
 */
#include <math.h>

enum { WEIGHTS, LAST_X, LAST_R, OF_X, OF_R = OF_X + DEPTH };
#define ROW(row) (room + size * (row))
/* The part that is added to the diagonal of the changes' Gram matrix, which may be singular. */
#define DEPENDENT 1e-12

static inline double dot(int64_t size, const double *a, const double *b)
{
    double sum = 0;
    for (int64_t i = 0; i < size; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Take up the iterate after `count` others. `sums` get this rank's part of each change's products
 * with the newest and with the residual, and then of each field's squared residual. */
KERNEL take(int64_t size, double *room, double *sums, int64_t field_count, const int16_t *fields,
            int64_t count, const double *x, const double *r)
{
    const int slot = count % DEPTH;
    for (int64_t i = 0; i < size; i++) {
        ROW(OF_X + slot)[i] = x[i] - ROW(LAST_X)[i];
        ROW(LAST_X)[i] = x[i];
    }
    for (int64_t i = 0; i < size; i++) {
        const double weighted = ROW(WEIGHTS)[i] * r[i];
        ROW(OF_R + slot)[i] = weighted - ROW(LAST_R)[i];
        ROW(LAST_R)[i] = weighted;
    }
    memset(sums, 0, (2 * DEPTH + field_count) * sizeof *sums);
    for (int j = 0; j < DEPTH && j <= count; j++) {
        sums[j] = dot(size, ROW(OF_R + j), ROW(OF_R + slot));
        sums[DEPTH + j] = dot(size, ROW(OF_R + j), ROW(LAST_R));
    }
    if (field_count == 1)
        sums[2 * DEPTH] = dot(size, r, r);
    else
        for (int64_t i = 0; i < size; i++)
            sums[2 * DEPTH + fields[i]] += r[i] * r[i];
}

/* The least-squares `amounts` of n changes, by Cholesky's method. Returns how many serve. */
static int fit(int n, const double gram[DEPTH][DEPTH], const double *products, double *amounts)
{
    double L[DEPTH][DEPTH];
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++)
            L[i][j] = (gram[i][j] - dot(j, L[i], L[j])) / L[j][j];
        const double own = gram[i][i] > 0 ? (1 + DEPENDENT) * gram[i][i] : 1;
        if (!((L[i][i] = sqrt(own - dot(i, L[i], L[i]))) > 0))
            return 0;
        amounts[i] = (products[i] - dot(i, L[i], amounts)) / L[i][i];
    }
    for (int i = n; i--;) {
        amounts[i] /= L[i][i];
        for (int j = 0; j < i; j++)
            amounts[j] -= L[i][j] * amounts[i];
    }
    return n;
}

/* Given the `sums` of all ranks, `mixed` gets the best combination, and then its residual. */
KERNEL mix(int64_t size, const double *room, const double *sums, double gram[DEPTH][DEPTH],
           int64_t count, double *restrict mixed)
{
    const int slot = count % DEPTH, known = count < DEPTH ? count + 1 : DEPTH;
    double amounts[DEPTH];
    for (int j = 0; j < known; j++)
        gram[slot][j] = gram[j][slot] = sums[j];
    const int used = fit(known, gram, sums + DEPTH, amounts);
    memcpy(mixed, ROW(LAST_X), 2 * size * sizeof *mixed);
    for (int j = 0; j < used; j++)
        for (int64_t i = 0; i < size; i++) {
            mixed[i] -= amounts[j] * ROW(OF_X + j)[i];
            mixed[size + i] -= amounts[j] * ROW(OF_R + j)[i];
        }
    for (int64_t i = 0; i < size; i++)
        mixed[size + i] /= ROW(WEIGHTS)[i];
}

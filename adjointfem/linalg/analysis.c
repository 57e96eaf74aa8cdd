/* The structure of the factors of a symmetric pattern in compressed rows, after Liu (1990).
 *
 * Of `size` unknowns, the first `eliminated` are. The others make one last, dense front.
 */

#define EACH_BEFORE(k, i) \
    for (int32_t p = starts[i], k; p < starts[i + 1]; p++) \
        if ((k = columns[p]) < i && k < eliminated)

/* The elimination tree, in which `eliminated` stands for the root, and each column's length. */
KERNEL find_tree(int64_t size, int64_t eliminated, const int32_t *starts, const int32_t *columns,
                 int32_t *parents, int32_t *counts, int32_t *marks)
{
    for (int32_t j = 0; j < eliminated; j++)
        parents[j] = eliminated, counts[j] = 1, marks[j] = j;
    for (int32_t i = 0; i < size; i++)
        EACH_BEFORE(k, i)
            for (; k < eliminated && marks[k] != i; k = parents[k]) {
                marks[k] = i;
                counts[k]++;
                if (parents[k] == eliminated && i < eliminated)
                    parents[k] = i;
            }
}

/* Each column's place in a postorder. `sizes` are zeros; they and `places` have one for the root. */
KERNEL find_postorder(int64_t eliminated, const int32_t *parents, int32_t *places, int32_t *sizes)
{
    for (int32_t j = 0; j < eliminated; j++)
        sizes[parents[j]] += ++sizes[j];
    int32_t *ends = sizes; /* of the room that is left for a column's descendants */
    for (int32_t j = eliminated - 1; j >= 0; j--) {
        places[j] = ends[parents[j]] - 1;
        ends[parents[j]] -= sizes[j];
        ends[j] = places[j];
    }
}

/* Mark the columns that join the front of their child just before, for a few zeros more. */
KERNEL find_fronts(int64_t eliminated, const int32_t *parents, const int32_t *counts, uint8_t *joins)
{
    int64_t width = 0, entries = 0;
    for (int32_t j = 0; j < eliminated; j++, width++) {
        const int64_t padded = (width + 1) * counts[j] + width * (width + 1) / 2;
        entries += counts[j];
        joins[j] = j && parents[j - 1] == j && padded - entries <= FREE_ZEROS + padded / 32;
        if (!joins[j])
            width = 0, entries = counts[j];
    }
}

/* Append each row to the fronts below its own that have it. `ends` say where those rows go. */
KERNEL find_rows(int64_t size, int64_t eliminated, const int32_t *starts, const int32_t *columns,
                 const int32_t *front_of, const int32_t *parents, int64_t *ends, int32_t *rows)
{
    for (int32_t i = 0; i < size; i++)
        EACH_BEFORE(k, i)
            for (int32_t f = front_of[k]; f != front_of[i] && rows[ends[f] - 1] != i; f = parents[f])
                rows[ends[f]++] = i;
}

/* How many fronts the longest path from each to a leaf has below it. `levels` are zeros. */
KERNEL find_levels(int64_t fronts, const int32_t *parents, int32_t *levels)
{
    for (int32_t f = 0; f < fronts; f++)
        if (levels[parents[f]] <= levels[f])
            levels[parents[f]] = levels[f] + 1;
}

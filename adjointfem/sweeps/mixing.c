/* to[r][to_entries] (+)= sum_c weights[r][c] from[c][from_entries], in one pass over the vectors.
 *
 * The rows of `from` come in two blocks. Entries are ascending, or null if they are all in a row.
 * It only `adds` to whole rows.
 */

#define CHUNK 128

static inline int is_a_run(const int64_t *entries, int64_t size)
{
    return entries[size - 1] - entries[0] == size - 1;
}

KERNEL mix(int64_t count, int64_t rows, int64_t columns, const double *weights, int64_t adds,
           scalar *to, int64_t to_length, const int64_t *to_entries, const scalar *from,
           int64_t from_length, const int64_t *from_entries, int64_t first_rows, const scalar *more)
{
    scalar gathered[columns][CHUNK], sums[CHUNK];
    const scalar *sources[columns];
    for (int64_t first = 0; first < count; first += CHUNK) {
        const int64_t size = count - first < CHUNK ? count - first : CHUNK;
        for (int64_t c = 0; c < columns; c++) {
            const scalar *row = c < first_rows ? from + c * from_length
                                               : more + (c - first_rows) * from_length;
            sources[c] = row + (from_entries ? from_entries[first] : first);
            if (from_entries && !is_a_run(from_entries + first, size)) {
                for (int64_t i = 0; i < size; i++)
                    gathered[c][i] = row[from_entries[first + i]];
                sources[c] = gathered[c];
            }
        }
        for (int64_t r = 0; r < rows; r++) {
            const int is_scattered = to_entries && !is_a_run(to_entries + first, size);
            scalar *row = to + r * to_length;
            scalar *restrict sum = is_scattered ? sums : row + (to_entries ? to_entries[first] : first);
            int has_begun = adds;
            for (int64_t c = 0; c < columns; c++) {
                const double weight = weights[r * columns + c];
                const scalar *restrict source = sources[c];
                if (weight && has_begun)
                    for (int64_t i = 0; i < size; i++)
                        sum[i] += weight * source[i];
                else if (weight)
                    for (int64_t i = 0; i < size; i++)
                        sum[i] = weight * source[i];
                has_begun |= weight != 0;
            }
            if (!has_begun)
                memset(sum, 0, size * sizeof *sum);
            for (int64_t i = 0; is_scattered && i < size; i++)
                row[to_entries[first + i]] = sum[i];
        }
    }
}

/* Add a batch of stages to each cell's sums[a][b] = sum of (left[a] - left[base[a]]) right[b].
 * An entry that is its own base is taken whole.
 */

typedef scalar batch[STAGES];

KERNEL add_outer_products(int64_t cells, int64_t height, int64_t width, const int32_t *base,
                          const int32_t *left_entries, const int32_t *right_entries,
                          const batch *lefts, const batch *rights, scalar *restrict sums)
{
    for (int64_t cell = 0; cell < cells; cell++, left_entries += height, right_entries += width) {
        for (int64_t a = 0; a < height; a++) {
            const scalar *own = lefts[left_entries[a]], *based = lefts[left_entries[base[a]]];
            const scalar shifted = base[a] != a;
            batch left;
            for (int stage = 0; stage < STAGES; stage++)
                left[stage] = own[stage] - shifted * based[stage];
            for (int64_t b = 0; b < width; b++) {
                const scalar *right = rights[right_entries[b]];
                scalar sum = 0;
#pragma GCC unroll 1 /* so that it is vectorised first */
                for (int stage = 0; stage < STAGES; stage++)
                    sum += left[stage] * right[stage];
                *sums++ += sum;
            }
        }
    }
}

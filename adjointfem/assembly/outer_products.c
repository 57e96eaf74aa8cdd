/* Add a batch of stages to each cell's sums[a][b] = sum of (left[a] - left[base[a]]) right[b].
 * An entry that is its own base is taken whole.
 *
 * A batch is filled in tiles of a few entries, so that a stage writes whole lines of the cache.
 * Turned over in place, those give each entry's stages side by side.
 */

typedef scalar tile[STAGES][TILE];
typedef scalar stages[STAGES];
#if COMPLEX
typedef scalar lanes;
#define ADD_UP(sums, count, parts) for (int j = 0; j < count; j++) sums[j] += parts[j]
#else
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define PAIRS(a, b) ((lanes){a[0], b[0], a[2], b[2]} + (lanes){a[1], b[1], a[3], b[3]})
#define ADD_UP(sums, count, parts) { \
    const lanes a = PAIRS(parts[0], parts[1]), b = PAIRS(parts[2], parts[3]); \
    const lanes total = (lanes){a[0], a[1], b[0], b[1]} + (lanes){a[2], a[3], b[2], b[3]}; \
    FOUR if (j < count) sums[j] += total[j]; \
}
#endif
#define AHEAD 32 /* in tiles; the processor would not foresee so long a stride */
#define PARTS (sizeof(stages) / sizeof(lanes))
#define EACH_PART _Pragma("GCC unroll 16") for (size_t part = 0; part < PARTS; part++)
#define PART(row) ((const lanes *) (row))[part]
#define FOUR _Pragma("GCC unroll 4") for (int j = 0; j < 4; j++)

KERNEL put_stage(int64_t size, const scalar *values, tile *batch, int64_t stage)
{
    for (; size >= TILE; size -= TILE, values += TILE) {
        __builtin_prefetch(batch[AHEAD][stage], 1);
        memcpy((*batch++)[stage], values, TILE * sizeof *values);
    }
    memcpy((*batch)[stage], values, size * sizeof *values);
}

KERNEL turn_over(int64_t tiles, tile *batch, int64_t filled)
{
    for (tile given = {0}; tiles--; batch++) {
        memcpy(given, batch, filled * sizeof *given);
        for (int i = 0; i < TILE; i++)
            for (int stage = 0; stage < STAGES; stage++)
                ((stages *) batch)[i][stage] = given[stage][i];
    }
}

/* The sums of one left entry with up to four right ones. */
static inline __attribute__((always_inline)) void add_some(int count, const lanes *left,
    const int32_t *entries, const stages *rights, scalar *restrict sums)
{
    lanes parts[4] = {0};
    FOUR if (j < count)
        EACH_PART parts[j] += left[part] * PART(rights[entries[j]]);
    ADD_UP(sums, count, parts);
}

KERNEL add_outer_products(int64_t cells, int64_t height, int64_t width, const int32_t *base,
                          const int32_t *left_entries, const int32_t *right_entries,
                          const stages *lefts, const stages *rights, scalar *restrict sums)
{
    for (; cells--; left_entries += height, right_entries += width)
        for (int64_t a = 0; a < height; a++, sums += width) {
            __builtin_prefetch(sums + 512);
            lanes left[PARTS];
            EACH_PART left[part] = PART(lefts[left_entries[a]]);
            if (base[a] != a)
                EACH_PART left[part] -= PART(lefts[left_entries[base[a]]]);
            int64_t b = 0;
            for (; b + 4 <= width; b += 4)
                add_some(4, left, right_entries + b, rights, sums + b);
            FOUR if (j && width - b == j)
                add_some(j, left, right_entries + b, rights, sums + b);
        }
}

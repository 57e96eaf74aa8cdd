/* What particles give to the test functions where they arrive, as the blocks of a matrix. */

INLINE double surviving_part(const Path *path)
{
    double exponent = path->decay + path->rest.decay_rate * path->rest.time;
    return exponent ? exp(-exponent) : 1;
}

INLINE void test_values(const double *x, double *values)
{
    int k = 0;
    values[k++] = 1;
    FOR(i, DIM) values[k++] = x[i];
    FOR(i, TESTS > SIDES ? DIM : 0) FOR(j, i + 1) values[k++] = x[i] * x[j];
}

/* An emitter is a cell or a facet. Each of its particles has a start, and a weight in each mode of
 * the emitter's data. A block is what one emitter's modes give to one cell's test monomials. */
typedef struct {
    const int32_t *cells, *variants;
    const double (*starts)[DIM + 1], *weights;
} Emitters;

/* One particle's view of its emitter's blocks. */
typedef struct {
    int64_t first, *stop, room, modes;
    int32_t *targets;
    double (*blocks)[TESTS];
    const double *weights;
} Blocks;

/* That of a cell, which is made if there is room. */
INLINE double (*block_of(Blocks *own, int32_t cell))[TESTS]
{
    int64_t block = *own->stop - 1;
    while (block >= own->first && own->targets[block] != cell) block--;
    if (block < own->first) {
        if (*own->stop >= own->room) return NULL;
        own->targets[block = (*own->stop)++] = cell;
    }
    return own->blocks + block * own->modes;
}

/* Returns whether there was room. */
INLINE int add_moments(Blocks *own, int32_t cell, const double *moments)
{
    double (*block)[TESTS] = block_of(own, cell);
    FOR(m, block ? own->modes : 0) FOR(k, TESTS) block[m][k] += own->weights[m] * moments[k];
    return block != NULL;
}

/* A path's samples are its segments' ends, and then its rest. */
INLINE Segment sample_of(const Path *path, int64_t n)
{
    Segment at = n < path->count ? path->segments[n] : path->end;
    if (n == path->count) at.weight = path->rest.weight;
    return at;
}

INLINE int add_arrival(const Path *path, Blocks *own)
{
    double moments[TESTS] = {0}, values[TESTS], kept = surviving_part(path);
    for (int64_t n = 0; n <= path->count; n++) {
        Segment at = sample_of(path, n);
        test_values(at.z, values);
        FOR(k, TESTS) moments[k] += kept * at.weight * values[k];
        if (n < path->count && sample_of(path, n + 1).cell == at.cell) continue;
        if (moments[0] && !add_moments(own, at.cell, moments)) return 0;
        FOR(k, TESTS) moments[k] = 0;
    }
    return 1;
}


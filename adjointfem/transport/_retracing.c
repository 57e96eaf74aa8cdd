/* The derivatives of the arrivals by the fields, from the adjoint equation along each path.
 *
 * It takes one lane.
 */

/* The gradient of a combination of the test monomials. */
static inline void test_slopes(const double *x, const double *weights, double *slopes)
{
    int k = SIDES;
    FOR(i, DIM) slopes[i] = weights[1 + i];
    FOR(i, TESTS > SIDES ? DIM : 0) FOR(j, i + 1) {
        slopes[i] += weights[k] * x[j];
        slopes[j] += weights[k++] * x[i];
    }
}

/* Where derivatives by the fields go: added to a gradient, or else paired with a direction. */
typedef struct {
    Field *gradient;
    const Field *direction;
    double product;
} Sink;

static inline void add_to(Sink *sink, int32_t cell, Field share)
{
    FOR(i, DIM + 2) FOR(k, TERMS) {
        if (sink->gradient) sink->gradient[cell][i][k] += share[i][k];
        else sink->product += sink->direction[cell][i][k] * share[i][k];
    }
}

/* The gradient by z of a combination of the monomials, from their values or Taylor coefficients. */
static inline void add_slopes(const Flow *flow, const double *weights, const double *terms,
                              double *slopes)
{
    for (int k = 1; k < TERMS; k++) FOR(i, DIM + 1)
        if (flow->powers[k][i])
            slopes[i] += weights[k] * flow->powers[k][i] * terms[flow->lowered[k][i]];
}

/* Take the derivative p by a segment's end back to its start. mu is that by the decay. */
static void retrace(const Flow *flow, const Segment *at, double *p, double mu, Sink *sink)
{
    const double (*field)[TERMS] = flow->fields[at->cell];
    double series[MOST_ORDER + 1][DIM + 1], weights[MOST_ORDER + 1][TERMS], along = p[TIME];
    Series s;
    begin(flow, field, at->z, &s);
    if (at->z[TIME] > 1) mu = 0;

    /* Starting further along the same path would change nothing, which fixes p across the end. */
    along += mu * s.decay[1];
    FOR(i, DIM) along += p[i] * s.z[1][i];
    if (at->side < 0) p[TIME] -= along;
    else if (at->side > 0) p[at->side - 1] -= along / s.z[1][at->side - 1];
    else {
        double outward = 0;
        FOR(i, DIM) outward += s.z[1][i];
        FOR(i, DIM) p[i] -= along / outward;
    }

    Field share = {{0}};
    double power = 1, scale = fabs(mu), last = INFINITY;
    FOR(i, DIM + 1) series[0][i] = p[i], scale += i < DIM ? fabs(p[i]) : 0;
    FOR(n, MOST_ORDER) {
        double size = n ? scale * next_order(flow, field, &s, n) : INFINITY, slopes[DIM + 1] = {0};
        double part = -(power *= -at->duration) / (n + 1);
        FOR(k, TERMS) {
            weights[n][k] = n ? 0 : mu * field[DECAY][k];
            FOR(i, DIM) weights[n][k] += series[n][i] * field[i][k];
            share[DECAY][k] += part * mu * s.terms[n][k];
        }
        FOR(j, n + 1) {
            add_slopes(flow, weights[j], s.terms[n - j], slopes);
            FOR(i, DIM) FOR(k, TERMS) share[i][k] += part * series[j][i] * s.terms[n - j][k];
        }
        FOR(i, DIM + 1) {
            p[i] += power * (series[n + 1][i] = -slopes[i] / (n + 1));
            size += fabs(series[n + 1][i]);
        }
        size *= fabs(power);
        if (!(most(size, last) > 100 * ROUND_OFF * scale) && n >= flow->least_order) break;
        last = at->duration ? size : 0;
    }
    add_to(sink, at->cell, share);
}

/* Add the derivative of a rest's weight and of its decay's exponent, with these two factors. */
static void retrace_rest(const Flow *flow, const Path *path, double by_weight, double mu, double *p,
                         Sink *sink)
{
    const Rest *rest = &path->rest;
    const double (*field)[TERMS] = flow->fields[path->end.cell];
    double weights[TERMS] = {0}, terms[TERMS];
    Field share;
    monomials(flow, path->end.z, terms);
    FOR(i, DIM + 2) FOR(k, TERMS) {
        double factor = (i == DECAY) * mu * rest->time + (i == FADING) * by_weight * rest->by_rate;
        weights[k] += factor * field[i][k], share[i][k] = factor * terms[k];
    }
    add_slopes(flow, weights, terms, p);
    p[TIME] += by_weight * rest->by_time - (rest->time > 0) * mu * rest->decay_rate;
    add_to(sink, path->end.cell, share);
}

static void pull_back(const Flow *flow, const Path *path, Blocks *own, Field *gradient)
{
    Sink sink = {gradient, NULL, 0};
    double (*seeds)[TESTS] = calloc(path->count + 1, sizeof *seeds);
    double p[DIM + 1] = {0}, values[TESTS], slopes[DIM], kept = surviving_part(path);
    double mu = 0, tested = 0, size = 0;
    for (int64_t n = 0; n <= path->count; n++) {
        Segment at = sample_of(path, n);
        double (*block)[TESTS] = at.weight ? block_of(own, at.cell) : NULL;
        if (!block) continue;
        FOR(m, own->modes) FOR(k, TESTS) seeds[n][k] += kept * own->weights[m] * block[m][k];
        test_values(at.z, values), tested = 0;
        FOR(k, TESTS) tested += seeds[n][k] * values[k], size += fabs(seeds[n][k]);
        mu -= at.weight * tested;
    }
    for (int64_t n = path->count; size && n >= 0; n--) {
        Segment at = sample_of(path, n);
        test_slopes(at.z, seeds[n], slopes);
        FOR(i, DIM) p[i] += at.weight * slopes[i];
        if (n == path->count) {
            if (at.side >= 0) retrace_rest(flow, path, at.weight ? tested : 0, mu, p, &sink);
            continue;
        }
        if (n < path->count - 1 && at.side >= 0) {
            const int8_t *across = flow->across[at.cell][at.side];
            double beyond[SIDES] = {0};
            FOR(i, DIM) beyond[1 + i] = p[i];
            FOR(i, DIM) p[i] = beyond[across[1 + i]] - beyond[across[0]];
        }
        retrace(flow, &at, p, mu, &sink);
    }
    free(seeds);
}

/* The change in one number at the end of a segment or, with none, of the rest. The number is a
 * coordinate, or the rest's weight, or else the decay's exponent. */
static double change_in(int number, const Flow *flow, const Path *path, const Segment *segment,
                        const double *start, const Field *direction)
{
    Sink sink = {NULL, direction, 0};
    double p[DIM + 1];
    FOR(i, DIM + 1) p[i] = segment && i == number;
    if (segment) retrace(flow, segment, p, number > TIME, &sink);
    else retrace_rest(flow, path, number <= TIME, number > TIME, p, &sink);
    FOR(i, DIM + 1) sink.product += p[i] * start[i];
    return sink.product;
}

static void push_forward(const Flow *flow, const Path *path, Blocks *own, const Field *direction)
{
    double (*moves)[DIM + 1] = calloc(path->count + 1, sizeof *moves);
    double start[DIM + 1] = {0}, decay = 0, weight = 0, kept = surviving_part(path);
    for (int64_t n = 0; n < path->count; n++) {
        const Segment *at = &path->segments[n];
        FOR(i, DIM + 1) moves[n][i] = change_in(i, flow, path, at, start, direction);
        decay += change_in(TIME + 1, flow, path, at, start, direction);
        FOR(i, DIM + 1) moves[n + 1][i] = start[i] = moves[n][i];
        if (n < path->count - 1 && at->side >= 0) {
            double parts[SIDES], beyond[SIDES];
            BARYCENTRIC(moves[n], 0, parts);
            FOR(i, SIDES) beyond[flow->across[at->cell][at->side][i]] = parts[i];
            FOR(i, DIM) start[i] = beyond[1 + i];
        }
    }
    if (path->end.side >= 0) {
        weight = change_in(0, flow, path, NULL, start, direction);
        decay += change_in(TIME + 1, flow, path, NULL, start, direction);
    }
    for (int64_t n = 0; n <= path->count; n++) {
        Segment at = sample_of(path, n);
        double moments[TESTS], unit[TESTS] = {0}, slopes[DIM];
        if (!at.weight) continue;
        test_values(at.z, moments);
        FOR(k, TESTS) {
            moments[k] *= kept * ((n == path->count) * weight - at.weight * decay);
            unit[k] = kept * at.weight, test_slopes(at.z, unit, slopes), unit[k] = 0;
            FOR(i, DIM) moments[k] += slopes[i] * moves[n][i];
        }
        add_moments(own, at.cell, moments);
    }
    free(moves);
}

/* Either add the derivative of ``blocks . deposit`` to ``fields``; or, if ``is_tangent``, add to
 * the blocks their change along ``fields``. */
KERNEL differentiate(void **flow_arrays, const Emitters *from, int64_t emitters, int64_t particles,
                     int64_t modes, int64_t *bounds, int32_t *targets, double (*blocks)[TESTS],
                     Field *fields, int64_t is_tangent)
{
    Flow flow = flow_of(flow_arrays);
    Path path = {.is_whole = 1};
    for (int64_t e = 0; e < emitters; e++) FOR(n, particles) {
        const double *weights = from->weights + n * modes;
        Blocks own = {bounds[e], &bounds[e + 1], 0, modes, targets, blocks, weights};
        track(&flow, from->cells[e], from->starts + from->variants[e] * particles + n, 1, &path);
        if (is_tangent) push_forward(&flow, &path, &own, fields);
        else pull_back(&flow, &path, &own, fields);
    }
    free(path.segments);
}

/* Follow particles through simplices over one step, and differentiate where they arrive.
 *
 * A particle's place is z = (reference coordinates, time as a part of the step). In each cell its
 * velocity and its rate of decay are polynomials in z, so its path is a Taylor series. That is
 * summed to round-off, and the path is cut at every facet. So the result is the exact flow of a
 * field that may jump between cells, and its derivative is the adjoint equation's solution.
 *
 * Macros: DIM; TERMS, the monomials of the fields; TESTS, those of the test functions.
 */
#include <math.h>
#include <stdlib.h>

#define SIDES (DIM + 1) /* Side i is where barycentric coordinate i is zero. */
#define TIME DIM        /* The last coordinate of z, */
#define DECAY DIM       /* and the last component of a field. */
#define MOST_ORDER 24
#define ROUND_OFF 1e-14
/* A particle leaves a cell this far past its facet, so that flow along a facet stays in one. */
#define SKIN 1e-11
#define MOST_IDLE_SEGMENTS 200
#define MOST_SEGMENTS 1000000
#define FOR(i, count) for (int i = 0; i < (count); i++)

enum { OPEN = -1, CLOSED = -2, BEYOND_HALO = -3 };
enum { DONE, NEEDS_HALO, ENDLESS };

typedef double Field[DIM + 1][TERMS];

typedef struct {
    const int32_t (*neighbours)[SIDES];
    const int8_t (*across)[SIDES][SIDES]; /* Each vertex's number in the cell beyond a side. */
    const Field *fields;
    const double *longest;                /* The time over which each cell's series converge. */
    const int32_t (*powers)[DIM + 1];
    const int32_t (*lowered)[DIM + 1];    /* A monomial with one power less, or -1. */
    int factor[TERMS], least_order;
    double fading;
} Flow;

typedef struct {
    double z[MOST_ORDER + 1][DIM + 1], terms[MOST_ORDER + 1][TERMS], decay[MOST_ORDER + 1];
    int order;
} Series;

typedef struct {
    int32_t cell, side; /* The side that it ends on, or -1. */
    double z[DIM + 1], duration;
} Segment;

typedef struct {
    Segment end, *segments; /* Those are kept if there is room. */
    int64_t count, room;
    double decay, fade, rest; /* Exponents: on the way; and on the boundary, by outflow and decay. */
    double outward[DIM];      /* The fade's rate, for each unit of velocity. */
} Path;

static Flow flow_of(void **arrays)
{
    Flow flow = {arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], arrays[5]};
    flow.fading = *(double *)arrays[6], flow.least_order = 2;
    FOR(k, TERMS) {
        FOR(i, DIM + 1) if (flow.powers[k][i]) flow.factor[k] = i;
        if (flow.powers[k][TIME] + 2 > flow.least_order) flow.least_order = flow.powers[k][TIME] + 2;
    }
    return flow;
}

/* The coefficients of order n of the monomials, and from them those of order n + 1 of the path. */
static inline double next_order(const Flow *flow, const Field field, Series *s, int n)
{
    double *terms = s->terms[n], size = 0, share = 1.0 / (n + 1);
    terms[0] = n == 0;
    FOR(i, DIM) terms[1 + i] = s->z[n][i];
    for (int k = SIDES; k < TERMS; k++) {
        int i = flow->factor[k], rest = flow->lowered[k][i];
        terms[k] = 0;
        FOR(j, n + 1) terms[k] += s->terms[j][rest] * s->z[n - j][i];
    }
    FOR(i, DIM + 1) {
        double rate = 0;
        FOR(k, TERMS) rate += field[i][k] * terms[k];
        *(i == DECAY ? &s->decay[n + 1] : &s->z[n + 1][i]) = rate * share;
        size += fabs(rate * share);
    }
    s->z[n + 1][TIME] = n == 0;
    return size;
}

static inline void begin(const Flow *flow, const Field field, const double *z, Series *s)
{
    FOR(i, DIM + 1) s->z[0][i] = z[i];
    s->decay[0] = 0;
    next_order(flow, field, s, 0);
}

static inline void barycentric(const double *x, double whole, double *parts)
{
    parts[0] = whole;
    FOR(i, DIM) parts[0] -= parts[1 + i] = x[i];
}

/* Sum the series for a segment that is sure to reach a side, if it can. Returns its duration. */
static inline double expand(const Flow *flow, const Segment *at, Series *s)
{
    const double (*field)[TERMS] = flow->fields[at->cell];
    double span = fmin(1 - at->z[TIME], flow->longest[at->cell]), parts[SIDES], rates[SIDES];
    begin(flow, field, at->z, s);
    barycentric(s->z[0], 1, parts), barycentric(s->z[1], 0, rates);
    FOR(f, SIDES) {
        double ahead = 1.25 * parts[f] + 0.01;
        if (ahead + rates[f] * span < 0) span = -ahead / rates[f];
    }
    double power = span, last = INFINITY;
    for (s->order = 1; s->order < MOST_ORDER;) {
        double size = next_order(flow, field, s, s->order++) * (power *= span);
        if (size < ROUND_OFF && last < sqrt(ROUND_OFF) && s->order >= flow->least_order) return span;
        last = size;
    }
    return span * pow(ROUND_OFF / fmax(last, ROUND_OFF), 1.0 / MOST_ORDER);
}

/* Go to the first side that the series meets. No step can pass one, as curvature is bounded. */
static inline void advance(const Series *s, double span, Segment *at)
{
    double bends[SIDES] = {0}, parts[SIDES], rates[SIDES], rate[DIM], t = 0;
    for (int n = s->order; n >= 2; n--) {
        barycentric(s->z[n], 0, parts);
        FOR(f, SIDES) bends[f] = bends[f] * span + n * (n - 1) * fabs(parts[f]);
    }
    FOR(i, DIM) rate[i] = s->z[1][i];
    at->side = -1;
    FOR(iteration, 50) {
        barycentric(at->z, 1, parts), barycentric(rate, 0, rates);
        double step = span - t;
        FOR(f, SIDES) {
            double room = parts[f] + SKIN;
            if (room < SKIN / 2 && rates[f] < 0) at->side = f;
            else if (room + step * (rates[f] - step * bends[f] / 2) < 0) {
                room = fmax(room, SKIN / 2);
                double root = sqrt(rates[f] * rates[f] + 2 * room * bends[f]);
                step = fmin(step, rates[f] < 0 ? 2 * room / (root - rates[f]) : (root + rates[f]) / bends[f]);
            }
        }
        if (at->side >= 0 || t == span) break;
        t = step == span - t ? span : t + step;
        FOR(i, DIM) at->z[i] = s->z[s->order][i], rate[i] = 0;
        for (int n = s->order - 1; n >= 0; n--)
            FOR(i, DIM) rate[i] = rate[i] * t + at->z[i], at->z[i] = at->z[i] * t + s->z[n][i];
    }
    at->duration = t;
    at->z[TIME] = t >= 1 - at->z[TIME] ? 1 : at->z[TIME] + t;
}

static inline void cross(const Flow *flow, Segment *at)
{
    double parts[SIDES], beyond[SIDES], sum = 0;
    barycentric(at->z, 1, parts);
    parts[at->side] = 0;
    FOR(i, SIDES) sum += beyond[flow->across[at->cell][at->side][i]] = fmax(parts[i], 0);
    FOR(i, DIM) at->z[i] = beyond[1 + i] / sum;
    at->cell = flow->neighbours[at->cell][at->side];
}

/* A particle stays where it meets the boundary. If that is open, it fades as the flow leaves. */
static void come_to_rest(const Flow *flow, Path *path, int is_open)
{
    const Segment *at = &path->end;
    Series s;
    begin(flow, flow->fields[at->cell], at->z, &s);
    path->rest = s.decay[1] * (1 - at->z[TIME]);
    FOR(i, is_open ? DIM : 0) {
        path->outward[i] = flow->fading * (at->side ? -(at->side == 1 + i) : 1 / sqrt(DIM));
        path->fade += path->outward[i] * s.z[1][i] * (1 - at->z[TIME]);
    }
}

static int track(const Flow *flow, int32_t cell, const double *start, Path *path)
{
    Segment *at = &path->end;
    Series s;
    at->cell = cell, path->count = 0, path->decay = path->fade = path->rest = 0;
    FOR(i, DIM + 1) at->z[i] = start[i];
    FOR(i, DIM) path->outward[i] = 0;
    for (int idle = 0; path->count < MOST_SEGMENTS;) {
        advance(&s, expand(flow, at, &s), at);
        double decay = 0, speed = 0;
        for (int n = s.order; n > 0; n--) decay = (decay + s.decay[n]) * at->duration;
        path->decay += decay;
        if (path->count++ < path->room) path->segments[path->count - 1] = *at;
        if (at->z[TIME] == 1) return at->side = -1, DONE;
        if (at->side < 0) continue;

        /* Where a field points into a facet from both cells, the particle gets nowhere. */
        FOR(i, DIM) speed += fabs(s.z[1][i]);
        idle = speed * at->duration < 1e5 * SKIN ? idle + 1 : 0;
        int32_t beyond = flow->neighbours[at->cell][at->side];
        if (beyond == BEYOND_HALO) return NEEDS_HALO;
        if (beyond < 0 || idle > MOST_IDLE_SEGMENTS) return come_to_rest(flow, path, beyond == OPEN), DONE;
        cross(flow, at);
    }
    return ENDLESS;
}

static inline void test_values(const double *x, double *values)
{
    int k = 0;
    values[k++] = 1;
    FOR(i, DIM) values[k++] = x[i];
    FOR(i, TESTS > SIDES ? DIM : 0) FOR(j, i + 1) values[k++] = x[i] * x[j];
}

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
    FOR(i, DIM + 1) FOR(k, TERMS) {
        if (sink->gradient) sink->gradient[cell][i][k] += share[i][k];
        else sink->product += sink->direction[cell][i][k] * share[i][k];
    }
}

/* The gradient by z of a combination of the monomials, from their values or Taylor coefficients. */
static inline void add_slopes(const Flow *flow, const double *weights, const double *terms, double *slopes)
{
    for (int k = 1; k < TERMS; k++) FOR(i, DIM + 1)
        if (flow->powers[k][i]) slopes[i] += weights[k] * flow->powers[k][i] * terms[flow->lowered[k][i]];
}

/* Take the derivative p by a segment's end back to its start. mu is that by the decay's exponent. */
static void retrace(const Flow *flow, const Segment *at, double *p, double mu, Sink *sink)
{
    const double (*field)[TERMS] = flow->fields[at->cell];
    double series[MOST_ORDER + 1][DIM + 1], weights[MOST_ORDER + 1][TERMS], along = p[TIME];
    Series s;
    begin(flow, field, at->z, &s);

    /* Starting further along the same path would change nothing, which fixes p across the end. */
    along += mu * s.decay[1];
    FOR(i, DIM) along += p[i] * s.z[1][i];
    if (at->z[TIME] == 1) p[TIME] -= along;
    else if (at->side > 0) p[at->side - 1] -= along / s.z[1][at->side - 1];
    else if (at->side == 0) {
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
        if (!(fmax(size, last) > 100 * ROUND_OFF * scale) && n >= flow->least_order) break;
        last = at->duration ? size : 0;
    }
    add_to(sink, at->cell, share);
}

/* The derivative of ``slopes . place + by_log * log(surviving part)`` by the fields. */
static void pull_back(const Flow *flow, const Path *path, const double *slopes, double by_log, Sink *sink)
{
    const Segment *end = &path->end;
    double p[DIM + 1] = {0}, left = 1 - end->z[TIME];
    FOR(i, DIM) p[i] = slopes[i];
    if (left > 0) {
        const double (*field)[TERMS] = flow->fields[end->cell];
        double weights[TERMS] = {0};
        Field share;
        Series s;
        begin(flow, field, end->z, &s);
        FOR(i, DIM + 1) FOR(k, TERMS) {
            double rate = -by_log * left * (i == DECAY ? 1 : path->outward[i]);
            weights[k] += rate * field[i][k], share[i][k] = rate * s.terms[0][k];
        }
        add_slopes(flow, weights, s.terms[0], p);
        p[TIME] += by_log * (path->fade + path->rest) / left;
        add_to(sink, end->cell, share);
    }
    for (int64_t n = path->count - 1; n >= 0; n--) {
        const Segment *at = &path->segments[n];
        if (n < path->count - 1 && at->side >= 0) {
            const int8_t *across = flow->across[at->cell][at->side];
            double beyond[SIDES] = {0};
            FOR(i, DIM) beyond[1 + i] = p[i];
            FOR(i, DIM) p[i] = beyond[across[1 + i]] - beyond[across[0]];
        }
        retrace(flow, at, p, -by_log, sink);
    }
}

/* An emitter is a cell or a facet. Each of its particles has a start, and a weight in each mode of
 * the emitter's data. A block is what one emitter's modes give to one cell's test monomials. */
typedef struct {
    const int32_t *cells, *variants;
    const double (*starts)[DIM + 1], *weights;
} Emitters;

static inline int64_t block_of(const int32_t *targets, int64_t first, int64_t stop, int32_t cell)
{
    int64_t block = stop;
    while (block > first && targets[block - 1] != cell) block--;
    return block > first ? block - 1 : stop;
}

/* Make the blocks of the emitters from ``state[0]`` on, while there is room. ``state[1]`` is the
 * outcome. ``losses`` are each mode's to outflow and to decay. */
KERNEL deposit(void **flow_arrays, const Emitters *from, int64_t emitters, int64_t particles,
               int64_t modes, int64_t room, int64_t *bounds, int32_t *targets,
               double (*blocks)[TESTS], double (*losses)[2], int64_t *state)
{
    Flow flow = flow_of(flow_arrays);
    Path path = {.room = 0};
    for (int64_t e; (e = state[0]) < emitters && bounds[e] + particles <= room; state[0]++) {
        bounds[e + 1] = bounds[e];
        FOR(n, particles) {
            const double *start = from->starts[from->variants[e] * particles + n];
            if ((state[1] = track(&flow, from->cells[e], start, &path))) return;
            int64_t block = block_of(targets, bounds[e], bounds[e + 1], path.end.cell);
            if (block == bounds[e + 1]) targets[bounds[e + 1]++] = path.end.cell;
            double arrived = path.decay ? exp(-path.decay) : 1, values[TESTS];
            double gone = path.fade ? -arrived * expm1(-path.fade) : 0;
            double kept = path.rest ? (arrived - gone) * exp(-path.rest) : arrived - gone;
            test_values(path.end.z, values);
            FOR(m, modes) {
                double weight = from->weights[n * modes + m];
                FOR(k, TESTS) blocks[block * modes + m][k] += weight * kept * values[k];
                losses[e * modes + m][0] += weight * gone;
                losses[e * modes + m][1] += weight * (1 - gone - kept);
            }
        }
    }
}

/* Either add the derivative of ``blocks . deposit`` to ``fields``; or, if ``is_tangent``, add to
 * the blocks their change along ``fields``. */
KERNEL differentiate(void **flow_arrays, const Emitters *from, int64_t emitters, int64_t particles,
                     int64_t modes, const int64_t *bounds, const int32_t *targets,
                     double (*blocks)[TESTS], Field *fields, int64_t is_tangent)
{
    Flow flow = flow_of(flow_arrays);
    Path path = {.segments = NULL, .room = 0};
    for (int64_t e = 0; e < emitters; e++) FOR(n, particles) {
        const double *start = from->starts[from->variants[e] * particles + n];
        const double *weights = from->weights + n * modes;
        while (track(&flow, from->cells[e], start, &path), path.count > path.room)
            path.segments = realloc(path.segments, (path.room = 2 * path.count) * sizeof(Segment));
        int64_t block = block_of(targets, bounds[e], bounds[e + 1], path.end.cell);
        if (block == bounds[e + 1]) continue; /* by round-off, it ended across a facet before */
        double kept = exp(-path.decay - path.fade - path.rest), values[TESTS], slopes[DIM];
        test_values(path.end.z, values);
        if (is_tangent) {
            double changes[DIM + 1], unit[TESTS] = {0};
            FOR(i, DIM + 1) {
                Sink sink = {NULL, fields, 0};
                FOR(j, DIM) slopes[j] = i == j;
                pull_back(&flow, &path, slopes, i == DECAY, &sink);
                changes[i] = sink.product;
            }
            FOR(k, TESTS) {
                double change = values[k] * changes[DECAY];
                unit[k] = 1, test_slopes(path.end.z, unit, slopes), unit[k] = 0;
                FOR(i, DIM) change += slopes[i] * changes[i];
                FOR(m, modes) blocks[block * modes + m][k] += weights[m] * kept * change;
            }
        } else {
            double seeds[TESTS] = {0}, by_log = 0, size = 0;
            FOR(m, modes) FOR(k, TESTS) seeds[k] += kept * weights[m] * blocks[block * modes + m][k];
            FOR(k, TESTS) by_log += seeds[k] * values[k], size += fabs(seeds[k]);
            test_slopes(path.end.z, seeds, slopes);
            if (size) pull_back(&flow, &path, slopes, by_log, &(Sink){fields, NULL, 0});
        }
    }
    free(path.segments);
}

/* Follow particles through simplices over one step, and differentiate where they arrive.
 *
 * A particle's place is z = (reference coordinates, time as a part of the step). In each cell its
 * velocity and its rate of decay are polynomials in z, so its path is a Taylor series. That is
 * summed to round-off, and the path is cut at every facet. So the result is the exact flow of a
 * field that may jump between cells, and its derivative is the adjoint equation's solution.
 *
 * A test function has kinks, which a quadrature rule would feel. So it is averaged along the path,
 * over a window about the step's end. The window's weight has no second moment, so this smears
 * nothing to third order, and it makes the result smooth in the fields.
 *
 * Macros: DIM; TERMS, the monomials of the fields; TESTS, those of the test functions; NODES and
 * RESTING_NODES, the sizes of the Gauss rules on a path's segment and on its rest at the boundary.
 */
#include <math.h>
#include <stdlib.h>

#define SIDES (DIM + 1) /* Side i is where barycentric coordinate i is zero. */
#define TIME DIM        /* The last coordinate of z. */
#define DECAY DIM       /* A field is the velocity, the rate of decay, */
#define FADING (DIM + 1) /* and that of fading on the boundary. */
#define MOST_ORDER 24
#define ROUND_OFF 1e-14
/* A particle leaves a cell this far past its facet, so that flow along a facet stays in one. */
#define SKIN 1e-11
#define FADED 5.5 /* Where exp(-x^2) is round-off. */
#define MOST_IDLE_SEGMENTS 200
#define MOST_SEGMENTS 1000000
#define FOR(i, count) for (int i = 0; i < (count); i++)

/* Unlike fmin and fmax, these are one instruction each. */
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }

enum { OPEN = -1, CLOSED = -2, BEYOND_HALO = -3 };
enum { DONE, NEEDS_HALO, ENDLESS };

typedef double Field[DIM + 2][TERMS];

typedef struct {
    const int32_t (*neighbours)[SIDES];
    const int8_t (*across)[SIDES][SIDES]; /* Each vertex's number in the cell beyond a side. */
    const Field *fields;
    const double *longest;                /* The time over which each cell's series converge. */
    const int32_t (*powers)[DIM + 1];
    const int32_t (*lowered)[DIM + 1];    /* A monomial with one power less, or -1. */
    const double (*gauss)[2], (*resting_gauss)[2];
    double window;
    int factor[TERMS], least_order;
} Flow;

typedef struct {
    double z[MOST_ORDER + 1][DIM + 1], terms[MOST_ORDER + 1][TERMS], decay[MOST_ORDER + 1];
    int order;
} Series;

typedef struct {
    int32_t cell, side; /* The side that it ends on, or -1. */
    double z[DIM + 1], duration;
    double weight;      /* That of its end in the window's average. */
} Segment;

/* A particle stays where it meets the boundary. A part exp(-rate t^2) is left after a time t. */
typedef struct {
    double weight, gone;     /* The window's averages of that part, and of the rest. */
    double by_time, by_rate; /* The derivatives of that weight, by the arrival time and rate. */
    double decay_rate, time; /* The time is what is left of the step. */
} Rest;

typedef struct {
    Segment end, *segments; /* Those before the window are kept only if it ``is_whole``. */
    int64_t count, room;
    int is_whole;
    double window, decay;
    Rest rest;
} Path;

static Flow flow_of(void **arrays)
{
    Flow flow = {arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], arrays[5], arrays[6],
                 arrays[7], *(double *)arrays[8], .least_order = 2};
    FOR(k, TERMS) {
        FOR(i, DIM + 1) if (flow.powers[k][i]) flow.factor[k] = i;
        flow.least_order = (int)most(flow.least_order, flow.powers[k][TIME] + 2);
    }
    return flow;
}

static inline double window_weight(const Path *path, double time)
{
    double s = (time - 1) / path->window;
    return fabs(s) < 1 ? 15 / (32 * path->window) * (1 - s * s) * (3 - 7 * s * s) : 0;
}

/* Its integral from a time in the window on. */
static inline double window_tail(const Path *path, double time)
{
    double s = (time - 1) / path->window;
    return 0.5 - s * (45 - s * s * (50 - 21 * s * s)) / 32;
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
static inline double expand(const Flow *flow, const Segment *at, double stop, Series *s)
{
    const double (*field)[TERMS] = flow->fields[at->cell];
    double span = least(stop - at->z[TIME], flow->longest[at->cell]), parts[SIDES], rates[SIDES];
    begin(flow, field, at->z, s);
    barycentric(s->z[0], 1, parts), barycentric(s->z[1], 0, rates);
    FOR(f, SIDES) {
        double ahead = 1.25 * parts[f] + 0.01;
        if (ahead + rates[f] * span < 0) span = -ahead / rates[f];
    }
    double power = span, last = INFINITY;
    for (s->order = 1; s->order < MOST_ORDER;) {
        double size = next_order(flow, field, s, s->order++) * (power *= span);
        if (size < ROUND_OFF && last < sqrt(ROUND_OFF) && s->order >= flow->least_order)
            return span;
        last = size;
    }
    return span * pow(ROUND_OFF / most(last, ROUND_OFF), 1.0 / MOST_ORDER);
}

/* Go to the first side that the series meets. No step can pass one, as curvature is bounded. */
static inline void advance(const Series *s, double span, double stop, Segment *at)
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
                room = most(room, SKIN / 2);
                double root = sqrt(rates[f] * rates[f] + 2 * room * bends[f]);
                step = least(step, rates[f] < 0 ? 2 * room / (root - rates[f])
                                                : (root + rates[f]) / bends[f]);
            }
        }
        if (at->side >= 0 || t == span) break;
        t = step == span - t ? span : t + step;
        FOR(i, DIM) at->z[i] = s->z[s->order][i], rate[i] = 0;
        for (int n = s->order - 1; n >= 0; n--)
            FOR(i, DIM) rate[i] = rate[i] * t + at->z[i], at->z[i] = at->z[i] * t + s->z[n][i];
    }
    at->duration = t;
    at->z[TIME] = t >= stop - at->z[TIME] ? stop : at->z[TIME] + t;
}

static inline void cross(const Flow *flow, Segment *at)
{
    double parts[SIDES], beyond[SIDES], sum = 0;
    barycentric(at->z, 1, parts);
    parts[at->side] = 0;
    FOR(i, SIDES) sum += beyond[flow->across[at->cell][at->side][i]] = most(parts[i], 0);
    FOR(i, DIM) at->z[i] = beyond[1 + i] / sum;
    at->cell = flow->neighbours[at->cell][at->side];
}

static inline void keep(Path *path, const Segment *segment)
{
    if (path->count == path->room)
        path->segments = realloc(path->segments, (path->room += 256) * sizeof(Segment));
    path->segments[path->count++] = *segment;
}

/* Keep the last segment. Its part in the window is cut at the nodes of a Gauss rule. */
static inline void sample(const Flow *flow, const Series *s, Path *path)
{
    Segment piece = path->end;
    double start = s->z[0][TIME], first = most(1 - path->window - start, 0), done = 0;
    double length = piece.duration - first;
    piece.side = -1;
    FOR(j, length > 0 ? NODES : 0) {
        double t = first + length * flow->gauss[j][0];
        FOR(i, DIM) piece.z[i] = 0;
        for (int n = s->order; n >= 0; n--) FOR(i, DIM) piece.z[i] = piece.z[i] * t + s->z[n][i];
        piece.z[TIME] = start + t, piece.duration = t - done, done = t;
        piece.weight = length * flow->gauss[j][1] * window_weight(path, start + t);
        keep(path, &piece);
    }
    piece = path->end, piece.duration -= done;
    if (path->is_whole) keep(path, &piece);
}

static void come_to_rest(const Flow *flow, Path *path, int is_open)
{
    const Segment *at = &path->end;
    Rest *rest = &path->rest;
    Series s;
    begin(flow, flow->fields[at->cell], at->z, &s);
    double now = at->z[TIME], rate = 0;
    double first = most(now, 1 - path->window), last = 1 + path->window;
    rest->decay_rate = s.decay[1], rest->time = most(1 - now, 0);
    FOR(k, is_open ? TERMS : 0) rate += flow->fields[at->cell][FADING][k] * s.terms[0][k];
    rate = most(rate, 0);
    if (sqrt(rate) * (last - now) > FADED) {
        last = most(now + FADED / sqrt(rate), first);
        rest->gone = window_tail(path, last);
    }
    FOR(j, last > first ? RESTING_NODES : 0) {
        double t = first - now + (last - first) * flow->resting_gauss[j][0];
        double left = exp(-rate * t * t);
        double weight = (last - first) * flow->resting_gauss[j][1] * window_weight(path, now + t);
        rest->weight += weight * left, rest->gone += weight * (1 - left);
        rest->by_rate -= (rate > 0) * weight * left * t * t;
        rest->by_time += 2 * weight * left * rate * t;
    }
}

static int track(const Flow *flow, int32_t cell, const double *start, Path *path)
{
    Segment *at = &path->end;
    Series s;
    *at = (Segment){.cell = cell}, path->rest = (Rest){0}, path->count = 0, path->decay = 0;
    FOR(i, DIM + 1) at->z[i] = start[i];
    path->window = least(flow->window, (1 - start[TIME]) / 2);
    for (int idle = 0, count = 0; count < MOST_SEGMENTS; count++) {
        double stop = at->z[TIME] < 1 ? 1 : 1 + path->window, decay = 0, speed = 0;
        advance(&s, expand(flow, at, stop, &s), stop, at);
        for (int n = s.order; n > 0; n--) decay = (decay + s.decay[n]) * at->duration;
        if (stop == 1) path->decay += decay;
        if (at->z[TIME] == stop) at->side = -1;
        sample(flow, &s, path);
        if (at->z[TIME] == 1 + path->window) return DONE;
        if (at->side < 0) continue;

        /* Where a field points into a facet from both cells, the particle gets nowhere. */
        FOR(i, DIM) speed += fabs(s.z[1][i]);
        idle = speed * at->duration < 1e5 * SKIN ? idle + 1 : 0;
        int32_t beyond = flow->neighbours[at->cell][at->side];
        if (beyond == BEYOND_HALO) return NEEDS_HALO;
        if (beyond < 0 || idle > MOST_IDLE_SEGMENTS) {
            come_to_rest(flow, path, beyond == OPEN);
            return DONE;
        }
        cross(flow, at);
    }
    return ENDLESS;
}

static inline double surviving_part(const Path *path)
{
    double exponent = path->decay + path->rest.decay_rate * path->rest.time;
    return exponent ? exp(-exponent) : 1;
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
    double weights[TERMS] = {0};
    Field share;
    Series s;
    begin(flow, field, path->end.z, &s);
    FOR(i, DIM + 2) FOR(k, TERMS) {
        double factor = (i == DECAY) * mu * rest->time + (i == FADING) * by_weight * rest->by_rate;
        weights[k] += factor * field[i][k], share[i][k] = factor * s.terms[0][k];
    }
    add_slopes(flow, weights, s.terms[0], p);
    p[TIME] += by_weight * rest->by_time - (rest->time > 0) * mu * rest->decay_rate;
    add_to(sink, path->end.cell, share);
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
static inline double (*block_of(Blocks *own, int32_t cell))[TESTS]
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
static inline int add_moments(Blocks *own, int32_t cell, const double *moments)
{
    double (*block)[TESTS] = block_of(own, cell);
    FOR(m, block ? own->modes : 0) FOR(k, TESTS) block[m][k] += own->weights[m] * moments[k];
    return block != NULL;
}

/* A path's samples are its segments' ends, and then its rest. */
static inline Segment sample_of(const Path *path, int64_t n)
{
    Segment at = n < path->count ? path->segments[n] : path->end;
    if (n == path->count) at.weight = path->rest.weight;
    return at;
}

static inline int add_arrival(const Path *path, Blocks *own)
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
            barycentric(moves[n], 0, parts);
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

/* Make the blocks of the emitters from ``state[0]`` on, while there is room. ``state[1]`` is the
 * outcome. ``losses`` are each mode's to outflow and to decay. */
KERNEL deposit(void **flow_arrays, const Emitters *from, int64_t emitters, int64_t particles,
               int64_t modes, int64_t room, int64_t *bounds, int32_t *targets,
               double (*blocks)[TESTS], double (*losses)[2], int64_t *state)
{
    Flow flow = flow_of(flow_arrays);
    Path path = {.is_whole = 0};
    for (int64_t e; (e = state[0]) < emitters; state[0]++) {
        bounds[e + 1] = bounds[e];
        memset(losses + e * modes, 0, modes * sizeof *losses);
        FOR(n, particles) {
            const double *start = from->starts[from->variants[e] * particles + n];
            const double *weights = from->weights + n * modes;
            Blocks own = {bounds[e], &bounds[e + 1], room, modes, targets, blocks, weights};
            state[1] = track(&flow, from->cells[e], start, &path);
            if (state[1] || !add_arrival(&path, &own)) goto finish;
            double gone = path.rest.gone ? exp(-path.decay) * path.rest.gone : 0;
            double decayed = 1 - gone - surviving_part(&path) * (1 - path.rest.gone);
            FOR(m, modes) {
                losses[e * modes + m][0] += weights[m] * gone;
                losses[e * modes + m][1] += weights[m] * decayed;
            }
        }
    }
finish:
    free(path.segments);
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
        track(&flow, from->cells[e], from->starts[from->variants[e] * particles + n], &path);
        if (is_tangent) push_forward(&flow, &path, &own, fields);
        else pull_back(&flow, &path, &own, fields);
    }
    free(path.segments);
}

/* Follow particles through simplices over one step, LANES at a time.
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

enum { OPEN = -1, CLOSED = -2, BEYOND_HALO = -3 };
enum { DONE, NEEDS_HALO, ENDLESS, UNDER_WAY };

typedef double Field[DIM + 2][TERMS];

typedef struct {
    const int32_t (*neighbours)[SIDES];
    const int8_t (*across)[SIDES][SIDES]; /* Each vertex's number in the cell beyond a side. */
    const Field *fields;
    const double *longest;                /* The time over which each cell's series converge. */
    const int32_t (*powers)[DIM + 1];
    const int32_t (*lowered)[DIM + 1];    /* A monomial with one power less, or -1. */
    const double (*gauss)[2], (*resting_gauss)[2];
    double window, decays_at_rest;
    int factor[TERMS], least_order;
} Flow;

typedef struct {
    Real z[MOST_ORDER + 1][DIM + 1], terms[MOST_ORDER + 1][TERMS], decay[MOST_ORDER + 1];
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
    int is_whole, idle;      /* The last counts the segments in a row that got nowhere. */
    double window, decay;
    Rest rest;
} Path;

/* Each lane's segment in its present cell. */
typedef struct {
    Real field[DIM + 1][TERMS], longest, window, stop;
    Real z[DIM + 1], side, duration, decay;
    Series series;
} Legs;

static Flow flow_of(void **arrays)
{
    Flow flow = {arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], arrays[5], arrays[6],
                 arrays[7], ((double *)arrays[8])[0], ((double *)arrays[8])[1], .least_order = 2};
    FOR(k, TERMS) {
        FOR(i, DIM + 1) if (flow.powers[k][i]) flow.factor[k] = i;
        flow.least_order = (int)most(flow.least_order, flow.powers[k][TIME] + 2);
    }
    return flow;
}

/* It must not reach back past a late start. A kink in its width would leave a ripple. */
INLINE double window_after(const Flow *flow, double start)
{
    double room = (1 - start) / 2;
    return room * flow->window / sqrt(room * room + flow->window * flow->window);
}

INLINE Real window_weight(Real window, Real time)
{
    Real s = (time - 1) / window;
    return 15 / (32 * window) * higher(1 - s * s, ALL(0)) * (3 - 7 * s * s);
}

/* Its integral from a time in the window on. */
static inline double window_tail(const Path *path, double time)
{
    double s = (time - 1) / path->window;
    return 0.5 - s * (45 - s * s * (50 - 21 * s * s)) / 32;
}

INLINE void monomials(const Flow *flow, const double *z, double *terms)
{
    terms[0] = 1;
    for (int k = 1; k < TERMS; k++)
        terms[k] = terms[flow->lowered[k][flow->factor[k]]] * z[flow->factor[k]];
}

/* The coefficients of order n of the monomials, and from them those of order n + 1 of the path. */
INLINE Real next_order(const Flow *flow, const Real field[][TERMS], Series *s, int n)
{
    Real *terms = s->terms[n], size = ALL(0);
    terms[0] = ALL(n == 0);
    FOR(i, DIM) terms[1 + i] = s->z[n][i];
    for (int k = SIDES; k < TERMS; k++) {
        int i = flow->factor[k], rest = flow->lowered[k][i];
        terms[k] = ALL(0);
        FOR(j, n + 1) terms[k] += s->terms[j][rest] * s->z[n - j][i];
    }
    FOR(i, DIM + 1) {
        Real rate = field[i][0] * terms[0];
        for (int k = 1; k < TERMS; k++) rate += field[i][k] * terms[k];
        rate *= 1.0 / (n + 1);
        *(i == DECAY ? &s->decay[n + 1] : &s->z[n + 1][i]) = rate;
        size += magnitude(rate);
    }
    s->z[n + 1][TIME] = ALL(n == 0);
    return size;
}

INLINE void begin(const Flow *flow, const Real field[][TERMS], const Real *z, Series *s)
{
    FOR(i, DIM + 1) s->z[0][i] = z[i];
    s->decay[0] = ALL(0);
    next_order(flow, field, s, 0);
}

#define BARYCENTRIC(x, whole, parts) do { \
    (parts)[0] = (whole); \
    FOR(i, DIM) (parts)[0] -= (parts)[1 + i] = (x)[i]; \
} while (0)

/* Sum the series for segments that are sure to reach a side, if they can. Returns their spans. */
INLINE Real expand(const Flow *flow, Legs *legs)
{
    Series *s = &legs->series;
    Real span = lower(legs->stop - legs->z[TIME], legs->longest), parts[SIDES], rates[SIDES];
    begin(flow, legs->field, legs->z, s);
    BARYCENTRIC(s->z[0], ALL(1), parts);
    BARYCENTRIC(s->z[1], ALL(0), rates);
    FOR(f, SIDES) {
        Real ahead = 1.25 * parts[f] + 0.01;
        span = if_negative(ahead + rates[f] * span, -ahead / rates[f], span);
    }
    Real power = span, last = ALL(INFINITY);
    for (s->order = 1; s->order < MOST_ORDER;) {
        Real size = next_order(flow, legs->field, s, s->order++) * (power *= span);
        Real left = higher(size, sqrt(ROUND_OFF) * last);
        if (s->order >= flow->least_order && largest(left) < ROUND_OFF) return span;
        last = size;
    }
    FOR(l, LANES) LANE(span, l) *= pow(ROUND_OFF / most(LANE(last, l), ROUND_OFF), 1. / MOST_ORDER);
    return span;
}

/* Go to the first side that each series meets. No step can pass one, as curvature is bounded. */
INLINE void advance(Legs *legs, Real span)
{
    const Series *s = &legs->series;
    Real bends[SIDES] = {0}, parts[SIDES], rates[SIDES], z[DIM], rate[DIM];
    Real t = ALL(0), side = ALL(-1), decay = ALL(0);
    for (int n = s->order; n >= 2; n--) {
        BARYCENTRIC(s->z[n], ALL(0), parts);
        FOR(f, SIDES) bends[f] = bends[f] * span + (double)(n * (n - 1)) * magnitude(parts[f]);
    }
    FOR(i, DIM) z[i] = s->z[0][i], rate[i] = s->z[1][i];
    FOR(iteration, 50) {
        BARYCENTRIC(z, ALL(1), parts);
        BARYCENTRIC(rate, ALL(0), rates);
        Real rest = span - t, step = rest;
        FOR(f, SIDES) {
            side = if_negative(higher(parts[f] + SKIN / 2, rates[f]), ALL((double)f), side);
            Real room = 2 * higher(parts[f] + SKIN, ALL(SKIN / 2));
            Real sum = root_of(rates[f] * rates[f] + room * bends[f]) + magnitude(rates[f]);
            Real safe = if_negative(rates[f], room, sum) / if_negative(rates[f], sum, bends[f]);
            step = lower(safe, step);
        }
        step = if_negative(side, step, ALL(0));
        if (largest(step) == 0) break;
        t = if_negative(step - rest, t + step, span);
        FOR(i, DIM) z[i] = s->z[s->order][i], rate[i] = ALL(0);
        for (int n = s->order - 1; n >= 0; n--)
            FOR(i, DIM) rate[i] = rate[i] * t + z[i], z[i] = z[i] * t + s->z[n][i];
    }
    for (int n = s->order; n > 0; n--) decay = (decay + s->decay[n]) * t;
    FOR(i, DIM) legs->z[i] = z[i];
    legs->z[TIME] = if_negative(t - (legs->stop - legs->z[TIME]), legs->z[TIME] + t, legs->stop);
    legs->side = if_negative(legs->z[TIME] - legs->stop, side, ALL(-1));
    legs->duration = t, legs->decay = decay;
}

INLINE void cross(const Flow *flow, Segment *at)
{
    double parts[SIDES], beyond[SIDES], sum = 0;
    BARYCENTRIC(at->z, 1, parts);
    parts[at->side] = 0;
    FOR(i, SIDES) sum += beyond[flow->across[at->cell][at->side][i]] = most(parts[i], 0);
    FOR(i, DIM) at->z[i] = beyond[1 + i] / sum;
    at->cell = flow->neighbours[at->cell][at->side];
}

/* Room for some more segments. */
INLINE Segment *append(Path *path, int count)
{
    if (path->count + count > path->room)
        path->segments = realloc(path->segments, (path->room += 256) * sizeof(Segment));
    return path->segments + (path->count += count) - count;
}

/* Keep the segments' parts in the window, cut at the nodes of a Gauss rule. The time up to the last
 * node is taken off the ends' durations. */
INLINE void sample(const Flow *flow, const Legs *legs, Path *paths)
{
    const Series *s = &legs->series;
    Real start = s->z[0][TIME], first = higher(1 - legs->window - start, ALL(0));
    Real length = legs->duration - first, t[NODES], z[NODES][DIM] = {0}, weights[NODES];
    if (largest(length) <= 0) return;
    FOR(j, NODES) {
        t[j] = first + length * flow->gauss[j][0];
        weights[j] = length * flow->gauss[j][1] * window_weight(legs->window, start + t[j]);
    }
    for (int n = s->order; n >= 0; n--)
        FOR(j, NODES) FOR(i, DIM) z[j][i] = z[j][i] * t[j] + s->z[n][i];
    FOR(l, LANES) if (LANE(length, l) > 0) {
        Segment *pieces = append(&paths[l], NODES);
        FOR(j, NODES) {
            pieces[j].cell = paths[l].end.cell, pieces[j].side = -1;
            FOR(i, DIM) pieces[j].z[i] = LANE(z[j][i], l);
            pieces[j].z[TIME] = LANE(start, l) + LANE(t[j], l);
            pieces[j].duration = LANE(t[j], l) - (j ? LANE(t[j - 1], l) : 0);
            pieces[j].weight = LANE(weights[j], l);
        }
        paths[l].end.duration -= LANE(t[NODES - 1], l);
    }
}

static void come_to_rest(const Flow *flow, Path *path, int is_open)
{
    const Segment *at = &path->end;
    Rest *rest = &path->rest;
    double now = at->z[TIME], rate = 0, terms[TERMS];
    monomials(flow, at->z, terms);
    double first = most(now, 1 - path->window), last = 1 + path->window;
    rest->time = flow->decays_at_rest ? most(1 - now, 0) : 0;
    FOR(k, TERMS) rest->decay_rate += flow->fields[at->cell][DECAY][k] * terms[k];
    FOR(k, is_open ? TERMS : 0) rate += flow->fields[at->cell][FADING][k] * terms[k];
    rate = most(rate, 0);
    if (sqrt(rate) * (last - now) > FADED) {
        last = most(now + FADED / sqrt(rate), first);
        rest->gone = window_tail(path, last);
    }
    FOR(j, last > first ? RESTING_NODES : 0) {
        double t = first - now + (last - first) * flow->resting_gauss[j][0];
        double left = exp(-rate * t * t);
        double weight = (last - first) * flow->resting_gauss[j][1]
            * LANE(window_weight(ALL(path->window), ALL(now + t)), 0);
        rest->weight += weight * left, rest->gone += weight * (1 - left);
        rest->by_rate -= (rate > 0) * weight * left * t * t;
        rest->by_time += 2 * weight * left * rate * t;
    }
}

/* A lane whose path has ended takes no more time. */
INLINE void load(const Flow *flow, const Path *path, int outcome, Legs *legs, int l)
{
    const Segment *at = &path->end;
    FOR(i, DIM + 1) FOR(k, TERMS) LANE(legs->field[i][k], l) = flow->fields[at->cell][i][k];
    FOR(i, DIM + 1) LANE(legs->z[i], l) = at->z[i];
    LANE(legs->longest, l) = flow->longest[at->cell], LANE(legs->window, l) = path->window;
    double stop = at->z[TIME] < 1 ? 1 : 1 + path->window;
    LANE(legs->stop, l) = outcome == UNDER_WAY ? stop : at->z[TIME];
}

/* Take a path to the end of its lane's segment, and into the next cell. Returns its outcome. */
INLINE int go_on(const Flow *flow, const Legs *legs, int l, Path *path)
{
    Segment *at = &path->end;
    double speed = 0;
    FOR(i, DIM + 1) at->z[i] = LANE(legs->z[i], l);
    at->side = (int32_t)LANE(legs->side, l), at->duration += LANE(legs->duration, l);
    if (LANE(legs->stop, l) == 1) path->decay += LANE(legs->decay, l);
    if (path->is_whole) *append(path, 1) = *at;
    at->duration = 0;
    if (at->z[TIME] == 1 + path->window) return DONE;
    if (at->side < 0) return UNDER_WAY;

    /* Where a field points into a facet from both cells, the particle gets nowhere. */
    FOR(i, DIM) speed += fabs(LANE(legs->series.z[1][i], l));
    path->idle = speed * LANE(legs->duration, l) < 1e5 * SKIN ? path->idle + 1 : 0;
    int32_t beyond = flow->neighbours[at->cell][at->side];
    if (beyond == BEYOND_HALO) return NEEDS_HALO;
    if (beyond < 0 || path->idle > MOST_IDLE_SEGMENTS) {
        come_to_rest(flow, path, beyond == OPEN);
        return DONE;
    }
    cross(flow, at);
    return UNDER_WAY;
}

/* Follow ``count`` particles from one cell, at most LANES. Returns the outcome. */
INLINE int track(const Flow *flow, int32_t cell, const double (*starts)[DIM + 1], int count,
                 Path *paths)
{
    Legs legs;
    int outcomes[LANES];
    FOR(l, LANES) {
        Path *path = &paths[l];
        const double *start = starts[l < count ? l : 0];
        path->end = (Segment){.cell = cell}, path->rest = (Rest){0};
        path->count = 0, path->idle = 0, path->decay = 0;
        FOR(i, DIM + 1) path->end.z[i] = start[i];
        path->window = window_after(flow, start[TIME]);
        outcomes[l] = l < count ? UNDER_WAY : DONE;
    }
    FOR(segment, MOST_SEGMENTS) {
        FOR(l, LANES) load(flow, &paths[l], outcomes[l], &legs, l);
        advance(&legs, expand(flow, &legs));
        sample(flow, &legs, paths);
        FOR(l, LANES) if (outcomes[l] == UNDER_WAY) {
            outcomes[l] = go_on(flow, &legs, l, &paths[l]);
            if (outcomes[l] == NEEDS_HALO) return NEEDS_HALO;
            count -= outcomes[l] == DONE;
        }
        if (!count) return DONE;
    }
    return ENDLESS;
}

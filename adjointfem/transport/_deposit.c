/* The blocks of a transfer. */

/* Make the blocks of the emitters from ``state[0]`` on, while there is room. ``state[1]`` is the
 * outcome. ``losses`` are each mode's to outflow and to decay. */
KERNEL deposit(void **flow_arrays, const Emitters *from, int64_t emitters, int64_t particles,
               int64_t modes, int64_t room, int64_t *bounds, int32_t *targets,
               double (*blocks)[TESTS], double (*losses)[2], int64_t *state)
{
    Flow flow = flow_of(flow_arrays);
    Path paths[LANES] = {0};
    for (int64_t e; (e = state[0]) < emitters; state[0]++) {
        const double (*starts)[DIM + 1] = from->starts + from->variants[e] * particles;
        bounds[e + 1] = bounds[e];
        memset(losses + e * modes, 0, modes * sizeof *losses);
        FOR(n, particles) {
            int count = least(particles - n, LANES);
            if (n % LANES == 0) state[1] = track(&flow, from->cells[e], starts + n, count, paths);
            const Path *path = &paths[n % LANES];
            const double *weights = from->weights + n * modes;
            Blocks own = {bounds[e], &bounds[e + 1], room, modes, targets, blocks, weights};
            if (state[1] || !add_arrival(path, &own)) goto finish;
            double gone = path->rest.gone ? exp(-path->decay) * path->rest.gone : 0;
            double decayed = 1 - gone - surviving_part(path) * (1 - path->rest.gone);
            FOR(m, gone || decayed ? modes : 0) {
                losses[e * modes + m][0] += weights[m] * gone;
                losses[e * modes + m][1] += weights[m] * decayed;
            }
        }
    }
finish:
    FOR(l, LANES) free(paths[l].segments);
}

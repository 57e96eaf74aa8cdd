/* Assemble one integral over LANES cells or facets at a time: gather, tabulate, scatter.
 *
 * An entity has SIDES cells. INPUTS lists the coordinates and then the coefficients, which fill
 * INPUT_SIZE numbers. Its tensor has ROWS by COLUMNS blocks of HEIGHT by WIDTH, or no COLUMNS if it
 * is a vector. FFCx's code comes last, as the body of tabulate.
 */

#include <math.h>
#include <stdbool.h>

typedef double lanes __attribute__((vector_size(8 * LANES)));
#define SPREAD(x) ((x) - (lanes){0})
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
#define INLINE static inline __attribute__((always_inline)) void

typedef struct { int32_t cell, facet, permutation; } side;
typedef side entity[SIDES];
typedef struct { const double *values; const int32_t *dofmap; } field;
/* The first `used` entries of each node's block are gathered. */
static const struct { int offset, nodes, block, used; } inputs[] = {INPUTS};

INLINE tabulate(lanes *restrict A, const lanes *restrict w, const double *restrict c,
                const lanes *restrict coordinate_dofs, const int *restrict entity_local_index,
                const uint8_t *restrict quadrature_permutation);

/* FFCx's tables depend on the facet, so only such entities can share a batch. */
static inline bool are_alike(const entity a, const entity b)
{
    bool alike = true;
    for (int s = 0; ON_FACETS && s < SIDES; s++)
        alike &= a[s].facet == b[s].facet && a[s].permutation == b[s].permutation;
    return alike;
}

INLINE gather(lanes *restrict data, const field *fields, const int64_t cells[SIDES][LANES])
{
#pragma GCC unroll 64
    for (size_t i = 0; i < sizeof inputs / sizeof *inputs; i++) {
        const int nodes = inputs[i].nodes, block = inputs[i].block;
        for (int s = 0; s < SIDES; s++)
            for (int node = 0; node < nodes; node++) {
                const double *at[LANES];
                EACH_LANE at[lane] = fields[i].values
                    + block * (int64_t) fields[i].dofmap[cells[s][lane] * nodes + node];
                for (int k = 0; k < inputs[i].used; k++) {
                    lanes entry = {0};
                    EACH_LANE entry[lane] = at[lane][k];
                    data[inputs[i].offset + (s * nodes + node) * block + k] = entry;
                }
            }
    }
}

/* A vector's `places` are those of its blocks. A matrix's are those of its blocks' first entries,
 * and then the length of their row. */
INLINE scatter(double *restrict out, const int32_t *places, const lanes *A, int lane)
{
    for (int i = 0; i < ROWS; i++, places += COLUMNS + 1)
        for (int a = 0; a < HEIGHT; a++) {
            if (!COLUMNS)
                out[*places + a] += (*A++)[lane];
            for (int j = 0; j < COLUMNS; j++)
                for (int b = 0; b < WIDTH; b++)
                    out[places[j] + a * places[COLUMNS] + b] += (*A++)[lane];
        }
}

void assemble(int64_t count, const entity *entities, const field *fields, const int32_t *places,
              const double *constants, double *out)
{
    lanes data[INPUT_SIZE];
    memset(data, 0, sizeof data);
    for (int64_t first = 0, size; first < count; first += size) {
        const entity *batch = entities + first;
        for (size = 1; size < LANES && first + size < count; size++)
            if (!are_alike(batch[0], batch[size]))
                break;
        int64_t cells[SIDES][LANES];
        int facets[SIDES];
        uint8_t permutations[SIDES];
        for (int s = 0; s < SIDES; s++) {
            EACH_LANE cells[s][lane] = batch[lane < size ? lane : 0][s].cell;
            facets[s] = batch[0][s].facet;
            permutations[s] = batch[0][s].permutation;
        }
        gather(data, fields, cells);
        lanes A[ROWS * HEIGHT * (COLUMNS ? COLUMNS * WIDTH : 1)] = {0};
        tabulate(A, data + SIDES * inputs[0].nodes * 3, constants, data, facets, permutations);
        for (int lane = 0; lane < size; lane++)
            scatter(out, places + (first + lane) * ROWS * (COLUMNS + 1), A, lane);
    }
}

INLINE tabulate(lanes *restrict A, const lanes *restrict w, const double *restrict c,
                const lanes *restrict coordinate_dofs, const int *restrict entity_local_index,
                const uint8_t *restrict quadrature_permutation)

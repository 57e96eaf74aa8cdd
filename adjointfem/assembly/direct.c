/* Assemble one integral by FFCx's kernel as it stands, given the address of each number it reads. */

typedef void kernel(scalar *A, const scalar *w, const scalar *c, const double *coordinates,
                    const int *facets, const uint8_t *permutations, void *);
typedef struct { int32_t cell, facet, permutation; } side;
/* PETSc's MatSetValuesLocal, and the mode in which it adds. */
typedef int setter(void *, integer, const integer *, integer, const integer *, const scalar *, int);
#define ADD_VALUES 2

/* With no `set`, `out` is a vector. Each entity's `places` are its rows and then its columns. */
void assemble(kernel *tabulate, int64_t count, int64_t sides, const side *entities,
              int64_t constant_count, const scalar *const *constants, int64_t input_count,
              const scalar *const *inputs, int64_t coordinate_count, const double *const *corners,
              int64_t rows, int64_t columns, const integer *places, int *error, setter *set,
              void *out)
{
    scalar c[constant_count + 1], w[input_count + 1], A[rows * (set ? columns : 1)];
    double coordinates[coordinate_count];
    for (int64_t i = 0; i < constant_count; i++)
        c[i] = *constants[i];
    for (*error = 0; count-- && !*error; places += rows + columns) {
        int facets[2];
        uint8_t permutations[2];
        for (int s = 0; s < sides; s++, entities++)
            facets[s] = entities->facet, permutations[s] = entities->permutation;
        for (int64_t i = 0; i < input_count; i++)
            w[i] = **inputs++;
        for (int64_t i = 0; i < coordinate_count; i++)
            coordinates[i] = **corners++;
        memset(A, 0, sizeof A);
        tabulate(A, w, c, coordinates, facets, permutations, 0);
        if (set)
            *error = set(out, rows, places, columns, places + rows, A, ADD_VALUES);
        else
            for (int64_t i = 0; i < rows; i++)
                ((scalar *) out)[places[i]] += A[i];
    }
}

/* Run some passes. Each takes all its instructions over one chunk of its vectors before the next,
 * so that what they hand each other stays in the nearest cache.
 */

typedef struct {
    int64_t length, instructions, chunk;
    /* If there is one, it does the same for the whole slices, in a single loop. */
    void (*loop)(int64_t length, const instruction *code, scalar *const *arrays);
} pass;

#define AT(i) start_of(now->operands[i], arrays) + now->operands[i].moves * first

KERNEL run(int64_t count, const pass *passes, const instruction *code, scalar *const *arrays)
{
    for (const pass *one = passes; one < passes + count; code += one++->instructions) {
        const int64_t length = one->length, done = one->loop ? length - length % SLICE : 0;
        if (done)
            one->loop(done, code, arrays);
        for (int64_t first = done; first < length; first += one->chunk) {
            const int64_t size = length - first < one->chunk ? length - first : one->chunk;
            for (const instruction *now = code; now < code + one->instructions; now++)
                execute(now->code, now->count, now, first, size, AT(0), AT(1), AT(2), AT(3), AT(4));
        }
    }
}

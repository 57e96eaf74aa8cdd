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

/* Python's Py_buffer, and three functions of its stable interface. */
typedef struct { void *start, *owner; intptr_t bytes, item_bytes; void *rest[6]; } view;
typedef struct {
    void *(*item)(void *tuple, intptr_t index);
    int (*open)(void *object, view *, int flags);
    void (*close)(view *);
} python;
typedef struct { int64_t array, size; } parameter;

/* Note where a tuple's arrays are, which Python takes ten times as long to find out. Returns how
 * many of them, from the first on, are contiguous and of their parameter's size. */
int bind(const python *call, int64_t count, const parameter *parameters, scalar **arrays, void *given)
{
    int i = 0;
    for (view found; i < count; i++) {
        void *array = call->item(given, i);
        if (!array || call->open(array, &found, 0))
            break;
        const int fits = found.item_bytes == sizeof **arrays
            && found.bytes == parameters[i].size * found.item_bytes;
        arrays[parameters[i].array] = found.start;
        call->close(&found);
        if (!fits)
            break;
    }
    return i;
}

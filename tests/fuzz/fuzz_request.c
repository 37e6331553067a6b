/* Fuzzes the request parser. It must produce the same requests however the input is split. */
#include "fuzz.h"

#include "core/base/slice.h"
#include "proto/buffer.h"
#include "proto/parser.h"

static struct buffer parse(const char *data, size_t size, size_t step,
                           const struct parser_limits *limits)
{
    struct buffer seen = {0};
    struct parser *parser = parser_new();
    buffer_reserve(&seen, 0);
    for (size_t at = 0, count; at < size; at += step) {
        parser_feed(parser, data + at, MIN(step, size - at));
        for (const struct request *request;
             request = parser_peek(parser, limits, &count), count > 0;) {
            buffer_append(&seen, &request->argc, sizeof request->argc);
            for (size_t i = 0; i < request->argc; i++)
                buffer_append(&seen, request->argv[i].data, request->argv[i].length);
            parser_take(parser);
        }
    }
    parser_free(parser);
    return seen;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    struct parser_limits limits = {1 << 20, data[0] & 1, data[0] & 2};
    struct buffer whole = parse((const char *)data + 1, size - 1, size, &limits);
    struct buffer pieces = parse((const char *)data + 1, size - 1, 1 + data[0] / 4u, &limits);
    assert(slice_equal((struct slice){whole.data, whole.length},
                       (struct slice){pieces.data, pieces.length}));
    buffer_free(&whole);
    buffer_free(&pieces);
    return 0;
}

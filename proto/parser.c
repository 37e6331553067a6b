#include "proto/parser.h"

#include "proto/buffer.h"
#include "proto/words.h"

#include <ctype.h>
#include <hiredis.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if HIREDIS_MAJOR >= 1
typedef size_t element_count;
#define CURRENT_TASK(reader) ((reader)->task[(reader)->ridx])
#else
typedef int element_count;
#define CURRENT_TASK(reader) (&(reader)->rstack[(reader)->ridx])
#endif

enum {
    UNAUTHENTICATED_MAX_ARGS = 10,
    UNAUTHENTICATED_MAX_BULK = 16 * 1024,
    MOST_KEPT_MEMORY = 256 * 1024,
    LARGE_BUFFER = 2 << 20,
    SHORT_ARG = 32, /* An argument up to this length is within every limit, and is copied inline. */
};

struct parser {
    redisReader *reader;
    struct parser_limits limits;
    /* The arguments of the batch, followed by those of any unfinished request. `text` holds their
     * bytes, and `args` an array of struct request_arg. Both buffers move as they grow, so pointers
     * into them are filled in only when a batch is complete. */
    struct buffer text, args;
    size_t batch_text, batch_args; /* The bytes of `text` and `args` that belong to the batch. */
    struct request batch[PARSER_BATCH];
    size_t count, taken;
    size_t unparsed, refused_length;
    size_t reader_capacity; /* The size of the reader's buffer, as buffer_total() counts it. */
    size_t searched;        /* The bytes of an unfinished line already searched for a newline. */
    char error[64];
};

/* Records an error, unless there already is one. Always returns NULL. A callback returns that to
 * stop hiredis's reader, and a bool function returns it as false. */
static void *fail(struct parser *parser, const char *error)
{
    if (!parser->error[0])
        snprintf(parser->error, sizeof parser->error, "%s", error);
    return NULL;
}

static void *fail_for_type(struct parser *parser, char wanted, char got)
{
    char error[32];
    snprintf(error, sizeof error, "expected '%c', got '%c'", wanted,
             got >= ' ' && got <= '~' ? got : ' ');
    return fail(parser, error);
}

/* Records the error for a value that is malformed, or is not a bulk string inside an array. */
static void *refuse(struct parser *parser, const redisReadTask *task)
{
    /* Each type's first byte, indexed by hiredis's type number. The types from ',' on belong to
     * RESP3, which hiredis supports from version 1.0. */
    static const char first_bytes[] = " $*:_+-,#%~|>(=";
    if (task->type == REDIS_REPLY_STRING)
        return fail(parser, "invalid bulk length");
    if (!task->parent)
        return fail(parser, "invalid multibulk length");
    bool known = task->type > 0 && (size_t)task->type < sizeof first_bytes - 1;
    return fail_for_type(parser, '$', first_bytes[known ? task->type : 0]);
}

static bool bulk_is_allowed(struct parser *parser, size_t length)
{
    if (length > parser->limits.max_bulk) {
        parser->refused_length = length;
        return fail(parser, "invalid bulk length");
    }
    if (parser->limits.unauthenticated && length > UNAUTHENTICATED_MAX_BULK)
        return fail(parser, "unauthenticated bulk length");
    return true;
}

/* Records an argument of `length` bytes, which the caller has written just past the end of
 * `text`. */
static void add_arg(struct parser *parser, size_t length)
{
    struct request_arg *arg = (void *)buffer_reserve(&parser->args, sizeof *arg);
    arg->length = length;
    parser->args.length += sizeof *arg;
    parser->text.length += length;
}

__attribute__((noinline)) static void *take_string(const redisReadTask *task, char *data,
                                                   size_t length)
{
    struct parser *parser = task->privdata;
    if (task->type != REDIS_REPLY_STRING)
        return refuse(parser, task);
    if (!bulk_is_allowed(parser, length))
        return NULL;
    if (parser->limits.from_journal && memcmp(data + length, "\r\n", 2) != 0)
        return fail(parser, "invalid bulk length");
    buffer_copy(buffer_reserve(&parser->text, length), data, length);
    add_arg(parser, length);
    return parser;
}

/* hiredis's callback for a string. Most arguments are short and fit in the buffers. Handling those
 * without calling take_string() saves a quarter of the work. */
static void *on_string(const redisReadTask *task, char *data, size_t length)
{
    struct parser *parser = task->privdata;
    struct buffer *text = &parser->text, *args = &parser->args;
    if (task->type != REDIS_REPLY_STRING || length > SHORT_ARG || parser->limits.from_journal ||
        text->capacity - text->length <= SHORT_ARG ||
        args->capacity - args->length <= sizeof(struct request_arg))
        return take_string(task, data, length);
    char *to = text->data + text->length;
    ((struct request_arg *)(void *)(args->data + args->length))->length = length;
    args->length += sizeof(struct request_arg);
    text->length += length;
    buffer_copy(to, data, length);
    return parser;
}

static void *on_array(const redisReadTask *task, element_count count)
{
    struct parser *parser = task->privdata;
    if (task->parent || (size_t)count > INT_MAX || (count == 0 && parser->limits.from_journal))
        return refuse(parser, task);
    if (parser->limits.unauthenticated && count > UNAUTHENTICATED_MAX_ARGS)
        return fail(parser, "unauthenticated multibulk length");
    return parser;
}

static void *on_nil(const redisReadTask *task)
{
    return refuse(task->privdata, task);
}

static void *on_integer(const redisReadTask *task, long long value)
{
    (void)value;
    return on_nil(task);
}

#if HIREDIS_MAJOR >= 1
static void *on_double(const redisReadTask *task, double value, char *text, size_t length)
{
    (void)value, (void)text, (void)length;
    return on_nil(task);
}

static void *on_bool(const redisReadTask *task, int value)
{
    return on_integer(task, value);
}
#endif

static void on_free(void *object)
{
    (void)object; /* The callbacks allocate nothing of their own. */
}

struct parser *parser_new(void)
{
    static redisReplyObjectFunctions callbacks = {
        .createString = on_string,
        .createArray = on_array,
        .createInteger = on_integer,
        .createNil = on_nil,
        .freeObject = on_free,
#if HIREDIS_MAJOR >= 1
        .createDouble = on_double,
        .createBool = on_bool,
#endif
    };
    struct parser *parser = buffer_check_allocation(calloc(1, sizeof *parser));
    parser->reader = buffer_check_allocation(redisReaderCreateWithFunctions(&callbacks));
    parser->reader->privdata = parser;
    parser->reader->maxbuf = 0; /* The owner replaces a parser that has grown large. */
    return parser;
}

static void count_reader(struct parser *parser, size_t capacity)
{
    buffer_recount(parser->reader_capacity, capacity);
    parser->reader_capacity = capacity;
}

void parser_free(struct parser *parser)
{
    if (!parser)
        return;
    count_reader(parser, 0);
    redisReaderFree(parser->reader);
    buffer_free(&parser->text);
    buffer_free(&parser->args);
    free(parser);
}

void parser_feed(struct parser *parser, const char *data, size_t length)
{
    redisReader *reader = parser->reader;
    if (parser->error[0] || length == 0)
        return;
    /* hiredis's reader discards consumed input only when it parses, and inline commands bypass it.
     * So discard that input here. */
    if (reader->ridx < 0 && reader->pos > 0) {
        sdsrange(reader->buf, (int)reader->pos, -1);
        reader->pos = 0;
    }
    if (redisReaderFeed(reader, data, length) != REDIS_OK)
        buffer_check_allocation(NULL);
    parser->unparsed += length;
    count_reader(parser, sdsAllocSize(reader->buf));
}

static void end_request(struct parser *parser)
{
    size_t argc = (parser->args.length - parser->batch_args) / sizeof(struct request_arg);
    if (argc > 0 || parser->limits.from_journal)
        parser->batch[parser->count++].argc = argc;
    parser->batch_args = parser->args.length;
    parser->batch_text = parser->text.length;
    parser->unparsed = parser->reader->len - parser->reader->pos;
}

/* Consumes a line, and stores it without its LF in *line. Returns false if the line is unfinished,
 * or if it is too long, which records the error `too_long`. */
static bool take_line(struct parser *parser, const char *too_long, struct words *line)
{
    redisReader *reader = parser->reader;
    size_t waiting = reader->len - reader->pos;
    line->at = reader->buf + reader->pos;
    line->end = memchr(line->at + parser->searched, '\n', waiting - parser->searched);
    size_t length = line->end ? (size_t)(line->end - line->at) : waiting;
    if (length - (length > 0 && line->at[length - 1] == '\r') > PARSER_MAX_LINE)
        return fail(parser, too_long);
    parser->searched = line->end ? 0 : waiting;
    if (line->end)
        reader->pos += length + 1;
    return line->end != NULL;
}

static bool parse_inline(struct parser *parser)
{
    struct words line;
    if (!take_line(parser, "too big inline request", &line))
        return false;
    buffer_reserve(&parser->text, (size_t)(line.end - line.at));
    size_t length;
    enum words_status status;
    while ((status = words_next(&line, parser->text.data + parser->text.length, &length)) ==
           WORDS_WORD)
        add_arg(parser, length);
    return status == WORDS_END || fail(parser, "unbalanced quotes in request");
}

/* Consumes a comment in an AOF: a line that starts with "#" and a letter, such as Redis's "#TS:"
 * timestamps. In a primary's stream, consumes a bare newline instead. */
static bool skip_comment(struct parser *parser)
{
    char first = parser->reader->buf[parser->reader->pos];
    if (parser->limits.from_primary && first == '\n') {
        parser->reader->pos++;
        return true;
    }
    if (parser->limits.from_primary || first != '#')
        return fail_for_type(parser, '*', first);
    struct words line;
    if (!take_line(parser, "too big comment", &line))
        return false;
    return isalpha((unsigned char)line.at[1]) || fail_for_type(parser, '*', first);
}

/* Consumes an array header with a negative count. Redis ignores those, but hiredis's reader would
 * reject them. */
static bool skip_negative_count(struct parser *parser)
{
    struct words line;
    if (!take_line(parser, "too big mbulk count string", &line))
        return false;
    const char *digits = line.at + 2;
    size_t count = strspn(digits, "0123456789");
    bool valid = count > 0 && count < 19 && *digits != '0' && digits + count + 1 == line.end &&
                 digits[count] == '\r' && !parser->limits.from_journal;
    return valid || fail(parser, "invalid multibulk length");
}

/* Checks an unfinished request. hiredis's reader would wait indefinitely for the rest of a line or
 * a bulk string, so reject input here as soon as it cannot become a valid request. */
static void check_unfinished(struct parser *parser)
{
    const redisReader *reader = parser->reader;
    const redisReadTask *task = CURRENT_TASK(reader);
    const char *start = reader->buf + reader->pos;
    size_t waiting = reader->len - reader->pos;
    if (task->type < 0)
        return;
    if (task->parent && task->type != REDIS_REPLY_STRING) {
        refuse(parser, task);
        return;
    }
    const char *end = memchr(start, '\r', waiting < PARSER_MAX_LINE ? waiting : PARSER_MAX_LINE);
    if (!end && waiting > PARSER_MAX_LINE)
        fail(parser, task->parent ? "too big bulk count string" : "too big mbulk count string");
    else if (end && end + 1 < start + waiting && end[1] != '\n')
        refuse(parser, task);
    else if (end && task->parent)
        bulk_is_allowed(parser, strtoull(start, NULL, 10));
}

/* Records the error after hiredis's reader has failed. If a callback has already recorded an error,
 * that one is kept. */
static void explain_failure(struct parser *parser, const redisReadTask *task)
{
    const char *quote = strchr(parser->reader->errstr, '"');
    if (task->type >= 0)
        refuse(parser, task);
    else /* hiredis quotes the unknown type byte in its message, escaped unless printable. */
        fail_for_type(parser, '$', (char)(quote && quote[2] == '"' ? quote[1] : ' '));
}

static bool parse_array(struct parser *parser)
{
    redisReader *reader = parser->reader;
    void *finished = NULL;
    if (redisReaderGetReply(reader, &finished) != REDIS_OK) {
        /* The failure has reset the reader's depth. Recover it from the root task, which has an
         * object if the array's count was read. */
        reader->ridx = 0;
        reader->ridx = CURRENT_TASK(reader)->obj != NULL;
        explain_failure(parser, CURRENT_TASK(reader));
        reader->ridx = -1;
    } else if (!finished) {
        check_unfinished(parser);
    }
    return finished != NULL;
}

static bool parse_request(struct parser *parser)
{
    const redisReader *reader = parser->reader;
    if (reader->pos == reader->len)
        return false;
    if (reader->ridx >= 0)
        return parse_array(parser);
    const char *start = reader->buf + reader->pos;
    if (start[0] != '*')
        return parser->limits.from_journal ? skip_comment(parser) : parse_inline(parser);
    if (reader->len - reader->pos < 2)
        return false;
    return start[1] == '-' ? skip_negative_count(parser) : parse_array(parser);
}

/* Removes the first *length bytes of the buffer, and sets *length to 0. */
static void drop_front(struct buffer *buffer, size_t *length)
{
    buffer->length -= *length;
    if (*length > 0 && buffer->length > 0)
        memmove(buffer->data, buffer->data + *length, buffer->length);
    *length = 0;
}

/* Frees the reader's copy of a large request, which would otherwise stay while that request runs.
 */
static void shrink_reader(struct parser *parser)
{
    redisReader *reader = parser->reader;
    size_t left = reader->len - reader->pos;
    if (parser->reader_capacity < LARGE_BUFFER || left > parser->reader_capacity / 4)
        return;
    sds rest = buffer_check_allocation(sdsnewlen(reader->buf + reader->pos, left));
    sdsfree(reader->buf);
    reader->buf = rest;
    reader->len = left;
    reader->pos = 0;
    count_reader(parser, sdsAllocSize(rest));
}

static void parse_batch(struct parser *parser)
{
    drop_front(&parser->text, &parser->batch_text);
    drop_front(&parser->args, &parser->batch_args);
    if (parser->text.length == 0)
        buffer_clear(&parser->text, LARGE_BUFFER);
    parser->count = parser->taken = 0;
    size_t most = parser->limits.unauthenticated || parser->limits.from_journal ? 1 : PARSER_BATCH;
    while (parser->count < most && !parser->error[0] && parse_request(parser))
        end_request(parser);
    if (parser->count > 0 && !parser->error[0])
        shrink_reader(parser);

    struct request_arg *arg = (void *)parser->args.data;
    const char *text = parser->text.data;
    for (size_t i = 0; i < parser->count; i++) {
        parser->batch[i].argv = arg;
        for (size_t left = parser->batch[i].argc; left > 0; left--, arg++) {
            arg->data = text;
            text += arg->length;
        }
    }
}

const struct request *parser_peek(struct parser *parser, const struct parser_limits *limits,
                                  size_t *count)
{
    if (parser->taken == parser->count) {
        parser->limits = *limits;
        parse_batch(parser);
    }
    *count = parser->count - parser->taken;
    return &parser->batch[parser->taken];
}

void parser_take(struct parser *parser)
{
    parser->taken++;
}

const struct request *parser_pull(struct parser *parser, const struct parser_limits *limits,
                                  parser_source *source, void *context, size_t *count)
{
    for (;;) {
        const struct request *batch = parser_peek(parser, limits, count);
        if (*count > 0 || parser->error[0])
            return batch;
        const char *data = NULL;
        size_t length = source(context, PARSER_FEED_SIZE, &data);
        if (length == 0)
            return batch;
        parser_feed(parser, data, length);
    }
}

const char *parser_error(const struct parser *parser)
{
    return parser->error[0] && parser->taken == parser->count ? parser->error : NULL;
}

bool parser_would_accept(const struct parser *parser, size_t max_bulk)
{
    return parser->refused_length > 0 && parser->refused_length <= max_bulk;
}

size_t parser_unparsed(const struct parser *parser)
{
    return parser->unparsed;
}

size_t parser_argument_bytes(const struct parser *parser)
{
    return parser->text.length;
}

bool parser_is_idle(const struct parser *parser)
{
    return parser->unparsed == 0 && parser->taken == parser->count && !parser->error[0];
}

size_t parser_memory(const struct parser *parser)
{
    return sizeof *parser + sizeof *parser->reader + parser->reader_capacity +
           parser->text.capacity + parser->args.capacity;
}

bool parser_has_grown_large(const struct parser *parser)
{
    return parser_memory(parser) > MOST_KEPT_MEMORY;
}

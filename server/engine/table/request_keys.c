#include "server/engine/table/request_keys.h"

#include "core/base/number.h"

struct walk {
    const struct command_row *row;
    const struct request *request;
    key_visitor *visit;
    void *context;
};

static bool word_is(const struct walk *walk, size_t at, const char *word)
{
    return slice_is(command_word(walk->request, at), word);
}

static void visit_as(const struct walk *walk, size_t at, enum key_use use)
{
    walk->visit(command_word(walk->request, at), use, walk->context);
}

static void visit_key(const struct walk *walk, size_t at)
{
    const struct command_row *row = walk->row;
    bool may_write = row->flags & (CMD_WRITE | CMD_SCRIPT) && !(row->flags & CMD_READ);
    bool is_source = row->keys.written_key != 0 && at != (size_t)row->keys.written_key;
    visit_as(walk, at, may_write && !is_source ? KEY_WRITTEN : KEY_READ);
}

static void visit_range(const struct walk *walk)
{
    const struct command_keys *keys = &walk->row->keys;
    size_t last = (keys->last < 0 ? walk->request->argc : 0) + (size_t)keys->last;
    for (size_t at = (size_t)keys->first; at <= last; at += (size_t)keys->step)
        visit_key(walk, at);
}

static bool visit_counted(const struct walk *walk)
{
    size_t at = (size_t)walk->row->keys.counted_at;
    int64_t count, least = walk->row->flags & CMD_SCRIPT ? 0 : 1;
    if (!number_parse_integer(command_word(walk->request, at), &count) || count < least ||
        (size_t)count >= walk->request->argc - at)
        return false;
    while (count-- > 0)
        visit_key(walk, ++at);
    return true;
}

static bool visit_streams(const struct walk *walk)
{
    size_t at = 1, argc = walk->request->argc;
    while (at < argc && !word_is(walk, at, "streams"))
        at += word_is(walk, at, "group") ? 3 : 1;
    size_t left = argc - MIN(at + 1, argc);
    for (size_t i = 1; i <= left / 2; i++)
        visit_key(walk, at + i);
    return left > 0 && left % 2 == 0;
}

/* Visits the keys of SORT. Only the last STORE counts, and a pattern without a * names no key. */
static void visit_sort(const struct walk *walk)
{
    size_t destination = 0;
    visit_as(walk, 1, KEY_READ);
    for (size_t at = 2; at + 1 < walk->request->argc; at++) {
        if (word_is(walk, at, "store")) {
            destination = ++at;
        } else if (word_is(walk, at, "by") || word_is(walk, at, "get")) {
            struct slice pattern = command_word(walk->request, ++at);
            if (memchr(pattern.data, '*', pattern.length))
                visit_as(walk, at, KEY_READ_PATTERN);
        }
    }
    if (destination && walk->row->flags & CMD_WRITE)
        visit_as(walk, destination, KEY_WRITTEN);
}

/* Visits the keys of QTAKE. */
static bool visit_queues(const struct walk *walk)
{
    size_t at = 2, argc = walk->request->argc;
    int64_t count;
    if (!number_parse_integer(command_word(walk->request, 1), &count) || count < 1 ||
        (uint64_t)count > (argc - at) / 2)
        return false;
    for (count *= 2; count > 0; count--)
        visit_key(walk, at++);
    /* Skip the list end and the lease time, which come before the options. */
    for (at += 2; at + 1 < argc; at += 2)
        if (word_is(walk, at, "dead"))
            visit_key(walk, ++at);
    return true;
}

static void visit_channels(const struct walk *walk, size_t end, enum key_use use)
{
    for (size_t at = 1; at < end; at++)
        visit_as(walk, at, use);
}

bool request_keys_possible(const struct command *command)
{
    const struct command_keys *keys = &command->row->keys;
    return keys->first || keys->counted_at || keys->layout == KEYS_AFTER_STREAMS;
}

bool request_keys_each(const struct command *command, const struct request *request,
                       key_visitor *visit, void *context)
{
    const struct command_keys *keys = &command->row->keys;
    const struct walk walk = {command->row, request, visit, context};
    switch (keys->layout) {
    case KEYS_BY_POSITION:
        if (keys->first)
            visit_range(&walk);
        return !keys->counted_at || visit_counted(&walk);
    case KEYS_AFTER_STREAMS: return visit_streams(&walk);
    case KEYS_OF_SORT: visit_sort(&walk); break;
    case KEYS_OF_QTAKE: return visit_queues(&walk);
    case KEYS_ONE_CHANNEL: visit_channels(&walk, 2, KEY_CHANNEL); break;
    case KEYS_CHANNELS: visit_channels(&walk, request->argc, KEY_CHANNEL); break;
    case KEYS_CHANNEL_PATTERNS: visit_channels(&walk, request->argc, KEY_CHANNEL_PATTERN); break;
    }
    return true;
}

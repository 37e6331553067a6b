/* Commands for diagnosing a running server: TIME, MEMORY, SLOWLOG, MONITOR and DEBUG. */
#include "core/base/heap.h"
#include "core/base/number.h"
#include "core/types/value.h"
#include "server/engine/call.h"

#include <stdio.h>

static void cmd_time(struct call *call)
{
    char digits[DECIMAL_SIZE];
    int64_t now = engine_now_ns(call->engine);
    reply_array(call->out, 2);
    call_reply_slice(call, number_format_integer(now / NS_PER_SECOND, digits));
    call_reply_slice(call, number_format_integer(now % NS_PER_SECOND / NS_PER_US, digits));
}

static void cmd_memory_usage(struct call *call)
{
    int64_t samples = 5;
    for (size_t at = 3; at < call->argc; at += 2)
        if (!((call_arg_is(call, at, "samples") && at + 1 < call->argc) ||
              call_fail_syntax(call)) ||
            !call_integer(call, at + 1, &samples) || !(samples >= 0 || call_fail_syntax(call)))
            return;
    struct key key = call_find(call, 2);
    if (key.ref)
        reply_count(call->out, value_memory(*key.ref, (size_t)samples) + sizeof *key.ref);
    else
        reply_null(call->out);
}

static void reply_ratio(struct reply *out, const char *name, double ratio)
{
    char digits[32];
    reply_string(out, name);
    reply_double(out, digits, (size_t)snprintf(digits, sizeof digits, "%.2f", ratio));
}

static void cmd_memory_stats(struct call *call)
{
    const struct keyspace *keyspace = &call->engine->keyspace;
    struct memory_use use = call->engine->host->measure_memory(call->engine);
    const struct cold_stats *cold = cold_stats(keyspace->cold);
    size_t data = mem_counted(), keys = keyspace_count(keyspace);
    const struct {
        const char *name;
        uint64_t value;
    } counts[] = {
        {"peak.allocated", use.peak},
        {"total.allocated", use.total},
        {"replication.backlog", use.backlog},
        {"clients.normal", use.clients},
        {"aof.buffer", use.aof},
        {"lua.caches", use.scripts},
        {"overhead.total", use.total - data},
        {"keys.count", keys},
        {"keys.bytes-per-key", keys > 0 ? data / keys : 0},
        {"dataset.bytes", data},
        {"cold.plain-bytes", cold->plain_bytes + cold->value_plain_bytes},
        {"cold.spilled-bytes", cold->spilled_bytes + cold->spilled_value_bytes},
    };
    reply_map(call->out, COUNT_OF(counts) + 2 + (use.resident > 0));
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        reply_string(call->out, counts[i].name);
        reply_count(call->out, counts[i].value);
    }
    reply_ratio(call->out, "dataset.percentage", 100 * (double)data / (double)use.total);
    reply_ratio(call->out, "peak.percentage", 100 * (double)use.total / (double)use.peak);
    if (use.resident > 0)
        reply_ratio(call->out, "fragmentation", (double)use.resident / (double)use.total);
}

static void cmd_memory_purge(struct call *call)
{
    trash_empty(&call->engine->keyspace.trash, SIZE_MAX);
    heap_purge_now();
    reply_ok(call->out);
}

static void cmd_slowlog_get(struct call *call)
{
    int64_t most = 10;
    if (call->argc > 3) {
        call_fail_subcommand(call);
        return;
    }
    if (call->argc == 3 &&
        !call_integer_from(call, 2, -1, "ERR count should be greater than or equal to -1", &most))
        return;
    size_t count = MIN((size_t)most, call->engine->slowlog.count);
    reply_array(call->out, count);
    for (struct chain_link *at = call->engine->slowlog.entries.last; count-- > 0;
         at = at->previous) {
        const struct buffer *reply = &CHAIN_ITEM(at, struct slowlog_entry, link)->reply;
        buffer_append(&call->out->bytes, reply->data, reply->length);
    }
}

static void cmd_slowlog_len(struct call *call)
{
    reply_count(call->out, call->engine->slowlog.count);
}

static void cmd_slowlog_reset(struct call *call)
{
    slowlog_trim(&call->engine->slowlog, 0);
    reply_ok(call->out);
}

static void cmd_monitor(struct call *call)
{
    if (call->in_transaction) {
        call_fail(call, "ERR MONITOR isn't allowed for DENY BLOCKING client");
        return;
    }
    monitor_add(call->session);
    reply_ok(call->out);
}

/* Returns the name of a listpack entry's encoding, given the entry's first byte. */
static const char *encoding_name(uint8_t first)
{
    static const char *const wide[] = {"str32", "int16", "int24", "int32", "int64"};
    return first < LP_STRING6    ? "uint7"
           : first < LP_INT13    ? "str6"
           : first < LP_STRING12 ? "int13"
           : first < LP_STRING32 ? "str12"
                                 : wide[first - LP_STRING32];
}

/* Appends one line of DEBUG LISTPACK: the entry's offset, encoding, bytes in hex, and value. Long
 * entries are abbreviated. */
static void describe_entry(struct buffer *text, const uint8_t *lp, size_t position)
{
    enum { MOST_BYTES = 20, FIRST_BYTES = 8, LAST_BYTES = 5, MOST_TEXT = 32 };
    size_t size = listpack_entry_size(lp, position), length;
    buffer_printf(text, "\n%6zu  %-5s ", position, encoding_name(lp[position]));
    for (size_t i = 0; i < size; i++) {
        if (size > MOST_BYTES && i == FIRST_BYTES) {
            buffer_printf(text, " ...");
            i = size - LAST_BYTES;
        }
        buffer_printf(text, " %02x", lp[position + i]);
    }
    char digits[LISTPACK_TEXT_SIZE];
    const char *value = listpack_text(lp, position, digits, &length);
    buffer_printf(text, "  ");
    if (listpack_get(lp, position).string)
        buffer_append_quoted(text, value, MIN(length, MOST_TEXT));
    else
        buffer_append(text, value, length);
    if (length > MOST_TEXT)
        buffer_printf(text, "... (%zu bytes)", length);
}

/* Returns whether the user may run LRANGE, and otherwise replies with an error. A rule that allows
 * DEBUG thus shows no list that other rules hide. */
static bool check_may_read_lists(struct call *call)
{
    const struct command_table *table = &call->engine->commands;
    const struct request_arg words[] = {{"lrange", 6}, call->argv[2]};
    return command_rules_allow(&call->session->user->commands, table,
                               command_find(table, slice_of("lrange")),
                               &(struct request){COUNT_OF(words), words}) ||
           call_fail(call, "NOPERM DEBUG LISTPACK needs the permission to run 'lrange'");
}

static void cmd_debug_listpack(struct call *call)
{
    struct key key;
    int64_t wanted = 0;
    if (!check_may_read_lists(call) || !(call->argc <= 4 || call_fail_arity(call)) ||
        (call->argc == 4 && !call_integer(call, 3, &wanted)) ||
        !call_find_typed(call, 2, ENTRY_LIST, &key) ||
        !(key.ref || call_fail(call, "ERR no such key")))
        return;
    size_t chunks;
    const struct entry *chunk = list_chunk(*key.ref, (size_t)wanted, &chunks);
    if (!chunk) {
        call_fail(call, "ERR chunk index out of range");
        return;
    }
    const uint8_t *lp;
    if (!call_check_read(call, list_read_chunk(*key.ref, chunk, &lp)))
        return;
    struct buffer text = {0};
    buffer_printf(&text, "bytes:%zu entries:%zu chunks:%zu", listpack_size(lp), listpack_length(lp),
                  chunks);
    if (block_is(chunk))
        buffer_printf(&text, " block:%s packed:%zu%s", block_is_compressed(chunk) ? "zstd" : "raw",
                      block_compressed_bytes(chunk), block_is_spilled(chunk) ? " spilled:yes" : "");
    for (size_t at = listpack_first(lp); at != LISTPACK_NONE; at = listpack_next(lp, at))
        describe_entry(&text, lp, at);
    buffer_printf(&text, "\n");
    reply_text(call->out, &text);
}

static void cmd_debug_cold(struct call *call)
{
    static const char *const words[] = {"usual", "compress", "spill"};
    size_t eagerness = call_arg_among(call, 2, words, COUNT_OF(words));
    if (eagerness == COUNT_OF(words)) {
        call_fail_syntax(call);
        return;
    }
    cold_set_eagerness(call_cold(call), (enum cold_eagerness)eagerness);
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family diagnostics_commands = {"server", (const struct command_row[]){
    {"time", cmd_time, 1, CMD_FAST, NO_KEYS, "",
     "O(1)", "Return the server's Unix time, as seconds and microseconds"},
    {"memory", NULL, -2, 0, NO_KEYS, "", "", "Inspect memory use"},
    {"memory|usage", cmd_memory_usage, -3, CMD_READ, SECOND_KEY, "key [SAMPLES count]",
     "O(chunks) or O(count)",
     "Return the bytes that a key uses; exact for a list, sampled for a hash table"},
    {"memory|stats", cmd_memory_stats, 2, CMD_NEEDS_DATA, NO_KEYS, "",
     "O(clients)", "Return a breakdown of the server's memory use"},
    {"memory|purge", cmd_memory_purge, 2, CMD_NEEDS_DATA, NO_KEYS, "",
     "O(free blocks)", "Release unused memory to the operating system now"},
    HELP_ROW("memory"),
    {"slowlog", NULL, -2, 0, NO_KEYS, "", "", "Inspect the log of slow commands"},
    {"slowlog|get", cmd_slowlog_get, -2, CMD_ADMIN | CMD_SHOWS_WRITES, NO_KEYS, "[count]",
     "O(m)", "Return the newest slow log entries; a count of -1 returns all"},
    {"slowlog|len", cmd_slowlog_len, 2, CMD_ADMIN, NO_KEYS, "",
     "O(1)", "Return the number of slow log entries"},
    {"slowlog|reset", cmd_slowlog_reset, 2, CMD_ADMIN, NO_KEYS, "", "O(n)", "Clear the slow log"},
    HELP_ROW("slowlog"),
    {"monitor", cmd_monitor, 1, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Stream the commands that the server runs to this connection"},
    {"debug", NULL, -2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "", "Inspect how values are stored, and control that in tests"},
    {"debug|listpack", cmd_debug_listpack, -3, CMD_READ | CMD_OURS | CMD_NO_SCRIPT, SECOND_KEY,
     "key [chunk]", "O(chunks)", "Show the bytes of one of a list's listpacks",
     .categories = CATEGORY_ADMIN | CATEGORY_DANGEROUS},
    {"debug|cold", cmd_debug_cold, 3, CMD_ADMIN | CMD_OURS | CMD_FROM_1_2 | CMD_NO_SCRIPT, NO_KEYS,
     "<USUAL|COMPRESS|SPILL>", "O(values that are not cold)",
     "For tests: compress, or also spill, every value as soon as it is written"},
    HELP_ROW("debug"),
    {0},
}};
/* clang-format on */

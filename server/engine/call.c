#include "server/engine/call.h"

#include "core/base/hash.h"
#include "core/base/number.h"
#include "core/list/figures.h"
#include "core/types/value.h"

#include <ctype.h>
#include <inttypes.h>

/* The maximum bytes that call_create() reserves, and the maximum elements that
 * call_journal_element() puts in one command. */
enum { MOST_ROOM_AHEAD = 4096, MOST_JOURNALED_ELEMENTS = 1 << 20 };

bool call_fail_syntax(struct call *call)
{
    return call_fail(call, "ERR syntax error");
}

bool call_fail_arity(struct call *call)
{
    reply_error(call->out, "ERR wrong number of arguments for '%s' command",
                call->command->row->name);
    return false;
}

bool call_fail_subcommand(struct call *call)
{
    char parent[16] = "";
    for (size_t i = 0; i < sizeof parent - 1 && i < call->argv[0].length; i++)
        parent[i] = (char)toupper(call->argv[0].data[i]);
    reply_error(call->out,
                "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try %s HELP.",
                CALL_SHOW(call, 1), parent);
    return false;
}

bool call_fail_type(struct call *call)
{
    return call_fail(call, "WRONGTYPE Operation against a key holding the wrong kind of value");
}

bool call_fail_for_room(struct call *call)
{
    struct session *session = call->session;
    bool is_at_limit = call->out->is_truncated && call->out->most == session->reply_limit;
    session->has_overflowed |= is_at_limit;
    call->lacks_room = true;
    reply_rewind(call->out, call->reply_start);
    return call_fail(
        call,
        !is_at_limit
            ? "ERR not enough memory is free for this command; read or write large data in pages"
        : session->script ? "ERR not enough memory for the command's reply; see lua-max-memory"
                          : "ERR the reply would pass client-output-buffer-limit; read in pages");
}

size_t call_arg_among(const struct call *call, size_t index, const char *const *words, size_t count)
{
    size_t which = 0;
    while (which < count && !call_arg_is(call, index, words[which]))
        which++;
    return which;
}

bool call_integer_from(struct call *call, size_t index, int64_t least, const char *error,
                       int64_t *value)
{
    return (number_parse_integer(call_arg(call, index), value) && *value >= least) ||
           call_fail(call, error);
}

bool call_integer(struct call *call, size_t index, int64_t *value)
{
    return call_integer_from(call, index, INT64_MIN, CALL_NOT_AN_INTEGER, value);
}

bool call_integer_within(struct call *call, size_t index, int64_t least, int64_t most,
                         int64_t *value)
{
    if (!call_integer(call, index, value))
        return false;
    if (*value >= least && *value <= most)
        return true;
    reply_error(call->out, "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                least, most);
    return false;
}

bool call_count(struct call *call, size_t index, int64_t *count)
{
    return call_integer_from(call, index, 0, "ERR value is out of range, must be positive", count);
}

bool call_key_count(struct call *call, size_t index, size_t after, size_t *count)
{
    int64_t number;
    if (!call_integer_from(call, index, 1, "ERR numkeys should be greater than 0", &number))
        return false;
    *count = (size_t)number;
    return index + *count + after < call->argc || call_fail_syntax(call);
}

bool call_positive_count(struct call *call, size_t index, int64_t *count)
{
    return call_integer_from(call, index, 1, "ERR count should be greater than 0", count);
}

bool call_timeout(struct call *call, size_t index, int64_t *milliseconds)
{
    long double seconds;
    int64_t whole;
    if (number_parse_integer(call_arg(call, index), &whole))
        seconds = (long double)whole;
    else if (!number_parse_long_double(call_arg(call, index), &seconds))
        return call_fail(call, "ERR timeout is not a float or out of range");
    /* Redis also reports a timeout that overflows as negative. */
    long double exact = seconds * 1000;
    if (exact <= -1 || exact > (long double)INT64_MAX)
        return call_fail(call, "ERR timeout is negative");
    *milliseconds = (int64_t)exact;
    *milliseconds += (long double)*milliseconds < exact;
    return true;
}

bool call_timeout_ms(struct call *call, size_t index, int64_t *milliseconds)
{
    return call_integer_from(call, index, INT64_MIN,
                             "ERR timeout is not an integer or out of range", milliseconds) &&
           (*milliseconds >= 0 || call_fail(call, "ERR timeout is negative"));
}

bool call_parse_expiry(struct call *call, size_t index, int64_t unit_ms, int64_t base,
                       int64_t least, int64_t *deadline)
{
    if (!call_integer(call, index, deadline))
        return false;
    if (*deadline >= least && !__builtin_mul_overflow(*deadline, unit_ms, deadline) &&
        !__builtin_add_overflow(*deadline, base, deadline))
        return true;
    reply_error(call->out, "ERR invalid expire time in '%s' command", call->command->row->name);
    return false;
}

bool call_database(struct call *call, size_t index, struct db **db)
{
    int64_t number;
    if (!call_integer_within(call, index, INT32_MIN, INT32_MAX, &number))
        return false;
    if (number < 0 || number >= call->engine->keyspace.db_count)
        return call_fail(call, "ERR DB index is out of range");
    *db = &call->engine->keyspace.dbs[number];
    return true;
}

struct span span_of(int64_t start, int64_t stop, size_t length)
{
    int64_t end = (int64_t)length;
    start = start < 0 ? MAX(start + end, 0) : start;
    stop = stop < 0 ? stop + end : MIN(stop, end - 1);
    return start > stop ? (struct span){0, 0}
                        : (struct span){(size_t)start, (size_t)(stop - start) + 1};
}

int64_t call_now_for_expiry(const struct call *call)
{
    return call->session->owner->is_replay ? DB_BEFORE_ALL_DEADLINES : call->now;
}

static inline struct key find(struct call *call, struct db *db, struct slice name, uint64_t hash)
{
    unsigned flags = call->command->row->flags;
    struct key key = db_find_for(db, name, hash, call_now_for_expiry(call), flags & CMD_WRITE);
    if (flags & CMD_READ)
        ++*(key.ref ? &call->engine->stats.keyspace_hits : &call->engine->stats.keyspace_misses);
    return key;
}

struct key call_find_in(struct call *call, struct db *db, struct slice name)
{
    return find(call, db, name, hash_of(name));
}

/* Nearly every command starts here, so all callees are inlined. */
__attribute__((flatten)) struct key call_find(struct call *call, size_t index)
{
    struct slice name = call_arg(call, index);
    return find(call, call->session->db, name,
                index == 1 && call->first_hash ? *call->first_hash : hash_of(name));
}

bool call_decompress_for_read(struct call *call, struct key *key)
{
    if (!key->ref)
        return true;
    if (!session_client(call->session)->leaves_untouched)
        holder_note_read(&key->db->keys.holder, key->ref, tag_of_hash(key->hash));
    return !value_is_cold(*key->ref) ||
           call_check_read(call, cold_value_read(call_cold(call), *key->ref, &key->ref));
}

bool call_decompress_for_write(struct call *call, struct key *key)
{
    return call_check_read(
        call, holder_make_writable(&key->db->keys.holder, key->ref, tag_of_hash(key->hash)));
}

__attribute__((noinline)) static bool decompress(struct call *call, struct key *key)
{
    return call->command->row->flags & CMD_WRITE ? call_decompress_for_write(call, key)
                                                 : call_decompress_for_read(call, key);
}

__attribute__((flatten)) bool call_find_typed(struct call *call, size_t index, enum entry_type type,
                                              struct key *key)
{
    *key = call_find(call, index);
    return !key->ref ||
           ((*key->ref)->type != type ? call_fail_type(call)
                                      : (*key->ref)->state == VALUE_PLAIN || decompress(call, key));
}

bool call_find_first(struct call *call, size_t index, size_t count, enum entry_type type,
                     struct key *key)
{
    if (call->woken_for) {
        *key = call_find_in(call, call->session->db, *call->woken_for);
        return true;
    }
    key->ref = NULL;
    for (size_t i = 0; i < count && !key->ref; i++)
        if (!call_find_typed(call, index + i, type, key))
            return false;
    return true;
}

void call_create(struct call *call, struct key *key, enum entry_type type, size_t first_value)
{
    if (key->ref)
        return;
    size_t room = 0;
    for (size_t i = first_value; i < call->argc && room <= MOST_ROOM_AHEAD; i++) {
        struct lp_encoded encoded;
        lp_encode(&encoded, call->argv[i].data, call->argv[i].length);
        room += encoded.size;
    }
    db_put(key, packed_new(key->name, type, room <= MOST_ROOM_AHEAD ? room : 0));
}

static inline void note_list_write(const struct call *call, struct key *key)
{
    if (list_note_change(*key->ref, call->now) == 0)
        db_delete(key);
    else if (call->engine->loading)
        list_forget_times(*key->ref);
}

void call_changed(struct call *call, struct key *key, size_t changes)
{
    if (changes == 0)
        return;
    if (key->ref && (*key->ref)->type == ENTRY_LIST)
        note_list_write(call, key);
    else if (key->ref && value_is_empty(*key->ref))
        db_delete(key);
    else if (key->ref)
        db_note_write(key);
    interest_key_changed(&call->engine->interests, key);
    call_changed_quietly(call, changes);
}

void call_changed_quietly(struct call *call, size_t changes)
{
    call->engine->changes += changes;
    call->changed |= changes > 0;
}

void call_store(struct call *call, struct key *key, struct entry *result, size_t length)
{
    size_t changes = length == 0 ? key->ref != NULL : result->type == ENTRY_STRING ? 1 : length;
    if (length > 0)
        db_put(key, result);
    else
        value_free(call_cold(call), result);
    if (length == 0 && key->ref)
        db_delete(key);
    call_changed(call, key, changes);
    reply_count(call->out, length);
}

void call_expire_at(struct call *call, struct key *key, int64_t deadline)
{
    char digits[DECIMAL_SIZE];
    if (deadline <= call_now_for_expiry(call)) {
        db_delete(key);
        CALL_JOURNAL(call, "DEL", key->name);
    } else {
        db_set_deadline(key, MAX(deadline, 0));
        CALL_JOURNAL(call, "PEXPIREAT", key->name, number_format_integer(deadline, digits));
    }
}

void call_journal_begin(struct call *call, size_t argc)
{
    call->journaled = true;
    journal_begin(&call->engine->journal, call->session->db->index, argc);
}

void call_journal_word(struct call *call, struct slice word)
{
    journal_word(&call->engine->journal, word);
}

void call_journal_element(struct slice element, void *context)
{
    struct journal_batch *batch = context;
    if (batch->room == 0) {
        batch->room = MIN(batch->left, MOST_JOURNALED_ELEMENTS);
        call_journal_begin(batch->call, 2 + batch->room);
        call_journal_word(batch->call, slice_of(batch->name));
        call_journal_word(batch->call, batch->key);
    }
    call_journal_word(batch->call, element);
    batch->room--;
    batch->left--;
}

__attribute__((flatten)) void call_journal(struct call *call, size_t argc, const struct slice *argv)
{
    call_journal_begin(call, argc);
    for (size_t i = 0; i < argc; i++)
        call_journal_word(call, argv[i]);
}

void call_help(struct call *call)
{
    const struct command *parent =
        command_find(&call->engine->commands, command_own_word(call->command));
    reply_array(call->out, 2 * parent->subcommand_count);
    for (size_t i = 1; i <= parent->subcommand_count; i++) {
        const struct command_row *row = parent[i].row;
        struct buffer line = {0};
        buffer_printf(&line, "%s%s%s", row->name, *row->syntax ? " " : "", row->syntax);
        for (size_t at = 0; at < parent[i].name_length; at++)
            line.data[at] = (char)(line.data[at] == '|' ? ' ' : toupper(line.data[at]));
        reply_status(call->out, line.data);
        line.length = 0;
        buffer_printf(&line, "    %s", row->summary);
        reply_status(call->out, line.data);
        buffer_free(&line);
    }
}

/* SORT and SORT_RO. */
#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/types/text.h"
#include "core/types/value.h"
#include "core/types/zset.h"
#include "server/base/texts.h"
#include "server/commands/common/items.h"
#include "server/commands/list/list.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

/* With LIMIT, add_element() starts to discard elements once they take this many bytes. */
enum { PRUNE_THRESHOLD_BYTES = 1 << 20 };

struct sort {
    struct call *call;
    struct slice by; /* The BY pattern. Its data is NULL without BY. */
    /* `gets` holds the argument indexes of the GET patterns. `store` is the index of the STORE
     * destination, or 0 without STORE. */
    size_t *gets, get_count, store;
    int64_t offset, limit;
    bool descending, alphabetic, unsorted, has_bad_score;
    struct texts elements;
    /* `room` is for the elements and their rows, and again for what is copied from other keys. */
    size_t room, copied;
    struct buffer name;   /* The key name that look_up() built from a pattern. */
    struct map_item item; /* The hash field that look_up() found. */
    /* The last result of look_up() is in temporary memory, and must be copied to be kept. */
    bool is_temporary;
};

/* An element with the value that it is sorted by. */
struct row {
    struct slice element;
    struct slice weight; /* For ALPHA. Its data is NULL if the BY lookup found nothing. */
    union {
        double score;
        char *copy; /* For ALPHA: an owned copy of a temporary weight, or NULL. */
    };
    size_t place; /* The original position, which keeps the sort stable. */
};

/* BY and GET patterns can refer to any key, so the user must be allowed to read all keys. Returns
 * false after replying with an error. */
static bool may_follow_patterns(struct call *call, const char *option)
{
    if (rights_allow_reading_all(call->session->user))
        return true;
    reply_error(call->out, "ERR %s option of SORT denied due to insufficient ACL permissions.",
                option);
    return false;
}

static bool parse_option(struct sort *sort, size_t *at)
{
    struct call *call = sort->call;
    size_t left = call->argc - *at - 1;
    if (call_arg_is(call, *at, "asc") || call_arg_is(call, *at, "desc")) {
        sort->descending = call_arg_is(call, *at, "desc");
    } else if (call_arg_is(call, *at, "alpha")) {
        sort->alphabetic = true;
    } else if (call_arg_is(call, *at, "limit") && left >= 2) {
        *at += 2;
        return call_integer(call, *at - 1, &sort->offset) && call_integer(call, *at, &sort->limit);
    } else if (call_arg_is(call, *at, "store") && left >= 1 &&
               call->command->row->flags & CMD_WRITE) {
        sort->store = ++*at;
    } else if (call_arg_is(call, *at, "by") && left >= 1) {
        sort->by = call_arg(call, ++*at);
        bool has_star = memchr(sort->by.data, '*', sort->by.length);
        sort->unsorted |= !has_star;
        return !has_star || may_follow_patterns(call, "BY");
    } else if (call_arg_is(call, *at, "get") && left >= 1) {
        sort->gets[sort->get_count++] = ++*at;
        return may_follow_patterns(call, "GET");
    } else {
        return call_fail_syntax(call);
    }
    return true;
}

/* Substitutes `element` into a "key*" or "key*->field" pattern and returns that string or hash
 * field. The result is valid until the next lookup. Its data is NULL if nothing is found. */
static struct slice look_up(struct sort *sort, struct slice pattern, struct slice element)
{
    sort->is_temporary = false;
    const char *star = memchr(pattern.data, '*', pattern.length),
               *end = pattern.data + pattern.length;
    if (!star)
        return slice_is(pattern, "#") ? element : (struct slice){0};
    const char *arrow = memmem(star, (size_t)(end - star), "->", 2);
    if (!arrow || arrow + 2 == end)
        arrow = end;
    sort->name.length = 0;
    buffer_reserve(&sort->name, 0);
    buffer_append(&sort->name, pattern.data, (size_t)(star - pattern.data));
    buffer_append(&sort->name, element.data, element.length);
    buffer_append(&sort->name, star + 1, (size_t)(arrow - star - 1));

    struct slice name = {sort->name.data, sort->name.length};
    struct key key = call_find_in(sort->call, sort->call->session->db, name);
    if (!key.ref || (*key.ref)->type != (arrow == end ? ENTRY_STRING : ENTRY_HASH) ||
        sort->call->fault)
        return (struct slice){0};
    sort->is_temporary = value_is_cold(*key.ref);
    if (!call_decompress_for_read(sort->call, &key))
        return (struct slice){0};
    if (arrow == end)
        return text_get(*key.ref);
    struct slice field = {arrow + 2, (size_t)(end - arrow - 2)};
    struct slice value;
    if (!map_get(*key.ref, field, &sort->item) ||
        !items_read_value(sort->call, &sort->item, &value))
        return (struct slice){0};
    sort->is_temporary |=
        sort->item.cold_value ||
        (uintptr_t)value.data - (uintptr_t)sort->item.digits < sizeof sort->item.digits;
    return value;
}

static void keep(struct sort *sort, struct slice element)
{
    size_t bytes = sort->elements.bytes.length + element.length;
    if (bytes + sort->elements.count * sizeof(struct row) > sort->room)
        sort->call->lacks_room = true;
    if (!sort->call->lacks_room)
        texts_add(element, &sort->elements);
}

static void add_member(const struct map_item *item, void *sort)
{
    keep(sort, item->name);
}

/* Returns whether a copy of another key's value has room. If not, the call fails. */
static bool may_copy(struct sort *sort, struct slice value)
{
    if ((sort->copied += value.length + REPLY_BULK_OVERHEAD) > sort->room)
        sort->call->lacks_room = true;
    return !sort->call->lacks_room;
}

/* Returns the part of `length` elements that LIMIT selects. */
static struct span limit_span(const struct sort *sort, size_t length)
{
    size_t start = MIN((size_t)MAX(sort->offset, 0), length);
    /* A negative limit becomes a huge unsigned number, and so means no limit. */
    return (struct span){start, MIN((size_t)sort->limit, length - start)};
}

/* Sets the row's weight or score. Returns false if the weight should be a number and is not. */
static bool set_weight(struct sort *sort, struct row *row)
{
    struct slice weight = sort->by.data ? look_up(sort, sort->by, row->element) : row->element;
    if (!weight.data)
        return true;
    if (!sort->alphabetic) {
        /* As in Redis, the number ends at the first NUL byte. */
        weight.length = strnlen(weight.data, MIN(weight.length, NUMBER_LONG_DOUBLE_SIZE));
        return number_parse_loose(weight, &row->score) && errno != ERANGE;
    }
    if (!sort->is_temporary)
        row->weight = weight;
    else if (may_copy(sort, weight))
        row->weight =
            (struct slice){row->copy = mem_copy(weight.data, weight.length), weight.length};
    return true;
}

static int compare_rows(const void *first, const void *second, void *context)
{
    const struct sort *sort = context;
    const struct row *a = first, *b = second;
    int order;
    if (!sort->alphabetic)
        order = a->score != b->score ? (a->score > b->score ? 1 : -1)
                                     : slice_compare(a->element, b->element);
    else if (a->weight.data && b->weight.data)
        order = a->weight.data == b->weight.data && a->weight.length == b->weight.length
                    ? 0
                    : slice_compare(a->weight, b->weight);
    else
        order = (a->weight.data != NULL) - (b->weight.data != NULL);
    if (order == 0)
        return (a->place > b->place) - (a->place < b->place);
    return (order > 0) != sort->descending ? 1 : -1;
}

/* Outputs each row's element, or its GET values. Appends them to *list, or to the reply if `list`
 * is NULL. */
static void emit(struct sort *sort, const struct row *rows, size_t count, struct entry **list)
{
    struct call *call = sort->call;
    sort->copied = 0;
    for (size_t row = 0; row < count && !call->lacks_room; row++) {
        for (size_t get = 0; get < MAX(sort->get_count, 1); get++) {
            struct slice value = rows[row].element;
            if (sort->get_count > 0)
                value = look_up(sort, call_arg(call, sort->gets[get]), value);
            if (sort->get_count > 0 && !may_copy(sort, value))
                return;
            if (list)
                list_append_element(list, value.data ? value : slice_of(""),
                                    call_list_limits(call));
            else if (value.data)
                call_reply_slice(call, value);
            else
                reply_null(call->out);
        }
    }
}

/* Stores the result as a list. The result is journaled instead of the command, because another
 * process could order a set's tied members differently. */
static void store(struct sort *sort, const struct row *rows, size_t count)
{
    struct call *call = sort->call;
    struct entry *list = packed_new(call_arg(call, sort->store), ENTRY_LIST, 0);
    emit(sort, rows, count, &list);
    if (call->fault || call->lacks_room) {
        value_free(call_cold(call), list);
        return;
    }
    size_t length = list_length(list);
    struct key key = call_find(call, sort->store);
    if (key.ref)
        CALL_JOURNAL(call, "DEL", key.name);
    if (call_is_journaling(call)) {
        const struct read_fault *fault =
            list_each(list, 0, length, true, call_journal_element,
                      &(struct journal_batch){call, "RPUSH", key.name, length});
        /* SORT calls nothing that spills, so the new list is still in memory. */
        assert(!fault);
    }
    call_store(call, &key, list, length);
}

/* Returns one row for each element collected so far, in sorted order. Free the rows with
 * free_rows(). */
static struct row *sorted_rows(struct sort *sort)
{
    size_t count = sort->elements.count;
    struct row *rows = mem_alloc(count * sizeof *rows);
    sort->copied = 0;
    for (size_t i = 0; i < count; i++) {
        rows[i] = (struct row){.element = texts_at(&sort->elements, i), .place = i};
        sort->has_bad_score |= !sort->unsorted && !set_weight(sort, &rows[i]);
    }
    if (!sort->has_bad_score && !sort->unsorted)
        qsort_r(rows, count, sizeof *rows, compare_rows, sort);
    return rows;
}

static void free_rows(const struct sort *sort, struct row *rows)
{
    for (size_t i = 0; sort->alphabetic && i < sort->elements.count; i++)
        mem_free(rows[i].copy);
    mem_free(rows);
}

/* Collects a list element. To bound memory, it periodically sorts the collected elements and
 * discards those that can no longer fall within the LIMIT. Tied elements keep their order. */
static void add_element(struct slice element, void *context)
{
    struct sort *sort = context;
    bool returns_all = !sort->store && sort->get_count == 0 && sort->offset <= 0 &&
                       (sort->unsorted || sort->limit < 0);
    if (returns_all && !reply_has_room(sort->call->out, sort->elements.bytes.length))
        return;
    keep(sort, element);
    size_t bytes = sort->elements.bytes.length + sort->elements.count * sizeof(struct row);
    if (bytes < MIN(PRUNE_THRESHOLD_BYTES, sort->room / 2) || sort->unsorted || sort->limit < 0)
        return;
    size_t needed = (size_t)MAX(sort->offset, 0) + (size_t)sort->limit;
    if (sort->elements.count / 2 <= needed)
        return;
    struct texts kept = {0};
    struct row *rows = sorted_rows(sort);
    for (size_t i = 0; i < needed; i++)
        texts_add(rows[i].element, &kept);
    free_rows(sort, rows);
    texts_free(&sort->elements);
    sort->elements = kept;
}

/* Collects the elements of `source`. If a list or sorted set is not to be sorted, reads only the
 * part that LIMIT selects. Returns false if the call has failed. */
static bool collect(struct sort *sort, const struct entry *source)
{
    if (source->type == ENTRY_SET) {
        return call_check_read(sort->call, map_each(source, add_member, sort)) &&
               !sort->call->lacks_room;
    }
    bool forward = !(sort->unsorted && sort->descending);
    size_t length = source->type == ENTRY_LIST ? list_length(source) : map_length(source);
    struct span part = {0, length};
    if (sort->unsorted) {
        part = limit_span(sort, length);
        sort->offset = 0;
    }
    size_t first = forward ? part.start : length - 1 - part.start;
    if (source->type == ENTRY_LIST)
        return list_visit(sort->call, source, first, part.count, forward, add_element, sort);
    return call_check_read(sort->call,
                           zset_each(source, first, part.count, forward, add_member, sort)) &&
           !sort->call->lacks_room;
}

static void sort_and_answer(struct sort *sort)
{
    struct row *rows = sorted_rows(sort);
    struct span part = limit_span(sort, sort->elements.count);
    if (sort->has_bad_score) {
        call_fail(sort->call, "ERR One or more scores can't be converted into double");
    } else if (sort->store) {
        store(sort, rows + part.start, part.count);
    } else {
        reply_array(sort->call->out, part.count * MAX(sort->get_count, 1));
        emit(sort, rows + part.start, part.count, NULL);
    }
    free_rows(sort, rows);
}

static bool read_source(struct sort *sort)
{
    struct key key = call_find(sort->call, 1);
    if (!key.ref)
        return true;
    enum entry_type type = (*key.ref)->type;
    if (type != ENTRY_LIST && type != ENTRY_SET && type != ENTRY_ZSET)
        return call_fail_type(sort->call);
    if (type == ENTRY_SET && sort->unsorted && (sort->store || sort->call->session->script)) {
        /* A set has no defined order, so Redis sorts it alphabetically for STORE and in scripts. */
        sort->unsorted = false;
        sort->alphabetic = true;
        sort->by.data = NULL;
    }
    return collect(sort, *key.ref);
}

static void cmd_sort(struct call *call)
{
    struct sort sort = {call, .gets = mem_alloc(call->argc * sizeof(size_t)), .limit = -1};
    bool valid = true;
    sort.room = call_room(call, ROOM_FOR_WRITE);
    for (size_t at = 2; valid && at < call->argc; at++)
        valid = parse_option(&sort, &at);
    if (!sort.store)
        call_limit_reply(call, ROOM_FOR_REPLY);
    if (valid && read_source(&sort))
        sort_and_answer(&sort);
    mem_free(sort.gets);
    texts_free(&sort.elements);
    buffer_free(&sort.name);
}

/* clang-format off */
const struct command_family sort_commands = {"generic", (const struct command_row[]){
    {"sort", cmd_sort, -2, CMD_GROW, {1, 1, 1, .layout = KEYS_OF_SORT},
     "key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA] "
     "[STORE destination]", "O(n log n)", "Sort the elements of a list, set or sorted set",
     .categories = CATEGORY_SET | CATEGORY_SORTED_SET | CATEGORY_LIST | CATEGORY_DANGEROUS},
    {"sort_ro", cmd_sort, -2, CMD_READ, {1, 1, 1, .layout = KEYS_OF_SORT},
     "key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]",
     "O(n log n)", "Like SORT, but read-only: it has no STORE option",
     .categories = CATEGORY_SET | CATEGORY_SORTED_SET | CATEGORY_LIST | CATEGORY_DANGEROUS},
    {0},
}};
/* clang-format on */

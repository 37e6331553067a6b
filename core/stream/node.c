#include "core/stream/node.h"

#include "core/base/mem.h"

/* The bits of an entry's `flags`. */
enum { DELETED = 1, SAME_NAMES = 2 };

/* Reads the integer element at *at, and advances *at past it. */
static inline uint64_t take_number(const uint8_t **at)
{
    uint64_t number = **at;
    if (number < LP_STRING6) {
        *at += 2;
        return number;
    }
    number = (uint64_t)lp_decode(*at).integer;
    *at += lp_entry_size(*at);
    return number;
}

static inline const uint8_t *skip(const uint8_t *at, size_t count)
{
    for (; count > 0; count--)
        at += lp_entry_size(at);
    return at;
}

void node_read(const struct entry *node, bool from_end, struct node_reader *reader)
{
    node_read_listpack(entry_payload(node), node_id(node), from_end, reader);
}

void node_read_listpack(const uint8_t *lp, struct stream_id base, bool from_end,
                        struct node_reader *reader)
{
    reader->base = base;
    reader->names = skip(lp + LP_HEADER_SIZE, 2);
    reader->name_count = take_number(&reader->names);
    reader->first = skip(reader->names, reader->name_count + 1);
    reader->end = lp + lp_size(lp) - 1;
    reader->next = from_end ? reader->end : reader->first;
}

bool node_step(struct node_reader *reader, bool forward)
{
    const uint8_t *at = reader->next;
    if (at == (forward ? reader->end : reader->first))
        return false;
    if (!forward) {
        at -= lp_size_before(at);
        for (int64_t count = lp_decode(at).integer; count > 0; count--)
            at -= lp_size_before(at);
    }
    reader->start = at;
    uint64_t flags = take_number(&at);
    reader->deleted = flags & DELETED;
    reader->id.ms = reader->base.ms + take_number(&at);
    reader->id.seq = reader->base.seq + take_number(&at);
    bool same = flags & SAME_NAMES;
    reader->field_count = same ? reader->name_count : take_number(&at);
    reader->name = same ? reader->names : at;
    reader->value = same ? at : NULL;
    reader->next = forward ? skip(at, reader->field_count * (same ? 1 : 2) + 1) : reader->start;
    return true;
}

size_t node_entries(const struct entry *node)
{
    const uint8_t *at = entry_payload(node) + LP_HEADER_SIZE;
    size_t live = take_number(&at);
    return live + take_number(&at);
}

/* Writing */

/* Appends to the node, in one edit: `number_count` numbers from `before`, then `text_count` texts
 * taken from every `stride`th slice of `texts`, then the number `last`. */
static void append_run(struct entry **node, const uint64_t *before, size_t number_count,
                       const struct slice *texts, size_t text_count, size_t stride, uint64_t last)
{
    enum { FEW = 32 };
    size_t count = number_count + text_count + 1, size = 0;
    struct lp_encoded few[FEW], *all = count <= FEW ? few : mem_alloc(count * sizeof *all);
    for (size_t i = 0; i < count; size += all[i++].size) {
        if (i < number_count || i == count - 1) {
            lp_encode_integer(&all[i], (int64_t)(i < number_count ? before[i] : last));
        } else {
            const struct slice *text = &texts[(i - number_count) * stride];
            lp_encode(&all[i], text->data, text->length);
        }
    }
    uint8_t *at = packed_splice(node, packed_end(*node), 0, size, packed_count(*node) + count);
    for (size_t i = 0; i < count; at += all[i++].size)
        lp_write(at, &all[i]);
    if (all != few)
        mem_free(all);
}

struct entry *node_new(struct stream_id id, const struct slice *fields, size_t count, size_t room)
{
    char raw[STREAM_ID_RAW_SIZE];
    struct entry *node = packed_new(stream_id_to_raw(id, raw), ENTRY_STREAM, room);
    append_run(&node, (uint64_t[]){0, 0, count / 2}, 3, fields, count / 2, 2, 0);
    return node;
}

/* Adds `change` to the head's count of live entries (`which` is 0) or deleted entries (1). */
static void add_to_count(struct entry **node, size_t which, int64_t change)
{
    uint8_t *lp = entry_payload(*node), *at = (uint8_t *)skip(lp + LP_HEADER_SIZE, which);
    struct lp_encoded sum;
    lp_encode_integer(&sum, lp_decode(at).integer + change);
    if (sum.size == lp_entry_size(at))
        lp_write(at, &sum);
    else
        packed_replace(node, (size_t)(at - lp), &sum);
}

static bool has_same_names(const struct entry *node, const struct slice *fields, size_t count)
{
    char digits[DECIMAL_SIZE];
    const uint8_t *at = skip(entry_payload(node) + LP_HEADER_SIZE, 2);
    bool same = take_number(&at) == count / 2;
    for (size_t i = 0; same && i < count; i += 2, at = skip(at, 1))
        same = slice_equal(packed_text(at, digits), fields[i]);
    return same;
}

void node_append(struct entry **node, struct stream_id id, const struct slice *fields, size_t count)
{
    struct stream_id base = node_id(*node);
    uint64_t numbers[] = {SAME_NAMES, id.ms - base.ms, id.seq - base.seq, count / 2};
    if (has_same_names(*node, fields, count)) {
        append_run(node, numbers, 3, fields + 1, count / 2, 2, count / 2 + 3);
    } else {
        numbers[0] = 0;
        append_run(node, numbers, 4, fields, count, 1, count + 4);
    }
    add_to_count(node, 0, 1);
}

void node_flag_deleted(const struct node_reader *reader)
{
    *(uint8_t *)reader->start |= DELETED;
}

void node_count_deleted(struct entry **node, size_t count)
{
    add_to_count(node, 0, -(int64_t)count);
    add_to_count(node, 1, (int64_t)count);
}

/* Checking */

struct checker {
    const uint8_t *at;
    bool valid;
};

static uint64_t check_number(struct checker *checker)
{
    checker->valid = checker->valid && *checker->at != LP_END && !lp_decode(checker->at).string;
    return checker->valid ? take_number(&checker->at) : 0;
}

static void check_skip(struct checker *checker, uint64_t count)
{
    for (; count > 0 && (checker->valid = checker->valid && *checker->at != LP_END); count--)
        checker->at = skip(checker->at, 1);
}

bool node_is_valid(const uint8_t *lp, size_t size)
{
    if (!listpack_validate(lp, size))
        return false;
    struct checker checker = {lp + LP_HEADER_SIZE, true};
    uint64_t counts[2]; /* Live and deleted. */
    counts[0] = check_number(&checker);
    counts[1] = check_number(&checker);
    uint64_t name_count = check_number(&checker);
    check_skip(&checker, name_count);
    checker.valid &= check_number(&checker) == 0;
    while (checker.valid && *checker.at != LP_END) {
        /* The flags must be encoded in a single byte, because node_flag_deleted() changes it in
         * place. */
        uint8_t flags = *checker.at;
        check_number(&checker);
        check_number(&checker);
        check_number(&checker);
        uint64_t count = flags & SAME_NAMES ? name_count : check_number(&checker);
        uint64_t elements = flags & SAME_NAMES ? count : 2 * count;
        check_skip(&checker, elements);
        uint64_t stated = check_number(&checker);
        checker.valid &= flags <= (DELETED | SAME_NAMES) && count > 0 && count <= size &&
                         stated == elements + (flags & SAME_NAMES ? 3 : 4);
        counts[flags & DELETED]--;
    }
    return checker.valid && counts[0] == 0 && counts[1] == 0;
}

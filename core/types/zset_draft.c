#include "core/types/zset_draft.h"

#include "core/base/mem.h"
#include "core/containers/tree.h"
#include "core/types/member.h"

#include <stdlib.h>

enum { LEAST_CAPACITY = 16 };

/* A member that is being sorted. */
struct row {
    double score;
    /* The *key*, which orders ties without their texts. See set_key(). */
    int64_t side;
    uint64_t next_bytes;
    struct entry *entry;
};

const struct read_fault *zset_draft_add(struct zset_draft *draft, struct slice member,
                                        double **score, bool *is_new)
{
    struct zset_lookup lookup;
    zset_look_up(*draft->zset, member, &lookup);
    *is_new = !lookup.exists;
    if (lookup.exists) {
        *score = &draft->scores[(size_t)lookup.score];
        return NULL;
    }
    if (draft->count == draft->capacity) {
        MEM_UNCOUNTED_IN_SCOPE();
        draft->capacity = MAX(2 * draft->capacity, LEAST_CAPACITY);
        draft->scores = mem_resize(draft->scores, draft->capacity * sizeof *draft->scores);
    }
    *score = &draft->scores[draft->count];
    /* Listpack limits of zero make the set large at once. */
    return zset_build(draft->zset, &lookup, (double)draft->count++,
                      &(struct map_limits){.cold = draft->cold});
}

/* Describes a text by where it first differs from `pivot`, and by its 8 bytes from there on. The
 * earlier it differs, the further it sorts from the pivot, whose own `side` is 0. Texts whose keys
 * differ are in the order of their keys. */
static void set_key(struct row *row, struct slice text, struct slice pivot)
{
    size_t shared = 0;
    while (shared < MIN(text.length, pivot.length) && text.data[shared] == pivot.data[shared])
        shared++;
    int order = slice_compare(text, pivot);
    row->side = ((order > 0) - (order < 0)) * (INT64_MAX - (int64_t)shared);
    for (size_t at = shared; at < shared + sizeof row->next_bytes; at++)
        row->next_bytes = row->next_bytes << 8 | (at < text.length ? (uint8_t)text.data[at] : 0u);
}

/* Sets the keys of tied rows against a random one of them, whose key is then like no other. */
static const struct read_fault *set_keys(struct cold *cold, struct row *rows, size_t count)
{
    struct slice pivot, text;
    struct entry *pivot_copy, *copy;
    const struct read_fault *fault =
        member_read(cold, rows[hash_random(count)].entry, &pivot, &pivot_copy);
    for (size_t i = 0; i < count && !fault; i++) {
        fault = member_read(cold, rows[i].entry, &text, &copy);
        set_key(&rows[i], text, pivot);
        mem_free(copy);
    }
    mem_free(pivot_copy);
    return fault;
}

static int compare_keys(const struct row *a, const struct row *b)
{
    if (a->score != b->score)
        return a->score < b->score ? -1 : 1;
    if (a->side != b->side)
        return a->side < b->side ? -1 : 1;
    return (a->next_bytes > b->next_bytes) - (a->next_bytes < b->next_bytes);
}

/* Rows with equal keys stay in the order of arrival, in which they are read in bulk. */
static int compare_rows(const void *one, const void *other)
{
    const struct row *a = one, *b = other;
    int order = compare_keys(a, b);
    return order ? order : member_score(a->entry) < member_score(b->entry) ? -1 : 1;
}

/* Sorts rows by their scores and keys, and then each run of equal ones by new keys. */
static const struct read_fault *sort(struct cold *cold, struct row *rows, size_t count)
{
    const struct read_fault *fault = NULL;
    qsort(rows, count, sizeof *rows, compare_rows);
    for (size_t first = 0, end = 0; first < count && !fault; first = end) {
        while (end < count && compare_keys(&rows[first], &rows[end]) == 0)
            end++;
        if (end - first > 1 && !(fault = set_keys(cold, rows + first, end - first)))
            fault = sort(cold, rows + first, end - first);
    }
    return fault;
}

static struct entry *entry_at(size_t rank, void *rows)
{
    return ((struct row *)rows)[rank].entry;
}

const struct read_fault *zset_draft_finish(struct zset_draft *draft)
{
    if (draft->count == 0)
        return NULL;
    struct tree_cursor cursor;
    struct row *rows = mem_alloc_uncounted(draft->count * sizeof *rows);
    const struct tree_slot *slot = tree_first(zset_order(*draft->zset), &cursor);
    for (size_t i = 0; slot; i++, slot = tree_step(&cursor, true))
        rows[i] = (struct row){draft->scores[i], .entry = slot->entry};
    const struct read_fault *fault = sort(draft->cold, rows, draft->count);
    if (!fault) {
        for (size_t i = 0; i < draft->count; i++)
            member_set_score(rows[i].entry, rows[i].score);
        zset_reorder(*draft->zset, entry_at, rows);
    }
    mem_free(rows);
    return fault;
}

size_t zset_draft_bytes_to_finish(const struct zset_draft *draft)
{
    return 2 * draft->count * sizeof(struct row); /* qsort() may copy the rows. */
}

void zset_draft_free(struct zset_draft *draft)
{
    mem_free(draft->scores);
}

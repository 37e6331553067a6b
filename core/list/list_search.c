#include "core/list/list_search.h"

#include "core/base/mem.h"
#include "core/containers/filter.h"
#include "core/list/compressor.h"
#include "core/list/needle.h"
#include "core/list/spiller.h"

/* A list gets no filters until a search has passed both NEAR_CHUNKS and NEAR_ELEMENTS. From then
 * on, searches build filters for all but the first BUSY_CHUNKS at their starting end, which pushes
 * and pops keep changing. */
enum { NEAR_CHUNKS = 16, NEAR_ELEMENTS = 4096, BUSY_CHUNKS = 2 };
enum { CACHE_LINE = 64, MOST_PREFETCHED_LINES = 64 };

/* The state of a search. It moves a chunk at a time, and reads only chunks that may hold the
 * value. */
struct sweep {
    struct needle needle;
    struct filter_key key;
    struct list_reader reader;
    struct rope *rope; /* NULL for a list that is one listpack. */
    bool forward, may_allocate;
    const struct read_fault *fault; /* Set if a block is unreadable, which ends the search. */
    /* The number of elements between the starting end and the current chunk. */
    size_t passed;
    size_t chunks_passed;
};

/* Moves to the chunk of the element that is `distance` from the starting end. */
static void sweep_seek(struct sweep *sweep, const struct entry *list, size_t distance)
{
    struct list_reader *reader = &sweep->reader;
    sweep->passed = 0;
    if (!sweep->rope) {
        reader->lp = entry_payload(list);
        reader->slot = NULL;
        return;
    }
    size_t within =
        rope_seek(sweep->rope, sweep->forward ? distance : sweep->rope->length - 1 - distance,
                  &reader->cursor);
    reader->slot = tree_slot(&reader->cursor);
    sweep->passed = distance - (sweep->forward ? within : reader->slot->weight - 1 - within);
}

static void sweep_begin(struct sweep *sweep, const struct entry *list,
                        const struct list_search *search)
{
    sweep->forward = search->from == LIST_HEAD;
    sweep->may_allocate = search->may_allocate;
    sweep->chunks_passed = 0;
    sweep->fault = NULL;
    sweep->rope = list->boxed ? entry_box(list) : NULL;
    sweep_seek(sweep, list, 0);
    const struct entry *first = sweep->rope ? sweep->reader.slot->entry : list;
    needle_init(&sweep->needle, search->value,
                block_is(first) ? NULL : entry_payload(first) + LP_HEADER_SIZE);
    sweep->key = list->boxed ? filter_key(sweep->needle.bytes, sweep->needle.size)
                             : (struct filter_key){{0}, {0}};
}

/* Prefetches a chunk of small elements all at once, to avoid one cache miss after another. */
static void prefetch_chunk(const struct tree_slot *slot)
{
    for (size_t line = 0; line < MIN(slot->weight, MOST_PREFETCHED_LINES); line++)
        mem_prefetch((const char *)slot->entry + line * CACHE_LINE);
}

static bool may_be_in_chunk(struct sweep *sweep, struct tree_slot *slot)
{
    if (block_is(slot->entry)) { /* The caller has already checked the block's filter. */
        sweep->fault =
            rope_fault(sweep->rope, slot->entry, block_read(slot->entry, &sweep->reader.lp));
        return !sweep->fault && needle_may_be_in(&sweep->needle, sweep->reader.lp);
    }
    if (sweep->chunks_passed > 0)
        prefetch_chunk(slot);
    const uint8_t *lp = sweep->reader.lp = entry_payload(slot->entry);
    if (sweep->may_allocate && sweep->chunks_passed >= NEAR_CHUNKS &&
        sweep->passed >= NEAR_ELEMENTS)
        sweep->rope->searched_deep = true;
    if (sweep->may_allocate && sweep->rope->searched_deep && sweep->chunks_passed >= BUSY_CHUNKS &&
        !slot->filter.tagged)
        slot->filter = filter_build(lp);
    return !filter_rules_out(slot->filter, &sweep->key) && needle_may_be_in(&sweep->needle, lp);
}

/* Skips the chunks that their filters rule out, without touching their memory. Returns the first
 * other slot, or NULL at the end of the list or at `depth`. */
static struct tree_slot *skip_filtered(struct sweep *sweep, struct tree_slot *slot, size_t depth)
{
    const struct filter_key key = sweep->key;
    size_t passed = sweep->passed, skipped = 0;
    for (bool forward = sweep->forward;
         slot && passed < depth && filter_rules_out(slot->filter, &key); skipped++) {
        passed += slot->weight;
        slot = tree_step(&sweep->reader.cursor, forward);
    }
    sweep->passed = passed;
    sweep->chunks_passed += skipped;
    return passed < depth ? slot : NULL;
}

/* Advances to the first chunk that may hold the value, which may be the current one. Returns false
 * if there is none within `depth` elements, or after a fault. */
static bool sweep_to_candidate(struct sweep *sweep, size_t depth)
{
    struct list_reader *reader = &sweep->reader;
    if (!sweep->rope)
        return needle_may_be_in(&sweep->needle, reader->lp);
    for (struct tree_slot *slot = reader->slot;
         !sweep->fault && (slot = skip_filtered(sweep, slot, depth));
         slot = tree_step(&reader->cursor, sweep->forward)) {
        if (may_be_in_chunk(sweep, slot)) {
            reader->slot = slot;
            return true;
        }
        sweep->passed += slot->weight;
        sweep->chunks_passed++;
    }
    return false;
}

static bool sweep_past_chunk(struct sweep *sweep)
{
    sweep->passed += lp_count(sweep->reader.lp);
    sweep->chunks_passed++;
    struct list_reader *reader = &sweep->reader;
    return reader->slot && (reader->slot = tree_step(&reader->cursor, sweep->forward));
}

/* Calls `found` for each match in the current chunk. Returns false if `found` has ended the
 * search. */
static bool find_in_chunk(const struct sweep *sweep, size_t length, size_t depth,
                          bool (*found)(size_t, void *), void *context)
{
    const uint8_t *lp = sweep->reader.lp;
    size_t distance = sweep->passed, end = MIN(depth, distance + lp_count(lp)), size;
    if (sweep->forward) {
        for (const uint8_t *at = lp + LP_HEADER_SIZE; distance < end; distance++, at += size) {
            size = lp_entry_size(at);
            if (needle_is(&sweep->needle, at, size) && !found(distance, context))
                return false;
        }
    } else {
        for (const uint8_t *at = lp + lp_size(lp) - 1; distance < end; distance++, at -= size) {
            size = lp_size_before(at);
            if (needle_is(&sweep->needle, at - size, size) &&
                !found(length - 1 - distance, context))
                return false;
        }
    }
    return true;
}

const struct read_fault *list_find(const struct entry *list, const struct list_search *search,
                                   size_t depth, bool (*found)(size_t index, void *context),
                                   void *context)
{
    struct sweep sweep;
    sweep_begin(&sweep, list, search);
    while (sweep_to_candidate(&sweep, depth) &&
           find_in_chunk(&sweep, list_length(list), depth, found, context) &&
           sweep_past_chunk(&sweep))
        continue;
    needle_free(&sweep.needle);
    return sweep.fault;
}

/* Returns the offset of the earliest of the last `most` matches in a listpack, or the offset of the
 * end byte if there is no match. */
static size_t offset_of_last_matches(const uint8_t *lp, const struct needle *needle, size_t most)
{
    size_t offset = lp_size(lp) - 1;
    for (size_t at = offset; at > LP_HEADER_SIZE && most > 0;) {
        size_t size = lp_size_before(lp + at);
        at -= size;
        if (needle_is(needle, lp + at, size)) {
            offset = at;
            most--;
        }
    }
    return offset;
}

/* Removes up to `most` matches from a chunk and returns their number. Takes one pass: each run of
 * kept entries moves down once, and one splice closes the gap. */
static size_t remove_from_chunk(struct entry **chunk, const struct sweep *sweep, size_t most)
{
    const struct needle *needle = &sweep->needle;
    uint8_t *lp = entry_payload(*chunk);
    size_t at = sweep->forward ? LP_HEADER_SIZE : offset_of_last_matches(lp, needle, most);
    size_t removed = 0, run = at;
    for (size_t size; removed < most && lp[at] != LP_END; at += size) {
        size = lp_entry_size(lp + at);
        if (!needle_is(needle, lp + at, size))
            continue;
        if (removed > 0 && at > run)
            memmove(lp + run - removed * size, lp + run, at - run);
        removed++;
        run = at + size;
    }
    size_t gap = removed * needle->size;
    if (removed > 0)
        packed_splice(chunk, run - gap, gap, 0, lp_count(lp) - removed);
    return removed;
}

/* Whether the current listpack has no match, although the filter and the scan did not rule it out.
 * Checking is far cheaper than needlessly turning a block into a chunk. */
static bool has_no_match(const struct sweep *sweep)
{
    const uint8_t *lp = sweep->reader.lp;
    return lp[offset_of_last_matches(lp, &sweep->needle, 1)] == LP_END;
}

static size_t start_of_chunk(const struct sweep *sweep)
{
    return sweep->forward ? sweep->passed
                          : sweep->rope->length - sweep->passed - sweep->reader.slot->weight;
}

/* Decompresses blocks that a removal may have brought to an end of the list. `start` and `length`
 * give the edited range. An end outside that range is skipped if the list may have spilled blocks,
 * or if its ends are meant to be compressed. */
static void decompress_ends(struct rope *rope, size_t start, size_t length)
{
    bool is_cheap = !rope->needs_fetches && !rope->member.compresses_ends;
    if (start == 0 || is_cheap)
        rope_decompress_end(rope, LIST_HEAD);
    if (start + length >= rope->length || is_cheap)
        rope_decompress_end(rope, LIST_TAIL);
}

/* Removes up to `most` matches by editing the rope directly. Returns their number. */
static size_t remove_in_place(const struct entry *list, struct sweep *sweep, size_t most,
                              const struct list_limits *limits)
{
    struct rope *rope = sweep->rope;
    size_t total = 0;
    while (sweep_to_candidate(sweep, SIZE_MAX)) {
        struct tree_slot *slot = sweep->reader.slot;
        size_t held = slot->weight, start = start_of_chunk(sweep);
        bool is_skipped = block_is(slot->entry) && has_no_match(sweep);
        if (!is_skipped && (sweep->fault = rope_decompress_for_edit(rope, &sweep->reader.cursor)))
            break;
        size_t removed = is_skipped ? 0 : remove_from_chunk(&slot->entry, sweep, most - total);
        if (removed == 0) {
            if (!sweep_past_chunk(sweep))
                break;
            continue;
        }
        size_t distance = sweep->passed + held - removed;
        rope_chunk_shrank(rope, &sweep->reader.cursor, start, removed * sweep->needle.size, limits);
        decompress_ends(rope, start, held - removed);
        rope->events |= ROPE_EDITED;
        compressor_handle_events(rope);
        total += removed;
        if (total == most || distance == rope->length)
            break;
        /* After a merge or compression this revisits some elements, but they contain no more
         * matches. */
        sweep_seek(sweep, list, distance);
    }
    return total;
}

/* A pending replacement of the chunk or block that holds `length` elements from `start` on. */
struct replacement {
    struct replacement *next;
    size_t start, length;
    struct entry *chunk; /* NULL if all of the elements are removed. */
};

/* Returns a copy of the current chunk without its matches, or NULL if nothing is left. Adds the
 * number of removed elements to *removed. A copy that is not at an end of the list is made cold. */
static struct entry *copy_without_matches(const struct sweep *sweep, size_t most, size_t *removed)
{
    const uint8_t *lp = sweep->reader.lp;
    struct entry *chunk = entry_new(slice_of(""), ENTRY_LIST, lp_size(lp));
    memcpy(entry_payload(chunk), lp, lp_size(lp));
    *removed += remove_from_chunk(&chunk, sweep, most - *removed);
    if (packed_count(chunk) == 0) {
        mem_free(chunk);
        return NULL;
    }
    packed_trim(&chunk, 16);
    bool is_at_end =
        sweep->passed == 0 || sweep->passed + sweep->reader.slot->weight == sweep->rope->length;
    return is_at_end ? chunk : spiller_make_cold(sweep->rope, chunk);
}

/* Removes up to `most` matches from a list that may have spilled blocks. Reading any of those can
 * fail, so this edits copies, and changes the list only after all reads have succeeded. Returns the
 * number removed, which is 0 after a fault, or LIST_NO_ROOM. */
static size_t remove_from_copies(struct sweep *sweep, size_t most, size_t most_memory)
{
    struct rope *rope = sweep->rope;
    struct replacement *replacements = NULL;
    size_t total = 0;
    bool has_room = true;
    while (total < most && has_room && sweep_to_candidate(sweep, SIZE_MAX)) {
        size_t start = start_of_chunk(sweep), held = sweep->reader.slot->weight;
        if (!has_no_match(sweep)) {
            struct replacement *replacement = mem_alloc(sizeof *replacement);
            *replacement = (struct replacement){replacements, start, held,
                                                copy_without_matches(sweep, most, &total)};
            replacements = replacement;
            has_room = most_memory == 0 || mem_counted() <= most_memory;
        }
        if (!sweep_past_chunk(sweep))
            break;
    }
    size_t length = rope->length;
    for (struct replacement *replacement; (replacement = replacements); mem_free(replacement)) {
        replacements = replacement->next;
        /* Replacements are applied in the reverse of the order in which they were found. After a
         * search from the tail, each one therefore shifts the indexes of those that remain. */
        if (has_room && !sweep->fault)
            rope_replace(rope, replacement->start - (sweep->forward ? 0 : length - rope->length),
                         replacement->length, replacement->chunk);
        else if (replacement->chunk)
            rope_free_chunk(replacement->chunk);
    }
    if (rope->length < length) {
        decompress_ends(rope, 0, rope->length);
        cold_offer_to_spill(&rope->member, rope->length);
        compressor_schedule(rope);
    }
    return sweep->fault ? 0 : has_room ? total : LIST_NO_ROOM;
}

const struct read_fault *list_remove(struct entry **list, const struct list_search *search,
                                     size_t most, const struct list_limits *limits, size_t *removed)
{
    struct sweep sweep;
    sweep_begin(&sweep, *list, search);
    if (sweep.rope && sweep.rope->needs_fetches && most > 1)
        *removed = remove_from_copies(&sweep, most, search->most_memory);
    else if (sweep.rope)
        *removed = remove_in_place(*list, &sweep, most, limits);
    else
        *removed = sweep_to_candidate(&sweep, SIZE_MAX) ? remove_from_chunk(list, &sweep, most) : 0;
    needle_free(&sweep.needle);
    if (*removed > 0)
        list_compact(list, limits);
    return sweep.fault;
}

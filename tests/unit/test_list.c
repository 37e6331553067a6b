#include "testing.h"

#include "core/list/compressor.h"
#include "core/list/list_search.h"
#include "core/list/needle.h"
#include "core/types/value.h"
#include "tests/simulation/shelf.h"

enum { MOST = 12000 };

static struct shelf shelf;

/* A list, and an array of the numbers that its elements were generated from. */
struct model {
    struct entry *list;
    struct list_limits limits;
    size_t ids[MOST + 1], length;
    size_t distinct, padding;
};

/* Returns the element for `id`, valid until the next call. Some elements are integers, some are
 * large, and one contains the encoding of another. */
static struct slice value_of(const struct model *model, size_t id)
{
    static char text[70100];
    size_t length = (size_t)sprintf(text,
                                    id % 5 == 0   ? "%zu"
                                    : id % 7 == 0 ? "%zu\x83v:1\x04"
                                                  : "v:%zu",
                                    id);
    size_t padding = id == 13                 ? 70000
                     : id == 17               ? 5000
                     : id % 5 == 0 || id == 1 ? 0
                                              : model->padding;
    memset(text + length, '.', padding);
    return (struct slice){text, length + padding};
}

static size_t check_node(const struct tree_node *node, size_t level, const struct rope *rope)
{
    size_t weight = 0;
    assert_in_range(node->used, 1, TREE_FANOUT);
    for (const struct tree_slot *slot = node->slots; slot < node->slots + node->used; slot++) {
        assert_int_equal(slot->weight, level ? check_node(slot->child, level - 1, rope)
                                             : rope_chunk_count(slot->entry));
        weight += slot->weight;
    }
    return weight;
}

/* Checks the list against the model. Returns the number of Bloom filters in the list. */
static size_t check(const struct model *model)
{
    size_t index = 0, bytes = 0, filters = 0;
    assert_int_equal(list_length(model->list), model->length);
    if (model->length == 0)
        return 0;
    struct list_reader reader;
    assert_null(list_read(model->list, 0, &reader));
    do {
        const uint8_t *lp = reader.lp;
        size_t size = lp_size(lp) - LP_EMPTY_SIZE;
        assert_true(lp_is_canonical(lp, lp_size(lp)));
        /* A chunk that was part of a compressed block may exceed the limits. */
        bool is_limited = !reader.slot || !model->limits.cold;
        assert_in_range(lp_count(lp), 1, is_limited ? model->limits.count : UINT16_MAX);
        assert_true(reader.slot
                        ? size <= model->limits.chunk_bytes || lp_count(lp) == 1 || !is_limited
                        : size <= model->limits.packed_bytes);
        char digits[DECIMAL_SIZE];
        for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
            assert_slice(packed_text(at, digits), value_of(model, model->ids[index++]));
        bytes += size;
        filters += reader.slot && reader.slot->filter.tagged;
        assert_true(!reader.slot || rope_chunk_count(reader.slot->entry) == lp_count(lp));
    } while (index < model->length && !list_read_on(&reader, true));
    assert_int_equal(index, model->length);
    if (model->list->boxed) {
        const struct rope *rope = entry_box(model->list);
        assert_int_equal(check_node(rope->chunks.root, rope->chunks.height - 1, rope),
                         model->length);
        assert_int_equal(rope->bytes, bytes);
    }
    return filters;
}

static void note_insertion(struct model *model, size_t index, size_t id)
{
    memmove(&model->ids[index + 1], &model->ids[index], (model->length++ - index) * sizeof id);
    model->ids[index] = id;
}

static void note_deletion(struct model *model, size_t index, size_t count)
{
    model->length -= count;
    memmove(&model->ids[index], &model->ids[index + count], (model->length - index) * sizeof index);
}

struct found {
    size_t indexes[MOST], count;
};

static bool collect(size_t index, void *context)
{
    struct found *found = context;
    found->indexes[found->count++] = index;
    return true;
}

/* Occasionally makes one of the next reads go to the fake spill file and fail. */
static void fail_soon(const struct model *model)
{
    struct cold *cold = model->limits.cold;
    if (!cold || !cold->spill_file || below(4))
        return;
    cold_cache_empty(cold);
    shelf.fails_in = 1 + below(3);
    shelf.garbles = below(2);
}

static void search(struct model *model, size_t id, bool removing)
{
    static struct found found;
    struct list_search terms = {value_of(model, id), below(2) ? LIST_HEAD : LIST_TAIL, true};
    size_t depth = removing || below(2) ? SIZE_MAX : below(model->length + 1), seen = 0;
    found.count = 0;
    while (list_find(model->list, &terms, depth, collect, &found))
        found.count = 0;
    for (size_t distance = 0; distance < MIN(depth, model->length); distance++) {
        size_t index = terms.from == LIST_HEAD ? distance : model->length - 1 - distance;
        if (model->ids[index] == id)
            assert_int_equal(found.indexes[seen++], index);
    }
    assert_int_equal(found.count, seen);
    if (!removing)
        return;
    size_t most = below(8) ? 1 + below(3) : SIZE_MAX;
    fail_soon(model);
    size_t removed;
    if (list_remove(&model->list, &terms, most, &model->limits, &removed))
        return;
    assert_int_equal(removed, MIN(most, seen));
    for (size_t i = 0; i < MIN(most, seen); i++)
        note_deletion(model, found.indexes[i] - (terms.from == LIST_HEAD ? i : 0), 1);
}

static void cross_off(struct slice element, void *context)
{
    struct slice *expected = context;
    assert_slice(element, *expected);
    expected->data = NULL;
}

static void step(struct model *model, size_t aim)
{
    size_t id = below(model->distinct), index = model->length ? below(model->length) : 0;
    size_t choice = below(model->length < aim ? 7 : 12) + (model->length < aim ? 0 : 2);
    char digits[DECIMAL_SIZE];
    fail_soon(model);
    if ((choice == 3 || choice == 4) && list_fetch(model->list, index))
        return;
    if (choice <= 3 || model->length == 0) {
        enum list_end end = below(2) ? LIST_HEAD : LIST_TAIL;
        index = choice == 3 ? index : end == LIST_HEAD ? 0 : model->length;
        if (choice == 3)
            list_insert(&model->list, index, value_of(model, id), &model->limits);
        else
            list_push(&model->list, end, value_of(model, id), &model->limits);
        note_insertion(model, index, id);
    } else if (choice == 4) {
        assert_slice(list_get_fetched(model->list, index, digits),
                     value_of(model, model->ids[index]));
        list_set(&model->list, index, value_of(model, id), &model->limits);
        model->ids[index] = id;
    } else if (choice <= 8) {
        struct slice element;
        if (!list_get(model->list, index, digits, &element))
            assert_slice(element, value_of(model, model->ids[index]));
        if (model->length < 500 || below(8) == 0)
            search(model, below(4) ? model->ids[index] : id, choice > 6);
    } else if (choice <= 10 && below(2)) {
        index = choice == 9 ? 0 : model->length - 1;
        struct slice expected = value_of(model, model->ids[index]);
        if (!list_pop(&model->list, choice == 9 ? LIST_HEAD : LIST_TAIL, cross_off, &expected,
                      &model->limits)) {
            assert_null(expected.data);
            note_deletion(model, index, 1);
        }
    } else {
        size_t count = below(100) ? 1 + below(3) : below(aim / 4 + 300);
        count = MIN(count, model->length - index);
        index = choice == 9 ? 0 : choice == 10 ? model->length - count : index;
        if (list_fetch_for_cut(model->list, index) ||
            list_fetch_for_cut(model->list, index + count))
            return;
        list_delete(&model->list, index, count, &model->limits);
        note_deletion(model, index, count);
    }
}

static void compress_by_chance(struct cold *cold)
{
    struct cold_settings settings = cold->settings;
    switch (below(40)) {
    case 0: shelf_squeeze(cold, below(4) ? mem_counted() - below(3000) : 0, settings.spills); break;
    case 1: cold_tick(cold, 1000, false); break;
    case 2: cold_set_loading(cold, below(3) == 0); break;
    case 3: cold->decompressed_bytes = below(2) ? SIZE_MAX / 2 : 0; break;
    case 4: cold->most_percent = below(4) ? 10000 : 60; break;
    case 5: settings.uncompressed_at_ends = 1 + below(3); break;
    case 6: shelf.is_full = below(4) == 0; break;
    case 7: settings.compresses = below(4) || !settings.spills; break;
    case 8: cold->deep_bytes = below(3) ? SIZE_MAX : below(2000); break;
    case 9: settings.memory_limit = below(2); break;
    case 10: settings.machine_memory = below(2) ? SIZE_MAX : 0; break;
    default: cold_work(cold);
    }
    cold_configure(cold, &settings);
}

/* Occasionally compresses the ends of the list too, as happens when many other lists have been used
 * more recently. */
static void compress_ends_by_chance(struct entry *list)
{
    if (!list->boxed || below(50))
        return;
    struct rope *rope = entry_box(list);
    rope->member.compresses_ends = true;
    compressor_finish(rope);
}

/* Grows a list to `peak` elements, edits it at that size, and drains it. Returns the largest number
 * of filters seen at once. */
static size_t exercise_with(struct cold *cold, int64_t setting, size_t peak, size_t distinct,
                            size_t padding)
{
    static struct model model;
    size_t before = mem_used(), filters = 0;
    model = (struct model){packed_new(slice_of("key"), ENTRY_LIST, 0), list_limits(setting),
                           .distinct = distinct, .padding = padding};
    model.limits.cold = cold;
    for (size_t i = 0; i < 4 * peak + 4000 || model.length > 1; i++) {
        step(&model, i < 4 * peak + 4000 ? peak : 0);
        shelf.fails_in = 0;
        if (cold) {
            cold_end_command(cold);
            compress_by_chance(cold);
            compress_ends_by_chance(model.list);
        }
        if (i % (peak / 20 + 1) == 0) {
            size_t now = check(&model);
            filters = MAX(filters, now);
        }
        if (i == 2 * peak) {
            struct entry *copy;
            assert_null(value_copy(NULL, model.list, slice_of("a longer name"), &copy));
            value_free(NULL, model.list);
            model.list = copy;
        }
    }
    check(&model);
    value_free(NULL, model.list);
    if (cold)
        cold_tick(cold, 1000, false);
    assert_int_equal(mem_used(), before);
    return filters;
}

static size_t exercise(int64_t setting, size_t peak, size_t distinct, size_t padding)
{
    return exercise_with(NULL, setting, peak, distinct, padding);
}

static void exercise_blocks(bool spilling)
{
    static const struct {
        int64_t setting;
        size_t block_bytes, peak, distinct, padding;
    } shapes[] = {{1, 20, 40, 12, 0},
                  {2, 60, 300, 12, 0},
                  {3, 400, 300, 30, 30},
                  {5, 300, 1500, 400, 0},
                  {-1, 6000, 2000, 2000, 100}};
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        struct cold *cold = cold_new();
        const struct cold_stats *stats = cold_stats(cold);
        cold->block_bytes = shapes[i].block_bytes;
        cold->settings.spills = spilling;
        if (spilling)
            shelf_attach(&shelf, cold);
        exercise_with(cold, shapes[i].setting, shapes[i].peak, shapes[i].distinct,
                      shapes[i].padding);
        assert_true(stats->blocks_decompressed > 100);
        assert_int_equal(stats->blocks + stats->compressed_bytes + stats->cache_bytes, 0);
        assert_true(!spilling || stats->failed_reads > 10);
        assert_int_equal(stats->spilled_bytes + shelf.used + cold->hot_list_bytes, 0);
        assert_true(cold_is_settled(cold));
        cold_free(cold);
    }
}

TEST(compressing_at_any_moment_changes_nothing)
{
    exercise_blocks(false);
}

TEST(nor_does_spilling_or_a_read_that_fails)
{
    exercise_blocks(true);
}

TEST(random_operations_agree_with_an_array)
{
    static const int64_t settings[] = {1, 2, 3, 128, -1, -2, -5};
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        exercise(settings[i], 6, 20, 0);
        exercise(settings[i], 300, 12, 30);
        exercise(settings[i], 5000, 400, 0);
    }
}

TEST(filters_never_hide_an_element)
{
    assert_true(exercise(3, 5000, 3000, 450) > 300);
    assert_true(exercise(40, 6000, 200, 40) > 30);
    assert_true(exercise(-2, 10000, 100000, 30) > 30);
}

static struct entry *list_of_ids(size_t count, const struct list_limits *limits)
{
    struct entry *list = packed_new(slice_of("key"), ENTRY_LIST, 0);
    char id[40];
    for (size_t i = 0; i < count; i++)
        list_push(&list, LIST_TAIL, (struct slice){id, (size_t)sprintf(id, "%036zx", i)}, limits);
    return list;
}

TEST(filters_cost_little_and_only_when_a_search_goes_deep)
{
    static struct found found;
    struct list_limits limits = list_limits(-2);
    struct entry *list = list_of_ids(100000, &limits);
    size_t plain = value_memory(list, 0);
    struct list_search absent = {slice_of("------------------------------------"), LIST_HEAD,
                                 false};
    assert_null(list_find(list, &absent, SIZE_MAX, collect, &found));
    absent.may_allocate = true;
    assert_null(list_find(list, &absent, 4000, collect, &found));
    assert_int_equal(value_memory(list, 0), plain);
    assert_null(list_find(list, &absent, SIZE_MAX, collect, &found));
    assert_in_range(value_memory(list, 0), plain + plain / 50, plain + plain / 25);

    struct filter_key key = filter_key((const uint8_t *)"absent", 6);
    size_t chunks = 0, ruled_out = 0;
    struct list_reader reader;
    for (size_t index = 0; index < list_length(list); index += reader.slot->weight, chunks++) {
        assert_null(list_read(list, index, &reader));
        ruled_out += filter_rules_out(reader.slot->filter, &key);
    }
    assert_true(ruled_out > chunks * 95 / 100);
    value_free(NULL, list);
}

TEST(all_of_the_middle_can_be_spilled_after_any_edits)
{
    struct cold *cold = cold_new();
    cold->block_bytes = 300;
    shelf_attach(&shelf, cold);
    struct list_limits limits = list_limits(3);
    limits.cold = cold;
    struct entry *list = list_of_ids(30000, &limits);
    for (int round = 0; round < 300; round++) {
        cold->settings.compresses = below(2);
        shelf_squeeze(cold, 0, true);
        size_t in_memory = 0;
        TREE_EACH (chunk, &((struct rope *)entry_box(list))->chunks, const struct entry)
            in_memory += block_is_spilled(chunk) ? 0 : rope_chunk_count(chunk);
        assert_in_range(in_memory, 2, 40);
        for (size_t left = 1 + below(5); left > 0; left--) {
            size_t index = below(list_length(list));
            assert_null(list_fetch(list, index));
            if (below(2))
                list_set(&list, index, slice_of("another"), &limits);
            else
                list_delete(&list, index, 1, &limits);
        }
    }
    value_free(NULL, list);
    cold_free(cold);
}

TEST(a_list_that_shrinks_is_compact_and_in_the_end_one_listpack)
{
    struct list_limits limits = list_limits(-2);
    struct entry *list = list_of_ids(50000, &limits);
    for (size_t index = 1; index <= 2500; index++)
        list_delete(&list, index, 19, &limits);
    assert_true(value_memory(list, 0) < (size_t)2500 * 38 * 3 / 2);
    list_delete(&list, 50, 2400, &limits);
    assert_false(list->boxed);
    value_free(NULL, list);
}

TEST(every_vector_path_agrees_with_the_walk)
{
    size_t present = 0, ruled_out = 0;
    for (int round = 0; round < 20000; round++) {
        struct listpack *pack = listpack_new(0);
        char text[80];
        size_t longest = 1 + below(round % 4 ? 6 : 70), length = 0;
        for (size_t left = 2 + below(60); left-- > 0;) {
            length = below(longest + 1);
            for (size_t i = 0; i < length; i++)
                text[i] = "a1\x81\x02"[below(4)];
            if (left > 0) /* The last string generated is the search value, and is not appended. */
                listpack_append(pack, listpack_string(text, length));
        }
        uint8_t *lp = tight_copy(listpack_bytes(pack), listpack_size(listpack_bytes(pack)));
        bool there =
            listpack_find(lp, LP_HEADER_SIZE, listpack_string(text, length), 0) != LISTPACK_NONE;
        struct needle needle;
        needle_init(&needle, (struct slice){text, length}, lp + LP_HEADER_SIZE);
        for (int path = (int)needle.path; path >= NEEDLE_PORTABLE; path--) {
            needle.path = (enum needle_path)path;
            bool maybe = needle_may_be_in(&needle, lp);
            assert_true(maybe || !there);
            ruled_out += !maybe && path == NEEDLE_PORTABLE;
        }
        present += there;
        needle_free(&needle);
        listpack_free(pack);
        free(lp);
    }
    assert_true(present > 5000);
    assert_true(ruled_out > 3000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_operations_agree_with_an_array),
        cmocka_unit_test(compressing_at_any_moment_changes_nothing),
        cmocka_unit_test(nor_does_spilling_or_a_read_that_fails),
        cmocka_unit_test(all_of_the_middle_can_be_spilled_after_any_edits),
        cmocka_unit_test(filters_never_hide_an_element),
        cmocka_unit_test(filters_cost_little_and_only_when_a_search_goes_deep),
        cmocka_unit_test(a_list_that_shrinks_is_compact_and_in_the_end_one_listpack),
        cmocka_unit_test(every_vector_path_agrees_with_the_walk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

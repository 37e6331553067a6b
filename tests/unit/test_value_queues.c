/* When values are compressed, and the order in which they are spilled. */
#include "tests/unit/testing.h"

#include "core/cold/held_table.h"
#include "core/cold/spill_order.h"
#include "core/containers/packed.h"
#include "core/types/text.h"
#include "core/types/value.h"
#include "core/types/zset.h"
#include "tests/simulation/shelf.h"

static struct cold *cold;
static struct held_table held;
static struct shelf shelf;
static size_t used_at_start;

static int set_up(void **state)
{
    (void)state;
    used_at_start = mem_used();
    cold = cold_new();
    shelf_attach(&shelf, cold);
    held = held_table_new(cold);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    map_release(&held, &(size_t){SIZE_MAX});
    cold_free(cold);
    return shelf.used != 0 || mem_used() != used_at_start;
}

static void limit_to(size_t bytes)
{
    cold_configure(
        cold, &(struct cold_settings){.compresses = true, .spills = true, .memory_limit = bytes});
}

static void pass_rounds(int count)
{
    while (count-- > 0) {
        cold_tick(cold, 1000, false);
        while (cold_work(cold))
            continue;
    }
}

static struct slice name_of(const size_t *number)
{
    return (struct slice){(const char *)number, sizeof *number};
}

static struct tag tag_of(size_t number)
{
    return tag_of_hash(hash_of(name_of(&number)));
}

static struct entry **find(size_t number)
{
    return table_find(&held.table, name_of(&number), tag_of(number).low);
}

/* Returns a text of which only the second half can be compressed. It is valid until the next call.
 */
static struct slice text_of(size_t size)
{
    static char bytes[1 << 20];
    for (size_t i = 0; i < size; i++)
        bytes[i] = (char)(i < size / 2 ? below(256) : 0);
    return (struct slice){bytes, size};
}

static void add(size_t number, size_t size)
{
    struct entry *entry = text_new(name_of(&number), text_of(size));
    table_add(&held.table, entry, tag_of(number).low);
    holder_note_write(&held.holder, entry, tag_of(number));
    cold_keep_up(cold);
}

static void drop(size_t number)
{
    cold_value_free(cold, held_table_take(&held, find(number), tag_of(number).low));
}

static void edit(size_t number)
{
    assert_null(holder_make_writable(&held.holder, find(number), tag_of(number)));
    holder_note_write(&held.holder, *find(number), tag_of(number));
    cold_keep_up(cold);
}

TEST(a_new_value_waits_a_whole_round_and_a_small_one_for_ever)
{
    add(1, 300);
    add(2, 30);
    pass_rounds(1);
    assert_false(value_is_cold(*find(1)));
    pass_rounds(1);
    assert_int_equal((*find(1))->state, VALUE_COMPRESSED);
    assert_int_equal((*find(2))->state, VALUE_PLAIN);
    assert_true(cold_is_settled(cold));
}

TEST(a_burst_is_compressed_as_it_arrives_oldest_first)
{
    enum { COUNT = 5000 };
    for (size_t number = 0; number < COUNT; number++)
        add(number, 300);
    size_t compressed = cold_stats(cold)->compressed_values;
    assert_in_range(compressed, COUNT - 2000, COUNT - 1000);
    for (size_t number = 0; number < COUNT; number++)
        assert_int_equal(value_is_cold(*find(number)), number < compressed);
}

TEST(a_value_stays_plain_while_it_is_used)
{
    add(1, 300);
    for (int round = 0; round < 10; round++) {
        pass_rounds(1);
        assert_false(value_is_cold(*find(1)));
        edit(1);
    }
    pass_rounds(4);
    assert_true(value_is_cold(*find(1)));
}

TEST(a_deleted_value_does_not_shorten_the_wait_of_its_successor)
{
    add(1, 300);
    pass_rounds(1);
    drop(1);
    add(1, 300);
    pass_rounds(1);
    assert_false(value_is_cold(*find(1)));
}

TEST(only_repeated_reads_make_a_value_plain)
{
    add(1, 300);
    for (int round = 0; round < 6; round++) {
        pass_rounds(2);
        holder_note_read(&held.holder, find(1), tag_of(1));
        assert_true(value_is_cold(*find(1)));
    }
    for (int reads = 0; reads < 3; reads++)
        holder_note_read(&held.holder, find(1), tag_of(1));
    assert_false(value_is_cold(*find(1)));
}

TEST(hot_values_keep_to_their_budget)
{
    enum { COUNT = 200, SIZE = 10000 };
    for (size_t number = 0; number < COUNT; number++)
        add(number, SIZE);
    pass_rounds(2);
    limit_to((size_t)COUNT * SIZE);
    for (size_t number = 0; number < COUNT; number++)
        edit(number);
    assert_in_range(COUNT - cold_stats(cold)->compressed_values, COUNT * 2 / 5, COUNT / 2);
    assert_true(value_is_cold(*find(0)));
    assert_false(value_is_cold(*find(COUNT - 1)));
}

static void expect_next(struct entry *entry, void *context)
{
    size_t *expected = context, number;
    memcpy(&number, entry_name(entry).data, sizeof number);
    if (entry->state == VALUE_SPILLED)
        assert_int_equal(number, (*expected)++);
}

TEST(values_are_spilled_and_saved_in_the_order_of_their_arrival)
{
    enum { FIRST = 2000, COUNT = 20000 };
    limit_to(mem_counted() + (4 << 20));
    for (size_t number = 0; number < COUNT; number++) {
        add(number, 300);
        if (number == 2 * FIRST) /* The order of the very first values is not recorded. */
            for (size_t early = 0; early < FIRST; early++)
                drop(early);
    }
    shelf_squeeze(cold, mem_counted() - (1 << 20), true);
    assert_in_range(cold_stats(cold)->spilled_values, 2000, COUNT / 2);
    size_t expected = FIRST;
    spill_order_each(cold, &held.table, expect_next, &expected);
    assert_int_equal(expected, FIRST + cold_stats(cold)->spilled_values);
}

TEST(every_value_is_found_for_spilling_whatever_came_and_went)
{
    enum { NAMES = 1500 };
    limit_to(2 << 20);
    for (size_t step = 1; step <= 40000; step++) {
        size_t number = below(NAMES);
        if (!find(number))
            add(number, 200);
        else if (below(2))
            edit(number);
        else
            drop(number);
        if (below(300) == 0)
            pass_rounds(1);
        assert_true(held.arrivals.count <= held.table.count);
        if (step % 5000 == 0) {
            shelf_squeeze(cold, 0, true);
            assert_int_equal(cold_stats(cold)->spilled_values, held.table.count);
        }
    }
}

TEST(a_value_that_does_not_fit_is_passed_over_and_tried_again)
{
    shelf.most_size = 100000;
    add(0, 400000);
    for (size_t number = 1; number < 500; number++) {
        add(number, 200);
        if (number % 100 == 99) {
            shelf_squeeze(cold, 0, true);
            assert_int_equal(cold_stats(cold)->spilled_values, number);
        }
    }
    shelf.most_size = 0;
    cold_tick(cold, 1000, false);
    shelf_squeeze(cold, 0, true);
    assert_int_equal((*find(0))->state, VALUE_SPILLED);
}

TEST(the_members_that_are_due_last_are_spilled_first)
{
    enum { COUNT = 4000 };
    const struct map_limits limits = {.cold = cold};
    struct entry *zset = packed_new(slice_of("retry"), ENTRY_ZSET, 0);
    for (size_t i = 0; i < COUNT; i++)
        assert_null(
            zset_set(&zset, text_of(400), (double)below(1000), &limits, &(struct zset_change){0}));
    pass_rounds(2);
    shelf_squeeze(cold, mem_counted() - (300 << 10), true);
    size_t spilled = cold_stats(cold)->spilled_values;
    assert_in_range(spilled, COUNT / 4, COUNT * 3 / 4);
    for (size_t rank = 0; rank < COUNT; rank++)
        assert_int_equal(zset_is_spilled(zset, rank), rank >= COUNT - spilled);
    value_free(cold, zset);
}

#define WITH_COLD(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_COLD(a_new_value_waits_a_whole_round_and_a_small_one_for_ever),
        WITH_COLD(a_burst_is_compressed_as_it_arrives_oldest_first),
        WITH_COLD(a_value_stays_plain_while_it_is_used),
        WITH_COLD(a_deleted_value_does_not_shorten_the_wait_of_its_successor),
        WITH_COLD(only_repeated_reads_make_a_value_plain),
        WITH_COLD(hot_values_keep_to_their_budget),
        WITH_COLD(values_are_spilled_and_saved_in_the_order_of_their_arrival),
        WITH_COLD(every_value_is_found_for_spilling_whatever_came_and_went),
        WITH_COLD(a_value_that_does_not_fit_is_passed_over_and_tried_again),
        WITH_COLD(the_members_that_are_due_last_are_spilled_first),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

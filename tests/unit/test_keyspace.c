#include "testing.h"

#include "core/base/glob.h"
#include "core/keyspace/db.h"
#include "core/rdb/crc64.h"
#include "core/types/text.h"
#include "core/types/value.h"
#include "core/types/zset.h"

enum { NAMES = 20000 };

/* Returns a name that is valid until the next call. Some names are too long for an entry's short
 * name encoding. */
static struct slice name_of(size_t id)
{
    static char text[300];
    return (struct slice){text, (size_t)sprintf(text, id % 50 ? "%zu" : "%-260zu", id)};
}

static size_t id_of(struct slice name)
{
    size_t id = 0;
    for (size_t i = 0; i < name.length && name.data[i] != ' '; i++)
        id = id * 10 + (size_t)(name.data[i] - '0');
    return id;
}

static void free_entry(struct entry *entry, void *unused)
{
    (void)unused;
    mem_free(entry);
}

static void put(struct table *table, bool *present, size_t id, bool wanted)
{
    struct slice name = name_of(id);
    struct entry **ref = table_find(table, name, hash_of(name));
    assert_int_equal(ref != NULL, present[id]);
    if (ref && !wanted)
        mem_free(table_take(table, ref, hash_of(name)));
    else if (!ref && wanted)
        table_add(table, text_new(name, name), hash_of(name));
    present[id] = wanted;
}

static void count_visit(struct entry *entry, void *visits)
{
    assert_slice(text_get(entry), entry_name(entry));
    ((int *)visits)[id_of(entry_name(entry))]++;
}

TEST(the_table_agrees_with_an_array_as_it_grows_and_shrinks)
{
    static bool present[NAMES];
    static int visits[NAMES];
    struct table table = {0};
    size_t before = mem_used();
    for (size_t phase = 0; phase < 6; phase++) {
        for (int step = 0; step < 80000; step++) {
            size_t buckets = table.buckets;
            put(&table, present, below(NAMES), below(100) < (phase % 2 ? 1u : 90u));
            assert_in_range(table.buckets + 1, buckets, buckets + 2);
        }
        assert_in_range(table.count, table.buckets * 3 - 3, table.buckets * 6);
        memset(visits, 0, sizeof visits);
        uint64_t cursor = 0;
        do
            cursor = table_scan(&table, cursor, count_visit, visits);
        while (cursor != 0);
        for (size_t id = 0; id < NAMES; id++)
            assert_int_equal(visits[id], present[id]);
    }
    for (int draw = 0; draw < 30000; draw++)
        count_visit(table_random(&table), visits);
    for (size_t id = 0; id < NAMES; id++)
        assert_int_equal(visits[id] > 1, present[id]);
    while (!table_release(&table, &(size_t){50}, free_entry, NULL))
        continue;
    assert_int_equal(mem_used(), before);
}

TEST(a_scan_meets_every_lasting_entry_through_any_resizing)
{
    enum { LASTING = 200 };
    for (int round = 0; round < 10; round++) {
        bool present[NAMES] = {0};
        int visits[NAMES] = {0};
        struct table table = {0};
        size_t size = 0;
        uint64_t cursor = 0;
        do {
            for (size_t aim = LASTING + below(below(4) ? 100 : 4000); size != aim;)
                size < aim ? put(&table, present, size++, true)
                           : put(&table, present, --size, false);
            cursor = table_scan(&table, cursor, count_visit, visits);
        } while (cursor != 0);
        for (size_t id = 0; id < LASTING; id++)
            assert_true(visits[id] > 0);
        table_release(&table, &(size_t){SIZE_MAX}, free_entry, NULL);
    }
}

TEST(keys_expire_in_order_of_expiry_time_in_bounded_steps)
{
    static int64_t deadlines[NAMES];
    struct keyspace keyspace;
    size_t before = mem_used();
    keyspace_init(&keyspace, 1);
    for (int step = 0; step < 60000; step++) {
        size_t id = below(NAMES);
        struct key key = db_find(keyspace.dbs, name_of(id), hash_of(name_of(id)), 0);
        if (!key.ref || below(4) == 0)
            db_put(&key, text_new(key.name, key.name));
        deadlines[id] = below(5) ? 1 + (int64_t)below(50) : ENTRY_NO_DEADLINE;
        db_set_deadline(&key, deadlines[id]);
        assert_slice(text_get(*key.ref), key.name);
    }
    for (int64_t now = 0; now < 55; now += 3) {
        for (bool more = true; more;) {
            size_t count = keyspace.dbs->keys.table.count;
            more = keyspace_expire_some(&keyspace, now, 10);
            assert_true(count - keyspace.dbs->keys.table.count <= 10);
        }
        size_t alive = 0;
        for (size_t id = 0; id < NAMES; id++)
            alive +=
                deadlines[id] == ENTRY_NO_DEADLINE || (deadlines[id] > 0 && deadlines[id] >= now);
        assert_int_equal(keyspace.dbs->keys.table.count, alive);
    }
    db_clear(keyspace.dbs);
    trash_empty(&keyspace.trash, 100);
    assert_int_equal(keyspace.trash.count, 1);
    keyspace_free(&keyspace);
    assert_int_equal(mem_used(), before);
}

static struct key key_in(struct db *db, size_t id)
{
    return db_find(db, name_of(id), hash_of(name_of(id)), 0);
}

TEST(a_busy_database_does_not_keep_the_others_from_expiring)
{
    struct keyspace keyspace;
    keyspace_init(&keyspace, 100);
    for (size_t id = 0; id < 5000; id++) {
        struct key key = key_in(&keyspace.dbs[id < 5 ? 99 - id * 20 : 0], id);
        db_put(&key, text_new(key.name, key.name));
        db_set_deadline(&key, 1);
    }
    for (int step = 0; step < 6; step++)
        assert_true(keyspace_expire_some(&keyspace, 2, 10));
    for (int db = 1; db < 100; db++)
        assert_int_equal(keyspace.dbs[db].keys.table.count, 0);
    keyspace_free(&keyspace);
}

TEST(a_large_string_stays_in_place_when_its_expiry_time_or_name_changes)
{
    static char text[1 << 20] = "large";
    struct slice value = {text, sizeof text};
    struct entry *entry = text_new(slice_of("a name"), value);
    const char *place = text_get(entry).data;
    for (size_t id = 1; id < 50; id++) {
        entry_set_deadline(&entry, id % 3 ? (int64_t)id : ENTRY_NO_DEADLINE);
        entry_rename(&entry, (struct slice){text, below(100)});
        assert_ptr_equal(text_get(entry).data, place);
    }
    assert_slice(text_get(entry), value);
    mem_free(entry);
}

struct order {
    const struct entry *zset;
    const double *scores;
    double last_score;
    size_t rank;
};

static void check_member(const struct map_item *item, void *context)
{
    struct order *order = context;
    double score = zset_score(item);
    assert_true(score == order->scores[id_of(item->name)]);
    assert_true(score >= order->last_score);
    struct zset_bound bound = {.score = score, .member = item->name};
    size_t rank;
    assert_null(zset_rank(order->zset, &bound, &rank));
    assert_int_equal(rank, order->rank++);
    order->last_score = score;
}

TEST(a_large_sorted_set_keeps_its_order)
{
    static double scores[NAMES]; /* 0 for a member that is absent. */
    size_t before = mem_used(), length = 0;
    struct entry *zset = packed_new(slice_of("z"), ENTRY_ZSET, 0);
    for (size_t step = 0; step < 200000; step++) {
        size_t id = below(NAMES);
        bool was_there = scores[id] != 0;
        scores[id] = below(100) < (step / 50000 % 2 ? 3u : 90u) ? 1 + (double)below(300) : 0;
        if (scores[id] != 0) {
            struct zset_change change;
            assert_null(
                zset_set(&zset, name_of(id), scores[id], &(struct map_limits){128, 999}, &change));
            assert_int_equal(change.is_new, !was_there);
        } else {
            assert_int_equal(zset_delete(&zset, name_of(id)), was_there);
        }
        length = length + (scores[id] != 0) - was_there;
        if (step % 20000 == 100) {
            assert_int_equal(map_length(zset), length);
            assert_null(zset_each(zset, 0, length, true, check_member,
                                  &(struct order){zset, scores, 0, 0}));
        }
    }
    value_free(NULL, zset);
    assert_int_equal(mem_used(), before);
}

TEST(a_pattern_of_many_stars_ends)
{
    static char text[5000];
    memset(text, 'a', sizeof text);
    struct slice as = {text, sizeof text};
    assert_false(glob_match(slice_of("*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b"), as));
    assert_true(glob_match(slice_of("*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*[a-b]"), as));
}

TEST(hashes_have_their_reference_values)
{
    assert_true(crc64(0, "123456789", 9) == 0xE9C6D914C4B8D9CA);
    /* From Python, whose hash of bytes is SipHash-1-3, with PYTHONHASHSEED=0. */
    assert_true(hash_of(slice_of("abc")) == 0xC03BC3A0042630F2);
    assert_true(hash_of(slice_of("job:00000000001")) == 0x1A7B54219757F53A);
    /* From "openssl mac" for SIPHASH, with 1 and 3 rounds and a key of zeroes. */
    char digest[HASH_DIGEST_SIZE];
    assert_memory_equal(hash_digest((uint64_t[]){0, 0}, slice_of("job:00000000001"), digest).data,
                        "\x73\x9A\x9D\xEB\x7C\x72\xE5\x27\x31\x49\x04\xEF\xC1\x76\x4E\x63",
                        sizeof digest);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_table_agrees_with_an_array_as_it_grows_and_shrinks),
        cmocka_unit_test(a_scan_meets_every_lasting_entry_through_any_resizing),
        cmocka_unit_test(keys_expire_in_order_of_expiry_time_in_bounded_steps),
        cmocka_unit_test(a_busy_database_does_not_keep_the_others_from_expiring),
        cmocka_unit_test(a_large_string_stays_in_place_when_its_expiry_time_or_name_changes),
        cmocka_unit_test(a_large_sorted_set_keeps_its_order),
        cmocka_unit_test(a_pattern_of_many_stars_ends),
        cmocka_unit_test(hashes_have_their_reference_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "testing.h"

#include "server/script/recycler.h"

enum { BLOCKS = 20000 };

/* Returns a recycler that is forced on, since it turns itself off under ASan. */
static struct recycler switched_on(void)
{
    struct recycler recycler;
    recycler_init(&recycler);
    recycler.is_on = true;
    return recycler;
}

TEST(blocks_keep_their_bytes_through_any_resizing)
{
    static struct {
        uint8_t *bytes;
        size_t size;
    } blocks[BLOCKS];
    struct recycler recycler = switched_on();
    size_t room = recycler.room;
    for (int step = 0; step < 10 * BLOCKS; step++) {
        size_t i = below(BLOCKS), size = below(3) ? below(600) : 0;
        uint8_t *bytes = recycler_resize(&recycler, blocks[i].bytes, blocks[i].size, size);
        for (size_t at = 0; at < MIN(size, blocks[i].size); at++)
            assert_true(bytes[at] == (uint8_t)i);
        assert_true((bytes != NULL) == (size > 0));
        blocks[i].bytes = bytes ? memset(bytes, (uint8_t)i, size) : NULL;
        blocks[i].size = size;
    }
    for (size_t i = 0; i < BLOCKS; i++)
        recycler_resize(&recycler, blocks[i].bytes, blocks[i].size, 0);
    assert_true(recycler.room < 16 * RECYCLER_BINS);
    recycler_drain(&recycler);
    assert_int_equal(recycler.room, room);
}

TEST(a_freed_block_is_used_again)
{
    struct recycler recycler = switched_on();
    void *block = recycler_resize(&recycler, NULL, 0, 30);
    recycler_resize(&recycler, block, 30, 0);
    assert_ptr_equal(recycler_resize(&recycler, NULL, 0, 40), block);
    free(block);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_keep_their_bytes_through_any_resizing),
        cmocka_unit_test(a_freed_block_is_used_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Which arguments of a request are keys, and what its command does with them. */
#include "testing.h"

#include "proto/buffer.h"
#include "proto/parser.h"
#include "server/commands/families.h"
#include "server/engine/table/request_keys.h"

static void describe(struct slice name, enum key_use use, void *text)
{
    static const char *const uses[] = {[KEY_READ] = "read",
                                       [KEY_WRITTEN] = "written",
                                       [KEY_READ_PATTERN] = "pattern",
                                       [KEY_CHANNEL] = "channel",
                                       [KEY_CHANNEL_PATTERN] = "channels"};
    buffer_printf(text, " %s:%.*s", uses[use], (int)name.length, name.data);
}

/* `wanted` is NULL for a request whose keys cannot be determined. */
static void check(const char *line, const char *wanted)
{
    struct command_table table = {0};
    struct buffer found = {0};
    struct parser *parser = parser_new();
    families_add(&table);
    COMMAND_TABLE_ADD(&table, eval);
    parser_feed(parser, line, strlen(line));
    parser_feed(parser, "\n", 1);
    const struct request *request =
        parser_peek(parser, &(struct parser_limits){SIZE_MAX}, &(size_t){0});
    bool is_sound = request_keys_each(command_for(&table, request), request, describe, &found);
    assert_int_equal(is_sound, wanted != NULL);
    if (wanted)
        assert_string_equal(found.length > 0 ? found.data + 1 : "", wanted);
    parser_free(parser);
    buffer_free(&found);
    command_table_free(&table);
}

TEST(keys_at_fixed_places)
{
    check("PING", "");
    check("LRANGE q 0 1", "read:q");
    check("BLPOP a b 0", "written:a written:b");
    check("MSET a 1 b 2", "written:a written:b");
    check("WATCH a b", "read:a read:b");
    check("XGROUP CREATE s g 0", "written:s");
}

TEST(a_store_only_reads_its_sources)
{
    check("SUNIONSTORE to a b", "written:to read:a read:b");
    check("ZINTERSTORE to 2 a b WEIGHTS 1 2", "written:to read:a read:b");
    check("ZRANGESTORE to a 0 1", "written:to read:a");
    check("BITOP AND to a b", "written:to read:a read:b");
    check("COPY a to", "read:a written:to");
}

TEST(keys_that_move)
{
    check("LMPOP 2 a b LEFT", "written:a written:b");
    check("EVAL text 1 a b", "written:a");
    check("EVAL_RO text 1 a b", "read:a");
    check("EVAL text 0", "");
    check("XREAD COUNT 1 STREAMS a b 0 0", "read:a read:b");
    check("XREADGROUP GROUP streams streams STREAMS a >", "written:a");
    check("SORT a BY w_* GET # GET store STORE old GET o_*->f STORE to",
          "read:a pattern:w_* pattern:o_*->f written:to");
    check("SORT_RO a BY nosort STORE to", "read:a");
}

TEST(channels)
{
    check("PUBLISH news text", "channel:news");
    check("SUBSCRIBE a b", "channel:a channel:b");
    check("PSUBSCRIBE a*", "channels:a*");
}

TEST(malformed_requests)
{
    check("LMPOP 0 a LEFT", NULL);
    check("LMPOP 3 a LEFT", NULL);
    check("EVAL text -1", NULL);
    check("XREAD STREAMS a b 0", NULL);
    check("XREAD COUNT 1 BLOCK 1", NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_at_fixed_places), cmocka_unit_test(a_store_only_reads_its_sources),
        cmocka_unit_test(keys_that_move),       cmocka_unit_test(channels),
        cmocka_unit_test(malformed_requests),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

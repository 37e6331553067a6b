/* Fuzzes ACL rules, separated by spaces. Applying a user's description as rules must create an
 * equivalent user. */
#include "fuzz.h"

#include "server/commands/families.h"
#include "server/engine/users/rights.h"

/* Creates a user from the rules. With `must_work`, asserts that every rule is valid. */
static struct user *make_user(struct slice rules, const struct user_context *context,
                              bool must_work)
{
    struct user *user = user_new(slice_of("u"), context);
    for (const char *at = rules.data, *end = at + rules.length, *space; at < end; at = space + 1) {
        space = memchr(at, ' ', (size_t)(end - at));
        space = space ? space : end - 1;
        size_t length = (size_t)(space - at) + (*space != ' ');
        const char *problem = user_apply(user, (struct slice){at, length}, context);
        assert(!problem || !must_work);
    }
    struct user *copy = user_copy(user, context);
    user_free(user);
    return copy;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct command_table table;
    if (table.count == 0)
        families_add(&table);
    struct user_context context = {&table};
    struct buffer text = {0};
    struct user *user = make_user((struct slice){(const char *)data, size}, &context, false);
    user_describe(user, &text);
    struct user *twin = make_user((struct slice){text.data, text.length}, &context, true);

    static const struct request_arg argv[] = {{"", 0}, {"0", 1}, {"a", 1}, {"1", 1}, {"b", 1}};
    const struct request request = {COUNT_OF(argv), argv};
    for (const struct command *command = table.commands; command < table.commands + table.count;
         command++)
        assert(!command_arity_ok(command, request.argc) ||
               rights_check(user, &table, command, &request).reason ==
                   rights_check(twin, &table, command, &request).reason);
    assert(user->is_on == twin->is_on);
    assert(user->passwords.length == twin->passwords.length);
    user_free(user);
    user_free(twin);
    buffer_free(&text);
    return 0;
}

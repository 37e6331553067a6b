#include "server/engine/users/rights.h"

#include "core/base/glob.h"
#include "server/engine/table/key_flags.h"
#include "server/engine/table/request_keys.h"

/* Returns whether a single pattern both matches `name` and grants all of `rights`. With
 * `literally`, the pattern must equal `name` instead of matching it as a glob. */
static bool allow(const struct patterns *patterns, struct slice name, unsigned rights,
                  bool literally)
{
    for (size_t i = 0; i < patterns->count; i++) {
        struct slice text = slice_of(patterns->items[i].text);
        if ((patterns->items[i].rights & rights) == rights &&
            (literally ? slice_equal(text, name) : glob_match(text, name)))
            return true;
    }
    return patterns->allow_all;
}

bool rights_allow_channel(const struct user *user, struct slice name, bool is_pattern)
{
    return allow(&user->channels, name, 0, is_pattern);
}

bool rights_allow_reading_all(const struct user *user)
{
    return allow(&user->keys, slice_of("*"), MAY_READ, true);
}

struct check {
    const struct user *user;
    struct key_flags flags;
    size_t keys_seen;
    struct denial denial;
};

static unsigned rights_needed(unsigned flags)
{
    return (flags & KEY_ACCESS ? MAY_READ : 0u) |
           (flags & (KEY_UPDATE | KEY_INSERT | KEY_DELETE) ? MAY_WRITE : 0u);
}

/* Checks one key or channel. The BY and GET patterns of SORT are left to its handler, since Redis
 * reports their errors in the order of the options. */
static void check_name(struct slice name, enum key_use use, void *context)
{
    struct check *check = context;
    if (check->denial.reason || use == KEY_READ_PATTERN)
        return;
    if (use == KEY_CHANNEL || use == KEY_CHANNEL_PATTERN) {
        if (!rights_allow_channel(check->user, name, use == KEY_CHANNEL_PATTERN))
            check->denial = (struct denial){DENIED_CHANNEL, name};
        return;
    }
    unsigned flags = check->keys_seen++ == 0 ? check->flags.first : check->flags.others;
    if (!allow(&check->user->keys, name, rights_needed(flags), false))
        check->denial = (struct denial){DENIED_KEY, name};
}

struct denial rights_check(const struct user *user, const struct command_table *table,
                           const struct command *command, const struct request *request)
{
    if (user->is_unrestricted || command->row->flags & CMD_NO_AUTH)
        return (struct denial){0};
    if (!command_rules_allow(&user->commands, table, command, request))
        return (struct denial){DENIED_COMMAND, slice_of(command->row->name)};
    if (user->keys.allow_all && user->channels.allow_all)
        return (struct denial){0};
    struct check check = {user, command_key_flags(command, request)};
    /* As in Redis, leave a wrong `numkeys` for the handler to report. It then touches no key. */
    bool has_wrong_count =
        !request_keys_each(command, request, check_name, &check) && command->row->keys.counted_at;
    return has_wrong_count ? (struct denial){0} : check.denial;
}

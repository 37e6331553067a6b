#include "server/engine/table/category.h"

#include "server/engine/table/row.h"

static unsigned of_family(const struct command_family *family)
{
    static const struct {
        const char *group;
        enum category category;
    } families[] = {
        {"generic", CATEGORY_KEYSPACE},
        {"set", CATEGORY_SET},
        {"sorted-set", CATEGORY_SORTED_SET},
        {"list", CATEGORY_LIST},
        {"hash", CATEGORY_HASH},
        {"string", CATEGORY_STRING},
        {"bitmap", CATEGORY_BITMAP},
        {"stream", CATEGORY_STREAM},
        {"connection", CATEGORY_CONNECTION},
        {"transactions", CATEGORY_TRANSACTION},
        {"scripting", CATEGORY_SCRIPTING},
    };
    for (size_t i = 0; !family->categories && i < COUNT_OF(families); i++)
        if (strcmp(family->group, families[i].group) == 0)
            return families[i].category;
    return family->categories;
}

static unsigned of_flags(unsigned flags)
{
    unsigned categories = flags & CMD_FAST ? CATEGORY_FAST : CATEGORY_SLOW;
    if (flags & CMD_WRITE)
        categories |= CATEGORY_WRITE;
    if (flags & CMD_READ && !(flags & CMD_SCRIPT))
        categories |= CATEGORY_READ;
    if (flags & CMD_ADMIN)
        categories |= CATEGORY_ADMIN | CATEGORY_DANGEROUS;
    if (flags & CMD_PUBSUB)
        categories |= CATEGORY_PUBSUB;
    if (flags & CMD_BLOCKING)
        categories |= CATEGORY_BLOCKING;
    return categories;
}

/* A command that only groups subcommands does not get its family's category; the subcommands do. */
unsigned category_set_of(const struct command_row *row, const struct command_family *family)
{
    unsigned own = row->categories ? row->categories : row->run ? of_family(family) : 0;
    return own | of_flags(row->flags);
}

const char *category_name(int bit)
{
    static const char *const names[CATEGORY_COUNT] = {
        "@keyspace",   "@read",        "@write",    "@set",         "@sortedset", "@list",
        "@hash",       "@string",      "@bitmap",   "@hyperloglog", "@geo",       "@stream",
        "@pubsub",     "@admin",       "@fast",     "@slow",        "@blocking",  "@dangerous",
        "@connection", "@transaction", "@scripting"};
    return names[bit];
}

unsigned category_find(struct slice name)
{
    for (int bit = 0; bit < CATEGORY_COUNT; bit++)
        if (slice_is(name, category_name(bit) + 1))
            return 1u << bit;
    return 0;
}

#include "server/tools/survey/search.h"

#include "core/base/glob.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/walks.h"

#include <jansson.h>

enum { LISTS_PER_DOUBLING = 5000 };

/* For each library's name, the set of keys that were found for it. */
static json_t *keys_for(json_t *found, const struct library *library)
{
    if (!json_object_get(found, library->name))
        json_object_set_new(found, library->name, json_object());
    return json_object_get(found, library->name);
}

static bool matches(const char *pattern, struct slice key)
{
    return pattern && glob_match(slice_of(pattern), key);
}

/* The walk comes first, so that its questions lead back to the whole search. */
struct search {
    struct walk walk;
    json_t *found;
    bool skips_short_lists;
};

static void keep(const struct search *search, const struct library *library, struct slice key)
{
    json_object_setn_new_nocheck(keys_for(search->found, library), key.data, key.length,
                                 json_true());
}

static void take_length(struct database *database, const struct question *question,
                        const struct answer *answer)
{
    (void)database;
    const struct search *search = question->detail;
    size_t doublings =
        json_object_size(keys_for(search->found, &library_list)) / LISTS_PER_DOUBLING;
    if (answer_integer(answer) >> MIN(doublings, 62) > 0)
        keep(search, &library_list, question->key);
}

static void take_type(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    const struct search *search = question->detail;
    struct slice key = question->key;
    if (search->skips_short_lists && slice_is(remote_text(answer), "list")) {
        database_ask(database, (struct question){take_length, .key = key, .detail = search},
                     "LLEN %%");
        return;
    }
    for (const struct library *const *at = libraries; *at; at++) {
        const struct sought_keys *sought = &(*at)->sought;
        if (sought->type && slice_is(remote_text(answer), sought->type) &&
            matches(sought->pattern, key))
            keep(search, *at, key);
    }
}

static void visit_key(struct database *database, const struct question *question, struct slice key)
{
    for (const struct library *const *at = libraries; *at; at++)
        if (matches((*at)->job_keys, key))
            return;
    database_ask(database, (struct question){take_type, .key = key, .detail = question->detail},
                 "TYPE %%");
}

void search_keys(struct database *database, bool skips_short_lists)
{
    struct search search = {{visit_key}, buffer_check_allocation(json_object()), skips_short_lists};
    walk_keys(database, &search.walk);
    database_settle(database, 0);
    for (const struct library *const *at = libraries; *at; at++) {
        json_t *keys = keys_for(search.found, *at);
        for (void *key = json_object_iter(keys); key; key = json_object_iter_next(keys, key)) {
            (*at)->sought.visit(
                database, (struct slice){json_object_iter_key(key), json_object_iter_key_len(key)});
            database_settle(database, MOST_OPEN_QUESTIONS);
        }
        database_settle(database, 0);
    }
    json_decref(search.found);
}

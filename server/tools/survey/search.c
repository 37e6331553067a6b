#include "server/tools/survey/search.h"

#include "core/base/glob.h"
#include "server/base/texts.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/walks.h"

enum { LISTS_PER_DOUBLING = 5000 };

static bool matches(const char *pattern, struct slice key)
{
    return pattern && glob_match(slice_of(pattern), key);
}

/* The walk comes first, so that its questions lead back to the whole search. */
struct search {
    struct walk walk;
    /* The keys for each of `libraries`. SCAN may give one twice, which does no harm. */
    struct texts *found;
    bool skips_short_lists;
};

/* question->number is library_list's index in `libraries`. */
static void take_length(struct database *database, const struct question *question,
                        const struct answer *answer)
{
    (void)database;
    struct texts *lists = &((const struct search *)question->detail)->found[question->number];
    if (answer_integer(answer) >> MIN(lists->count / LISTS_PER_DOUBLING, 62) > 0)
        texts_add(question->key, lists);
}

static void take_type(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    const struct search *search = question->detail;
    struct slice key = question->key;
    for (int i = 0; libraries[i]; i++) {
        const struct sought_keys *sought = &libraries[i]->sought;
        if (!sought->type || !slice_is(remote_text(answer), sought->type) ||
            !matches(sought->pattern, key))
            continue;
        if (search->skips_short_lists && libraries[i] == &library_list)
            database_ask(database,
                         (struct question){take_length, .key = key, .detail = search, .number = i},
                         "LLEN %%");
        else
            texts_add(key, &search->found[i]);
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
    struct texts found[LIBRARY_COUNT] = {0};
    struct search search = {{visit_key}, found, skips_short_lists};
    walk_keys(database, &search.walk);
    database_settle(database, 0);
    for (int i = 0; libraries[i]; i++) {
        for (size_t at = 0; at < found[i].count; at++) {
            libraries[i]->sought.visit(database, texts_at(&found[i], at));
            database_settle(database, MOST_OPEN_QUESTIONS);
        }
        database_settle(database, 0);
        texts_free(&found[i]);
    }
}

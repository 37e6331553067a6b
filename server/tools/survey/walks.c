#include "server/tools/survey/walks.h"

#include <inttypes.h>

enum {
    SCAN_COUNT = 500,
    MOST_MEMBERS = 10000, /* As many as Sidekiq keeps in its dead set. */
    MOST_BYTES = 16 << 20,
    FIRST_PAGE = 4,
    LARGEST_PAGE = 100,
    PAGE_BYTES = 64 << 10,
};

/* The `number` of a question for a scan. */
enum { OVER_MEMBERS, OVER_KEYS };

static answer_handler take_scan;

static void ask_scan(struct database *database, struct question question, const char *cursor)
{
    question.handle = take_scan;
    if (question.number == OVER_KEYS)
        database_ask(database, question, "SCAN %s COUNT %d", cursor, SCAN_COUNT);
    else
        database_ask(database, question, "SSCAN %% %s COUNT %d", cursor, SCAN_COUNT);
}

static void take_scan(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    const struct walk *walk = question->detail;
    const struct answer *items = answer_at(answer, 1);
    for (size_t i = 0; i < answer_count(items); i++)
        walk->visit(database, question, remote_text(answer_at(items, i)));
    struct slice cursor = remote_text(answer_at(answer, 0));
    if (cursor.length == 0 || cursor.length > 20 ||
        strspn(cursor.data, "0123456789") != cursor.length)
        database_give_up(database, question);
    else if (!slice_is(cursor, "0"))
        ask_scan(database, *question, cursor.data);
}

void walk_keys(struct database *database, const struct walk *walk)
{
    ask_scan(database, (struct question){.detail = walk, .number = OVER_KEYS}, "0");
}

void walk_set(struct database *database, struct question about, const struct walk *walk)
{
    about.detail = walk;
    about.number = OVER_MEMBERS;
    ask_scan(database, about, "0");
}

static answer_handler take_page;

/* In the questions for pages, `number` is the next rank and `total` the bytes read so far. */
static void ask_page(struct database *database, struct question question, int64_t size)
{
    question.handle = take_page;
    database_ask(database, question, "ZRANGE %% %" PRId64 " %" PRId64, question.number,
                 question.number + size - 1);
}

static void take_page(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    const struct walk *walk = question->detail;
    int64_t count = (int64_t)answer_count(answer), bytes = 0;
    if (count == 0)
        return;
    for (size_t i = 0; i < answer_count(answer); i++) {
        struct slice member = remote_text(answer_at(answer, i));
        walk->visit(database, question, member);
        bytes += (int64_t)member.length + 1;
    }
    struct question next = *question;
    next.number += count;
    next.total += bytes;
    int64_t fitting = PAGE_BYTES * count / MAX(bytes, 1);
    if (next.total > MOST_BYTES)
        database_give_up(database, question);
    else
        ask_page(database, next, MAX(MIN(fitting, LARGEST_PAGE), 1));
}

static void take_size(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    int64_t size = answer_integer(answer);
    if (size <= question->number)
        return;
    if (size - question->number > MOST_MEMBERS)
        database_give_up(database, question);
    else
        ask_page(database, *question, FIRST_PAGE);
}

void walk_sorted_set(struct database *database, struct question about, const struct walk *walk)
{
    about.handle = take_size;
    about.detail = walk;
    about.number = MAX(MIN(about.number, INT64_MAX / 2), 0);
    about.total = 0;
    database_ask(database, about, "ZCARD %%");
}

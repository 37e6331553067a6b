#include "server/tools/preflight/large_key.h"

#include "core/base/number.h"

#include <stdio.h>

enum { PAGE_BYTES = 64 << 10, MOST_PAGE_ITEMS = 500, CURSOR_SIZE = 48 };
enum { BYTES_PER_PENDING_ENTRY = 110 }; /* Measured on a stream with 60,000 pending entries. */

/* The key in the local engine that the pages are written to. */
static const char copy_name[] = "\1the sample of a large key";

/* The progress of sampling one key. An item is a byte of a string, or an element, member, field or
 * entry of a collection. */
struct reading {
    struct remote *remote;
    struct scales *scales;
    struct slice name;
    double length; /* The number of items in the key. */
    double stride; /* From the start of one page to that of the next, in items. */
    int64_t page;  /* The number of items in a page. */
    size_t pages_read;
    double items_read;
    char cursor[CURSOR_SIZE]; /* The cursor for SSCAN or HSCAN, or the start ID for XRANGE. */
    bool has_ended;
};

/* How to sample one type. `measure` and `read` are templates for remote_ask() that get the key's
 * length and one page. `write` is the command that adds a page to the local copy. */
struct form {
    const char *type, *measure, *read, *write;
    void (*read_page)(struct reading *reading, const struct form *form);
};

static struct texts begin_write(const struct form *form)
{
    struct texts words = {0};
    texts_add(slice_of(form->write), &words);
    texts_add(slice_of(copy_name), &words);
    return words;
}

static void add_all(struct texts *words, const struct answer *array)
{
    for (size_t i = 0; i < answer_count(array); i++)
        texts_add(remote_text(answer_at(array, i)), words);
}

static void finish_write(struct reading *reading, struct texts *words, size_t items)
{
    if (scales_run(reading->scales, words))
        reading->items_read += (double)items;
}

/* Requests the next page by index. The pages are spread evenly over the key. */
static struct answer *ask_for_range(struct reading *reading, const struct form *form)
{
    char digits[2][DECIMAL_SIZE];
    int64_t first = (int64_t)((double)reading->pages_read * reading->stride);
    reading->has_ended = (double)first + reading->stride >= reading->length;
    return remote_ask(
        reading->remote, form->read,
        (struct slice[]){reading->name, number_format_integer(first, digits[0]),
                         number_format_integer(first + reading->page - 1, digits[1])});
}

static struct answer *ask_from_cursor(struct reading *reading, const struct form *form)
{
    char digits[DECIMAL_SIZE];
    return remote_ask(reading->remote, form->read,
                      (struct slice[]){reading->name, slice_of(reading->cursor),
                                       number_format_integer(reading->page, digits)});
}

static void read_bytes(struct reading *reading, const struct form *form)
{
    struct answer *answer = ask_for_range(reading, form);
    struct texts words = begin_write(form);
    texts_add(remote_text(answer), &words);
    finish_write(reading, &words, remote_text(answer).length);
    answer_free(answer);
}

static void read_elements(struct reading *reading, const struct form *form)
{
    struct answer *answer = ask_for_range(reading, form);
    struct texts words = begin_write(form);
    add_all(&words, answer);
    finish_write(reading, &words, answer_count(answer));
    answer_free(answer);
}

static void read_scored(struct reading *reading, const struct form *form)
{
    struct answer *answer = ask_for_range(reading, form);
    struct texts words = begin_write(form);
    for (size_t i = 0; i < answer_count(answer); i++)
        texts_add(remote_text(answer_at(answer, i ^ 1)), &words); /* ZADD takes the score first. */
    finish_write(reading, &words, answer_count(answer) / 2);
    answer_free(answer);
}

static void scan_page(struct reading *reading, const struct form *form, size_t words_per_item)
{
    struct answer *answer = ask_from_cursor(reading, form);
    struct texts words = begin_write(form);
    add_all(&words, answer_at(answer, 1));
    finish_write(reading, &words, answer_count(answer_at(answer, 1)) / words_per_item);
    snprintf(reading->cursor, CURSOR_SIZE, "%s", remote_text(answer_at(answer, 0)).data);
    reading->has_ended = !*reading->cursor || strcmp(reading->cursor, "0") == 0;
    answer_free(answer);
}

static void read_members(struct reading *reading, const struct form *form)
{
    scan_page(reading, form, 1);
}

static void read_fields(struct reading *reading, const struct form *form)
{
    scan_page(reading, form, 2);
}

static void read_entries(struct reading *reading, const struct form *form)
{
    struct answer *answer = ask_from_cursor(reading, form);
    for (size_t i = 0; i < answer_count(answer); i++) {
        struct slice id = remote_text(answer_at(answer_at(answer, i), 0));
        struct texts words = begin_write(form);
        texts_add(id, &words);
        add_all(&words, answer_at(answer_at(answer, i), 1));
        finish_write(reading, &words, 1);
        snprintf(reading->cursor, CURSOR_SIZE, "(%s", id.data);
    }
    reading->has_ended = answer_count(answer) < (size_t)reading->page;
    answer_free(answer);
}

static const struct form forms[] = {
    {"string", "STRLEN %", "GETRANGE % % %", "APPEND", read_bytes},
    {"list", "LLEN %", "LRANGE % % %", "RPUSH", read_elements},
    {"zset", "ZCARD %", "ZRANGE % % % WITHSCORES", "ZADD", read_scored},
    {"set", "SCARD %", "SSCAN % % COUNT %", "SADD", read_members},
    {"hash", "HLEN %", "HSCAN % % COUNT %", "HSET", read_fields},
    {"stream", "XLEN %", "XRANGE % % + COUNT %", "XADD", read_entries},
};

static const struct form *form_of(struct slice type)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        if (slice_is(type, forms[i].type))
            return &forms[i];
    return NULL;
}

bool large_key_knows_type(struct slice type)
{
    return form_of(type) != NULL;
}

/* Copies pages until `until` have been read in total or the key ends. Returns the local engine's
 * memory use afterwards. */
static double read_pages(struct reading *reading, const struct form *form, size_t until)
{
    for (; reading->pages_read < until && !reading->has_ended; reading->pages_read++)
        form->read_page(reading, form);
    return (double)scales_memory_used(reading->scales);
}

static double pending_entries(struct remote *remote, struct slice stream)
{
    struct answer *groups = remote_ask(remote, "XINFO GROUPS %", &stream);
    double count = 0;
    for (size_t i = 0; i < answer_count(groups); i++) {
        const struct answer *fields = answer_at(groups, i);
        for (size_t at = 0; at < answer_count(fields); at += 2)
            if (slice_is(remote_text(answer_at(fields, at)), "pending"))
                count += (double)answer_integer(answer_at(fields, at + 1));
    }
    answer_free(groups);
    return count;
}

/* A value has fixed costs, such as the uncompressed ends of a list, which the first half of the
 * sample absorbs. So each unread item is assumed to cost the average of the items in the second
 * half. */
double large_key_estimate(struct remote *remote, struct scales *scales, struct large_key key,
                          double most_read)
{
    const struct form *form = form_of(key.type);
    struct answer *answer = remote_ask(remote, form->measure, &key.name);
    struct reading reading = {remote, scales, key.name, (double)answer_integer(answer),
                              .cursor = "0"};
    answer_free(answer);
    if (reading.length <= 0)
        return -1;
    double item_bytes = key.bytes / reading.length;
    double most_items = form->read_page == read_bytes ? PAGE_BYTES : MOST_PAGE_ITEMS;
    reading.page = (int64_t)MAX(MIN(PAGE_BYTES / item_bytes, most_items), 1);
    size_t pages = 2 + (size_t)(most_read / MAX(item_bytes, 1) / (double)reading.page);
    reading.stride = MAX(reading.length / (double)pages, (double)reading.page);

    double before = (double)scales_memory_used(scales);
    double halfway = read_pages(&reading, form, pages / 2), first_items = reading.items_read;
    double after = read_pages(&reading, form, pages),
           later_items = reading.items_read - first_items;
    struct texts words = begin_write(&(struct form){.write = "DEL"});
    scales_run(scales, &words);
    if (reading.items_read == 0)
        return -1;
    double per_item = later_items > 0 && after > halfway ? (after - halfway) / later_items
                                                         : (after - before) / reading.items_read;
    double pending = form->read_page == read_entries ? pending_entries(remote, key.name) : 0;
    return pending * BYTES_PER_PENDING_ENTRY +
           MAX(after - before + per_item * MAX(reading.length - reading.items_read, 0), 0);
}

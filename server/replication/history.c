#include "server/replication/history.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

#include <inttypes.h>
#include <stdio.h>

enum { PAGE_BYTES = 16 << 10 };

static char **page_at(const struct history *history, uint64_t offset)
{
    return &history->pages[offset / PAGE_BYTES % history->ring_size];
}

static void free_page(struct history *history, char **page)
{
    history->bytes -= mem_size(*page);
    mem_free(*page);
    *page = NULL;
}

void history_free(struct history *history)
{
    for (size_t i = 0; i < history->ring_size; i++)
        free_page(history, &history->pages[i]);
    mem_free(history->pages);
    history->pages = NULL;
    history->ring_size = 0;
}

static void set_id(struct history *history, const char *id)
{
    enum { AT_ONCE = 8 };
    history->epoch++;
    if (id)
        memcpy(history->id, id, REPLICATION_ID_DIGITS);
    for (size_t at = 0; !id && at < REPLICATION_ID_DIGITS; at += AT_ONCE)
        snprintf(history->id + at, AT_ONCE + 1, "%08" PRIx32, (uint32_t)hash_secret());
}

void history_reset(struct history *history, const char *id, uint64_t offset)
{
    history_free(history);
    set_id(history, id);
    memset(history->former_id, '0', REPLICATION_ID_DIGITS);
    history->former_end = -1;
    history->is_kept = false;
    history->start = history->end = offset;
}

void repl_backlog_change_id(struct history *history, const char *id)
{
    memcpy(history->former_id, history->id, REPLICATION_ID_DIGITS);
    history->former_end = (int64_t)history->end;
    set_id(history, id);
}

static void grow_ring(struct history *history)
{
    struct history old = *history;
    history->ring_size = MAX(2 * old.ring_size, 4);
    history->pages = mem_alloc_aside_zeroed(history->ring_size * sizeof *old.pages);
    for (uint64_t at = old.start - old.start % PAGE_BYTES; old.pages && at < old.end;
         at += PAGE_BYTES)
        *page_at(history, at) = *page_at(&old, at);
    mem_free(old.pages);
}

void repl_backlog_append(struct history *history, const char *data, size_t length)
{
    while (length > 0) {
        if (history->end / PAGE_BYTES - history->start / PAGE_BYTES >= history->ring_size)
            grow_ring(history);
        char **page = page_at(history, history->end);
        if (!*page) {
            *page = mem_alloc_aside(PAGE_BYTES);
            history->bytes += mem_size(*page);
        }
        size_t within = history->end % PAGE_BYTES, part = MIN(length, PAGE_BYTES - within);
        memcpy(*page + within, data, part);
        history->end += part;
        data += part;
        length -= part;
    }
}

void repl_backlog_trim(struct history *history, uint64_t offset)
{
    for (uint64_t page = history->start / PAGE_BYTES; page < offset / PAGE_BYTES; page++)
        free_page(history, page_at(history, page * PAGE_BYTES));
    history->start = MAX(history->start, offset);
}

bool history_continues(const struct history *history, struct slice id, uint64_t offset)
{
    return history->is_kept && offset >= history->start && offset <= history->end &&
           (slice_is(id, history->id) ||
            (slice_is(id, history->former_id) && (int64_t)offset <= history->former_end));
}

struct slice history_at(const struct history *history, uint64_t offset)
{
    size_t within = offset % PAGE_BYTES;
    return (struct slice){*page_at(history, offset) + within,
                          (size_t)MIN(history->end - offset, PAGE_BYTES - within)};
}

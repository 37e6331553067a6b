#include "server/replication/repl_backlog.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

#include <inttypes.h>
#include <stdio.h>

enum { PAGE_BYTES = 16 << 10 };

static char **page_at(const struct repl_backlog *backlog, uint64_t offset)
{
    return &backlog->pages[offset / PAGE_BYTES % backlog->ring_size];
}

static void free_page(struct repl_backlog *backlog, char **page)
{
    backlog->bytes -= mem_size(*page);
    mem_free(*page);
    *page = NULL;
}

void repl_backlog_free(struct repl_backlog *backlog)
{
    for (size_t i = 0; i < backlog->ring_size; i++)
        free_page(backlog, &backlog->pages[i]);
    mem_free(backlog->pages);
    backlog->pages = NULL;
    backlog->ring_size = 0;
}

static void set_id(struct repl_backlog *backlog, const char *id)
{
    enum { AT_ONCE = 8 };
    backlog->epoch++;
    if (id)
        memcpy(backlog->id, id, REPLICATION_ID_DIGITS);
    for (size_t at = 0; !id && at < REPLICATION_ID_DIGITS; at += AT_ONCE)
        snprintf(backlog->id + at, AT_ONCE + 1, "%08" PRIx32, (uint32_t)hash_secret());
}

void repl_backlog_reset(struct repl_backlog *backlog, const char *id, uint64_t offset)
{
    repl_backlog_free(backlog);
    set_id(backlog, id);
    memset(backlog->former_id, '0', REPLICATION_ID_DIGITS);
    backlog->former_end = -1;
    backlog->is_kept = false;
    backlog->start = backlog->end = offset;
}

void repl_backlog_change_id(struct repl_backlog *backlog, const char *id)
{
    memcpy(backlog->former_id, backlog->id, REPLICATION_ID_DIGITS);
    backlog->former_end = (int64_t)backlog->end;
    set_id(backlog, id);
}

static void grow_ring(struct repl_backlog *backlog)
{
    struct repl_backlog old = *backlog;
    backlog->ring_size = MAX(2 * old.ring_size, 4);
    backlog->pages = mem_alloc_uncounted_zeroed(backlog->ring_size * sizeof *old.pages);
    for (uint64_t at = old.start - old.start % PAGE_BYTES; old.pages && at < old.end;
         at += PAGE_BYTES)
        *page_at(backlog, at) = *page_at(&old, at);
    mem_free(old.pages);
}

void repl_backlog_append(struct repl_backlog *backlog, const char *data, size_t length)
{
    while (length > 0) {
        if (backlog->end / PAGE_BYTES - backlog->start / PAGE_BYTES >= backlog->ring_size)
            grow_ring(backlog);
        char **page = page_at(backlog, backlog->end);
        if (!*page) {
            *page = mem_alloc_uncounted(PAGE_BYTES);
            backlog->bytes += mem_size(*page);
        }
        size_t within = backlog->end % PAGE_BYTES, part = MIN(length, PAGE_BYTES - within);
        memcpy(*page + within, data, part);
        backlog->end += part;
        data += part;
        length -= part;
    }
}

void repl_backlog_trim(struct repl_backlog *backlog, uint64_t offset)
{
    for (uint64_t page = backlog->start / PAGE_BYTES; page < offset / PAGE_BYTES; page++)
        free_page(backlog, page_at(backlog, page * PAGE_BYTES));
    backlog->start = MAX(backlog->start, offset);
}

bool repl_backlog_allows_partial_sync(const struct repl_backlog *backlog, struct slice id,
                                      uint64_t offset)
{
    return backlog->is_kept && offset >= backlog->start && offset <= backlog->end &&
           (slice_is(id, backlog->id) ||
            (slice_is(id, backlog->former_id) && (int64_t)offset <= backlog->former_end));
}

struct slice repl_backlog_at(const struct repl_backlog *backlog, uint64_t offset)
{
    size_t within = offset % PAGE_BYTES;
    return (struct slice){*page_at(backlog, offset) + within,
                          (size_t)MIN(backlog->end - offset, PAGE_BYTES - within)};
}

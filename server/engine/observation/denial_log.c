#include "server/engine/observation/denial_log.h"

#include "server/engine/call.h"

/* A denial can be merged only into one of the newest ALIKE_AMONG entries of ACL LOG. */
enum { MOST_LOGGED_BYTES = 1024, ALIKE_WITHIN_MS = 60000, ALIKE_AMONG = 10 };

static struct denial_entry *entry_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct denial_entry, link);
}

static struct slice shortened(struct slice text)
{
    return (struct slice){text.data, MIN(text.length, MOST_LOGGED_BYTES)};
}

static void fill(struct buffer *buffer, struct slice text)
{
    buffer_reserve(buffer, 0);
    buffer_append(buffer, text.data, text.length);
}

static bool holds(const struct buffer *buffer, struct slice text)
{
    return slice_equal((struct slice){buffer->data, buffer->length}, text);
}

void denial_log_add(const struct call *call, struct denial denial, struct slice user)
{
    struct denial_log *log = &call->engine->denials;
    struct session *session = call->session;
    const char *context = session->script ? "lua" : session->transaction ? "multi" : "toplevel";
    struct slice object = shortened(denial.object);
    user = shortened(user);
    struct denial_entry *entry = entry_at(log->entries.last);
    for (size_t left = ALIKE_AMONG; entry; entry = --left ? entry_at(entry->link.previous) : NULL)
        if (entry->reason == denial.reason && strcmp(entry->context, context) == 0 &&
            call->now - entry->last_ms <= ALIKE_WITHIN_MS && holds(&entry->object, object) &&
            holds(&entry->user, user))
            break;
    if (entry) {
        chain_remove(&log->entries, &entry->link);
    } else {
        entry = mem_alloc_uncounted(sizeof *entry);
        *entry = (struct denial_entry){.reason = denial.reason, .context = context};
        fill(&entry->object, object);
        fill(&entry->user, user);
        log->count++;
    }
    chain_append(&log->entries, &entry->link);
    entry->count++;
    entry->last_ms = call->now;
    struct buffer client = {0};
    buffer_reserve(&client, 0);
    if (call->engine->host->describe)
        call->engine->host->describe(session->script ? session->script->caller : session, &client);
    buffer_free(&entry->client);
    fill(&entry->client, shortened((struct slice){client.data, client.length}));
    buffer_free(&client);
    denial_log_trim(log, call->engine->settings.denials_kept);
}

void denial_log_trim(struct denial_log *log, size_t most)
{
    for (; log->count > most; log->count--) {
        struct denial_entry *oldest = entry_at(log->entries.first);
        chain_remove(&log->entries, &oldest->link);
        buffer_free(&oldest->object);
        buffer_free(&oldest->user);
        buffer_free(&oldest->client);
        mem_free(oldest);
    }
}

#include "server/team/roster.h"

#include "core/base/mem.h"

enum {
    /* A replica acknowledges at least once a second, so these allow for that much. */
    JOINS_WITHIN_MS = 1200,
    OVERDUE_AFTER_MS = 2000,
};

static struct roster_entry *find(const struct roster *roster, uint64_t link)
{
    ROSTER_EACH (entry, roster)
        if (entry->link == link)
            return entry;
    return NULL;
}

static struct roster_entry *add(struct roster *roster)
{
    struct roster_entry *entry = mem_alloc_uncounted_zeroed(sizeof *entry);
    chain_append(&roster->entries, &entry->place);
    return entry;
}

static void forget(struct roster *roster, struct roster_entry *entry)
{
    chain_remove(&roster->entries, &entry->place);
    mem_free(entry);
}

static void leave(struct roster *roster, struct roster_entry *entry, enum roster_change why)
{
    bool was_in_sync = entry->is_in_sync;
    entry->is_in_sync = entry->is_announced = false;
    entry->caught_up_ms = entry->overdue_ms = 0;
    if (was_in_sync)
        roster->on_change(roster, entry, why);
    if (!entry->is_linked)
        forget(roster, entry);
}

void roster_clear(struct roster *roster)
{
    while (roster->entries.first)
        forget(roster, CONTAINER_OF(roster->entries.first, struct roster_entry, place));
}

void roster_remember(struct roster *roster, const struct introduction *about, uint64_t now)
{
    struct roster_entry *entry = add(roster);
    entry->about = *about;
    entry->is_in_sync = true;
    entry->caught_up_ms = now;
}

/* Links */

static bool has_same_token(const struct introduction *one, const struct introduction *other)
{
    return one->is_ours == other->is_ours && strcmp(one->token, other->token) == 0;
}

/* Returns the entry of this replica, or else of one that was at its address and has gone. */
static struct roster_entry *find_earlier(const struct roster *roster,
                                         const struct introduction *about)
{
    struct roster_entry *at_address = NULL;
    ROSTER_EACH (entry, roster) {
        if (*about->token && has_same_token(&entry->about, about))
            return entry;
        if (!entry->is_linked && address_equal(&entry->about.address, &about->address))
            at_address = entry;
    }
    return at_address;
}

void roster_link(struct roster *roster, uint64_t link, const struct introduction *about)
{
    struct roster_entry *entry = find_earlier(roster, about);
    entry = entry ? entry : add(roster);
    entry->is_linked = true;
    if (!has_same_token(&entry->about, about)) {
        leave(roster, entry, ROSTER_RESIGNED);
        entry->acked = entry->goal = entry->goal_ms = 0;
    }
    entry->about = *about;
    entry->link = link;
    entry->is_announced = entry->is_promoted = false;
}

const struct roster_entry *roster_unlink(struct roster *roster, uint64_t link)
{
    struct roster_entry *entry = find(roster, link);
    if (!entry)
        return NULL;
    if (!entry->is_in_sync) {
        forget(roster, entry);
        return NULL;
    }
    entry->is_linked = false;
    return entry;
}

/* What replicas say */

void roster_update(struct roster *roster, uint64_t link, const struct introduction *about)
{
    struct roster_entry *entry = find(roster, link);
    if (!entry)
        return;
    if (entry->is_in_sync && !has_same_token(&entry->about, about))
        leave(roster, entry, ROSTER_RESIGNED);
    entry->about = *about;
}

void roster_note_ack(struct roster *roster, uint64_t link, uint64_t offset, uint64_t written,
                     uint64_t awaited, uint64_t now)
{
    struct roster_entry *entry = find(roster, link);
    if (!entry)
        return;
    uint64_t owed = entry->is_in_sync ? awaited : written;
    entry->acked = MAX(entry->acked, offset);
    if (offset < MIN(owed, entry->goal))
        return;
    entry->caught_up_ms = MAX(entry->caught_up_ms, offset >= owed ? now : entry->goal_ms);
    entry->goal = owed;
    entry->goal_ms = now;
}

void roster_note_promotion(struct roster *roster, uint64_t link)
{
    struct roster_entry *entry = find(roster, link);
    if (entry)
        entry->is_promoted = true;
}

void roster_note_death(struct roster *roster, uint64_t link)
{
    struct roster_entry *entry = find(roster, link);
    if (entry && !entry->overdue_ms)
        leave(roster, entry, ROSTER_DIED);
}

/* Joining and leaving */

static bool is_candidate(const struct roster_entry *entry)
{
    return entry->is_linked && (!entry->about.is_ours || *entry->about.token);
}

void roster_review(struct roster *roster, uint64_t now)
{
    ROSTER_EACH (entry, roster) {
        uint64_t behind_ms = entry->caught_up_ms ? now - entry->caught_up_ms : UINT64_MAX;
        if (is_candidate(entry) && !entry->is_announced && behind_ms <= JOINS_WITHIN_MS) {
            entry->caught_up_ms = entry->is_in_sync ? entry->caught_up_ms : now;
            entry->is_in_sync = entry->is_announced = true;
            roster->on_change(roster, entry, ROSTER_JOINED);
        }
        if (!entry->is_in_sync || behind_ms < OVERDUE_AFTER_MS)
            entry->overdue_ms = 0;
        else if (entry->overdue_ms == 0)
            entry->overdue_ms = now;
    }
}

void roster_drop(struct roster *roster, struct roster_entry *entry)
{
    leave(roster, entry, ROSTER_DROPPED);
}

bool roster_is_announced(const struct roster *roster, uint64_t link)
{
    const struct roster_entry *entry = find(roster, link);
    return entry && entry->is_announced;
}

size_t roster_count_in_sync(const struct roster *roster)
{
    size_t count = 0;
    ROSTER_EACH (entry, roster)
        count += entry->is_in_sync;
    return count;
}

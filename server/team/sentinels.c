#include "server/team/sentinels.h"

enum {
    /* The usual pace: greetings that come neither closer together nor further apart than this. */
    LEAST_GAP_MS = 900,
    MOST_GAP_MS = 3000,
    /* The result of an election reaches every Sentinel within this time. */
    STEADY_MS = 3500,
    PRESENT_MS = 5000,
    /* A Sentinel demotes a second primary 8 seconds after it has seen it in INFO, which it asks for
     * every 10. */
    DEMOTED_WITHIN_MS = 20000,
    RETIRED_AFTER_MS = 60000,
};

bool greeting_parse(struct slice message, struct greeting *greeting)
{
    enum { HOST, PORT, ID, ELECTION, NAME, PRIMARY_HOST, PRIMARY_PORT, EPOCH, FIELDS };
    struct slice fields[FIELDS];
    for (size_t i = 0; i < FIELDS; i++) {
        const char *comma = memchr(message.data, ',', message.length);
        if ((comma == NULL) != (i == FIELDS - 1))
            return false;
        size_t length = comma ? (size_t)(comma - message.data) : message.length;
        fields[i] = (struct slice){message.data, length};
        if (comma)
            message = (struct slice){comma + 1, message.length - length - 1};
    }
    *greeting = (struct greeting){0};
    memcpy(greeting->sender_id, fields[ID].data, MIN(fields[ID].length, SENTINEL_ID_DIGITS));
    return address_parse(fields[HOST], fields[PORT], &greeting->sender) &&
           address_parse(fields[PRIMARY_HOST], fields[PRIMARY_PORT], &greeting->primary) &&
           number_parse_integer(fields[ELECTION], &greeting->election_epoch) &&
           number_parse_integer(fields[EPOCH], &greeting->primary_epoch) &&
           greeting->primary_epoch >= 0;
}

/* Hearing */

/* Returns the record of the sender, or of the Sentinel that it has replaced at its address. If
 * there is none, makes an empty one, if necessary in place of the one that has been silent longest.
 */
static struct sentinel *record_for(struct sentinels *all, const struct greeting *greeting)
{
    struct sentinel *oldest = all->heard;
    for (struct sentinel *at = all->heard; at < all->heard + all->heard_count; at++) {
        if (strcmp(at->last.sender_id, greeting->sender_id) == 0 ||
            address_equal(&at->last.sender, &greeting->sender))
            return at;
        oldest = at->heard_ms < oldest->heard_ms ? at : oldest;
    }
    struct sentinel *record =
        all->heard_count < SENTINELS_MOST ? &all->heard[all->heard_count++] : oldest;
    *record = (struct sentinel){0};
    return record;
}

static void note_pace(struct sentinel *sentinel, const struct greeting *greeting, uint64_t now)
{
    uint64_t gap = now - sentinel->heard_ms;
    if (gap > MOST_GAP_MS || greeting->election_epoch != sentinel->last.election_epoch)
        sentinel->steady_ms = now;
    else if (gap >= LEAST_GAP_MS)
        sentinel->paced_ms = now;
    sentinel->heard_ms = now;
    sentinel->last = *greeting;
}

static bool names_this_server(const struct sentinels *all, const struct sentinel *sender,
                              bool is_news)
{
    const struct greeting *greeting = &sender->last;
    const struct address *named = &greeting->primary;
    if (all->naming == NAMING_NEVER || greeting->primary_epoch != all->primary_epoch)
        return false;
    if (address_equal(named, &all->own))
        return true;
    if (address_equal(named, &all->followed) || address_equal(named, &all->predecessor))
        return false;
    return all->naming == NAMING_AT_ONCE || (all->naming == NAMING_PROMOTED && is_news) ||
           sender->heard_ms - MAX(all->naming_ms, sender->steady_ms) >= DEMOTED_WITHIN_MS;
}

void sentinels_hear(struct sentinels *all, const struct greeting *greeting, uint64_t now)
{
    struct sentinel *sender = record_for(all, greeting);
    note_pace(sender, greeting, now);
    all->count = MAX(all->count, sentinels_count_present(all, now));
    all->sign_of_life_ms = now;
    bool is_first = !address_is_known(&all->primary);
    /* A first greeting may be from just before the result of an election. */
    bool is_news = is_first ? greeting->election_epoch == greeting->primary_epoch
                            : greeting->primary_epoch > all->primary_epoch;
    if (is_first || is_news) {
        all->primary = greeting->primary;
        all->primary_epoch = greeting->primary_epoch;
    }
    if (!all->is_named && names_this_server(all, sender, is_news)) {
        all->own = all->primary = greeting->primary;
        all->is_named = true;
    }
}

void sentinels_await_name(struct sentinels *all, enum naming naming, uint64_t now)
{
    all->is_named = false;
    all->naming = naming;
    all->naming_ms = now;
    all->predecessor = naming == NAMING_PROMOTED ? all->primary : (struct address){0};
}

/* Forgetting */

bool sentinel_is_present(const struct sentinel *sentinel, uint64_t now)
{
    return now - sentinel->heard_ms < PRESENT_MS;
}

size_t sentinels_count_present(const struct sentinels *all, uint64_t now)
{
    size_t count = 0;
    for (size_t i = 0; i < all->heard_count; i++)
        count += sentinel_is_present(&all->heard[i], now);
    return count;
}

/* Sentinels that have been set up afresh count their epochs from 0 again. A greeting that is not at
 * the usual pace proves nothing, since it may have been held back from before the failover. */
static bool any_may_know_latest_failover(const struct sentinels *all, uint64_t now)
{
    for (const struct sentinel *at = all->heard; at < all->heard + all->heard_count; at++)
        if (sentinel_is_present(at, now) &&
            (at->last.primary_epoch >= all->primary_epoch || at->paced_ms != at->heard_ms))
            return true;
    return false;
}

static void forget_primary(struct sentinels *all, uint64_t now)
{
    all->primary = (struct address){0};
    all->primary_epoch = 0;
    sentinels_await_name(all, all->naming == NAMING_NEVER ? NAMING_NEVER : NAMING_AT_ONCE, now);
}

void sentinels_forget_silent(struct sentinels *all, size_t heard_elsewhere, uint64_t now)
{
    size_t present = sentinels_count_present(all, now);
    if (heard_elsewhere > present)
        sentinels_keep_all(all, now);
    if (all->count == 0 || now - all->out_of_touch_ms < PRESENT_MS ||
        (present == 0 && now - all->sign_of_life_ms < RETIRED_AFTER_MS))
        return;
    all->count = present;
    if (!any_may_know_latest_failover(all, now))
        forget_primary(all, now);
}

void sentinels_keep_all(struct sentinels *all, uint64_t now)
{
    all->out_of_touch_ms = all->sign_of_life_ms = now;
}

/* Judging */

bool sentinels_may_be_cut_off(const struct sentinels *all, size_t reached)
{
    return 2 * reached < all->count;
}

bool sentinels_name_another(const struct sentinels *all)
{
    return all->is_named && !address_equal(&all->own, &all->primary);
}

bool sentinels_confirm(const struct sentinels *all, uint64_t since_ms, uint64_t now)
{
    size_t votes = 0;
    if (!all->is_named || sentinels_name_another(all))
        return false;
    for (const struct sentinel *at = all->heard; at < all->heard + all->heard_count; at++)
        votes += (at->last.primary_epoch == all->primary_epoch ||
                  address_equal(&at->last.primary, &all->own)) &&
                 at->paced_ms >= MAX(since_ms, at->steady_ms + STEADY_MS) &&
                 now - at->paced_ms <= MOST_GAP_MS;
    return votes > all->count / 2;
}

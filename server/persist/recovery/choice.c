#include "server/persist/recovery/choice.h"

enum {
    PLAINLY_LATER_MS = 1000,
    /* A file records its creation in whole seconds, so the true time can be this much later. */
    ROUNDING_MS = 999,
    /* Writing or copying a file is taken to need at most this long, plus 1 ms for each kB. */
    WRITING_MS = 2000,
};

bool choice_is_plainly_later(int64_t one_ms, int64_t other_ms)
{
    return one_ms - other_ms > PLAINLY_LATER_MS;
}

/* A snapshot holds the data of one moment, which lies between earliest_ms() and latest_ms(). */
static int64_t earliest_ms(const struct snapshot_facts *file)
{
    return MIN(file->created_ms, file->modified_ms);
}

static int64_t latest_ms(const struct snapshot_facts *file)
{
    if (file->created_ms)
        return MIN(file->created_ms + ROUNDING_MS, file->modified_ms);
    return file->modified_ms ? file->modified_ms : INT64_MAX;
}

static bool could_write_in(int64_t ms, uint64_t size)
{
    return ms <= WRITING_MS + (int64_t)(size / 1000);
}

/* Returns whether the AOF's modification time is only that of a copy: the base has a time long
 * after its creation, and nothing was appended later. A slow rewrite looks the same, but would have
 * ended before the next snapshot. */
static bool has_time_of_copy(const struct aof_facts *aof, const struct snapshot_facts *snapshot)
{
    return !could_write_in(aof->base.modified_ms - aof->base.created_ms, aof->base_size) &&
           could_write_in(aof->modified_ms - aof->base.modified_ms, aof->size) &&
           aof->base.modified_ms > latest_ms(snapshot);
}

/* Chooses without a pairing, by comparing the AOF's last write with the snapshot's moment. Copying
 * makes modification times later, so an AOF that seems older is older, but one that seems newer may
 * be a copy. */
static enum choice choose_by_time(const struct aof_facts *aof,
                                  const struct snapshot_facts *snapshot,
                                  const struct config *config)
{
    bool is_asked_for = config->appendonly == CONFIG_YES;
    bool is_only_base = aof->base.created_ms && aof->size == aof->base_size;
    int64_t written_ms = is_only_base ? latest_ms(&aof->base) : aof->modified_ms;
    if (snapshot->id == PAIRING_NO_SNAPSHOT)
        return CHOICE_AOF;
    if (written_ms < earliest_ms(snapshot))
        return CHOICE_SNAPSHOT;
    /* Too close to tell, as after a clean stop. Load what Redis would. */
    if (written_ms < latest_ms(snapshot) || written_ms == earliest_ms(snapshot))
        return is_asked_for ? CHOICE_AOF : CHOICE_SNAPSHOT;
    /* The AOF seems newer. Without a creation time in its base, nothing confirms that. And if it
     * was not asked for and went on after the save, it may be that of another server in `dir`. */
    if (!aof->base.created_ms ||
        (!is_asked_for && choice_is_plainly_later(aof->modified_ms, snapshot->modified_ms)))
        return is_asked_for ? CHOICE_AOF : CHOICE_IN_DOUBT;
    return aof->base.created_ms < snapshot->created_ms && has_time_of_copy(aof, snapshot)
               ? CHOICE_IN_DOUBT
               : CHOICE_AOF;
}

bool choice_trusts_pairing(const struct aof_facts *aof, const struct snapshot_facts *snapshot)
{
    if (!pairing_is_recorded(&aof->pairing))
        return false;
    if (aof->pairing.is_outdated)
        return aof->pairing.outdated_at == aof->size;
    /* An unknown snapshot may be a backup. It is not one if it was created after the pairing was
     * written and the AOF ends with it or before it: then another program has saved it. */
    return pairing_covers(&aof->pairing, snapshot->id) || earliest_ms(snapshot) <= aof->paired_ms ||
           choice_is_plainly_later(aof->modified_ms, latest_ms(snapshot));
}

enum choice choice_make(const struct aof_facts *aof, const struct snapshot_facts *snapshot,
                        const struct config *config)
{
    bool has_snapshot = snapshot->id != PAIRING_NO_SNAPSHOT;
    if (!choice_trusts_pairing(aof, snapshot))
        return choose_by_time(aof, snapshot, config);
    if (pairing_covers(&aof->pairing, snapshot->id))
        return CHOICE_AOF;
    if (!aof->pairing.is_outdated)
        return has_snapshot ? CHOICE_IN_DOUBT : CHOICE_AOF;
    if (has_snapshot)
        return snapshot->created_ms >= aof->pairing.outdated_since_ms ? CHOICE_SNAPSHOT
                                                                      : CHOICE_IN_DOUBT;
    /* The newer snapshot was deleted. With the AOF off, that asks for an empty start. */
    return config_keeps_aof(config) ? CHOICE_AOF : CHOICE_SNAPSHOT;
}

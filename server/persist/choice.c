#include "server/persist/choice.h"

enum { PLAINLY_LATER_MS = 1000 };

bool choice_trusts_pairing(const struct aof_facts *aof)
{
    return pairing_is_recorded(&aof->pairing) &&
           (!aof->pairing.is_outdated || aof->pairing.outdated_at == aof->size);
}

bool choice_is_plainly_later(int64_t one_ms, int64_t other_ms)
{
    return one_ms - other_ms > PLAINLY_LATER_MS;
}

/* Chooses for an AOF without a pairing. Copying a file can only make its modification time later.
 * So a snapshot that was created after the AOF's last change is surely no older than the AOF, while
 * an AOF that seems to be later may be an old one that was copied. */
static enum choice choose_by_time(const struct aof_facts *aof,
                                  const struct snapshot_facts *snapshot,
                                  const struct config *config)
{
    if (snapshot->created_ms > aof->modified_ms &&
        choice_is_plainly_later(snapshot->modified_ms, aof->modified_ms))
        return CHOICE_SNAPSHOT;
    if (snapshot->id == PAIRING_NO_SNAPSHOT || config->appendonly == CONFIG_YES)
        return CHOICE_AOF;
    return choice_is_plainly_later(aof->modified_ms, snapshot->modified_ms) ? CHOICE_IN_DOUBT
                                                                            : CHOICE_SNAPSHOT;
}

enum choice choice_make(const struct aof_facts *aof, const struct snapshot_facts *snapshot,
                        const struct config *config)
{
    bool has_snapshot = snapshot->id != PAIRING_NO_SNAPSHOT;
    if (!choice_trusts_pairing(aof))
        return choose_by_time(aof, snapshot, config);
    if (pairing_covers(&aof->pairing, snapshot->id))
        return CHOICE_AOF;
    if (!aof->pairing.is_outdated)
        return has_snapshot ? CHOICE_IN_DOUBT : CHOICE_AOF;
    /* With the AOF off, deleting the snapshot must not bring back the jobs of an earlier time. */
    return has_snapshot || !config_keeps_aof(config) ? CHOICE_SNAPSHOT : CHOICE_AOF;
}

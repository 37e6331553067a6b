/* Choosing between the AOF and the snapshot at startup, so that the older one never wins silently.
 * The settings matter only if the files themselves do not tell which is newer. */
#ifndef SERVER_PERSIST_RECOVERY_CHOICE_H
#define SERVER_PERSIST_RECOVERY_CHOICE_H

#include "server/config/automatic.h"
#include "server/persist/pairing.h"

enum choice { CHOICE_AOF, CHOICE_SNAPSHOT, CHOICE_IN_DOUBT };

/* What is known of an AOF that exists. */
struct aof_facts {
    struct pairing pairing;
    uint64_t size, base_size;
    int64_t modified_ms;        /* The latest modification time of its files. */
    int64_t paired_ms;          /* The modification time of its manifest. */
    struct snapshot_facts base; /* Zeroed unless the base file is a snapshot. */
};

/* Returns which of the two to load. The snapshot need not exist. */
enum choice choice_make(const struct aof_facts *aof, const struct snapshot_facts *snapshot,
                        const struct config *config);

/* Returns whether the AOF has a pairing, and no program that ignores pairings has used the files
 * since. */
bool choice_trusts_pairing(const struct aof_facts *aof, const struct snapshot_facts *snapshot);
/* Returns whether one modification time is later than another by more than a shutdown or a copy of
 * both files would explain. */
bool choice_is_plainly_later(int64_t one_ms, int64_t other_ms);

#endif

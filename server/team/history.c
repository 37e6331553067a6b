#include "server/team/history.h"

void history_restart(struct history *history, const char *id, uint64_t offset)
{
    *history = (struct history){0};
    history_note_write(history, id, offset);
}

void history_end_stream(struct history *history, const char *id, uint64_t end, bool was_in_sync)
{
    struct ancestor *newest = history->ancestors;
    memmove(newest + 1, newest, (HISTORY_MOST_ANCESTORS - 1) * sizeof *newest);
    *newest = (struct ancestor){.end = end, .was_in_sync = was_in_sync};
    memcpy(newest->id, id, POSITION_ID_DIGITS);
}

/* A write that was waiting can only have been acknowledged once every in-sync replica had it. */
static bool has_all_acknowledged(const struct ancestor *ancestor, const struct last_write *theirs)
{
    return theirs->offset <= ancestor->end || (ancestor->was_in_sync && theirs->waiting_from > 0 &&
                                               theirs->waiting_from <= ancestor->end + 1);
}

bool history_includes(const struct history *history, const char *id,
                      const struct last_write *theirs)
{
    if (!*theirs->id)
        return false;
    for (size_t i = 0; i < HISTORY_MOST_ANCESTORS; i++)
        if (strcmp(history->ancestors[i].id, theirs->id) == 0)
            return has_all_acknowledged(&history->ancestors[i], theirs);
    return strcmp(id, theirs->id) == 0;
}

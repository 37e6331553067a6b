#include "server/replication/inquests.h"

#include "core/base/mem.h"
#include "server/replication/probe.h"

enum { INQUEST_MS = 200 };

struct inquest {
    struct chain_link place;
    uint64_t link, ends_ms;
    struct probe *replica, *witnesses[SENTINELS_MOST];
    size_t witness_count;
};

void inquests_open(struct inquests *all, const struct roster_entry *replica)
{
    const struct sentinels *sentinels = &all->team->sentinels;
    uint64_t now = uv_now(all->loop);
    struct inquest *inquest = mem_alloc_uncounted(sizeof *inquest);
    *inquest = (struct inquest){.link = replica->link,
                                .ends_ms = now + INQUEST_MS,
                                .replica = probe_start(all->loop, &replica->about.address)};
    for (size_t i = 0; i < sentinels->heard_count; i++)
        if (sentinel_is_present(&sentinels->heard[i], now))
            inquest->witnesses[inquest->witness_count++] =
                probe_start(all->loop, &sentinels->heard[i].last.sender);
    chain_append(&all->open, &inquest->place);
}

static bool finds_death(const struct inquests *all, const struct inquest *inquest)
{
    size_t reached = 0;
    for (size_t i = 0; i < inquest->witness_count; i++)
        reached += !probe_is_refused(inquest->witnesses[i]);
    /* Without witnesses, the Sentinels were gone before the replica, so one partition did not do
     * both. */
    return probe_is_refused(inquest->replica) &&
           (inquest->witness_count == 0 ||
            !sentinels_may_be_cut_off(&all->team->sentinels, reached));
}

static struct inquest *oldest(const struct inquests *all)
{
    return CHAIN_ITEM(all->open.first, struct inquest, place);
}

static void end(struct inquests *all, struct inquest *inquest)
{
    chain_remove(&all->open, &inquest->place);
    probe_end(inquest->replica);
    for (size_t i = 0; i < inquest->witness_count; i++)
        probe_end(inquest->witnesses[i]);
    mem_free(inquest);
}

void inquests_conclude(struct inquests *all)
{
    for (struct inquest *first; (first = oldest(all)) && uv_now(all->loop) >= first->ends_ms;) {
        if (finds_death(all, first))
            roster_note_death(&all->team->roster, first->link);
        end(all, first);
    }
}

void inquests_abandon(struct inquests *all)
{
    while (all->open.first)
        end(all, oldest(all));
}

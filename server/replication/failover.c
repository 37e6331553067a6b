#include "server/replication/failover.h"

#include "server/replication/replication.h"
#include "server/system/log.h"

#include <inttypes.h>

static bool is_at(const struct replica *replica, const struct address *address)
{
    return address_equal(&replica->about.address, address);
}

/* Returns whether `replica` is a better target than `other`. The target of a previous failover that
 * did not succeed ranks last, because its disk may have failed. */
static bool is_better(const struct replica *replica, const struct replica *other,
                      const struct failover *failover)
{
    bool has_failed = is_at(replica, &failover->last_asked);
    return has_failed != is_at(other, &failover->last_asked) ? !has_failed
                                                             : replica->acked > other->acked;
}

/* Returns the best target, by is_better(), among the replicas that `terms` allow, or NULL. That is
 * normally the one with the highest acknowledged offset. */
static const struct replica *best_replica(const struct replication *replication,
                                          const struct failover_terms *terms)
{
    const struct replica *best = NULL;
    CHAIN_EACH (replica, &replication->replicas.chain, const struct replica, link)
        if (replica_follows(replica) && (!*terms->to.host || is_at(replica, &terms->to)) &&
            (!best || is_better(replica, best, &replication->failover)))
            best = replica;
    return best;
}

const char *failover_begin(struct replication *replication, const struct failover_terms *terms)
{
    struct engine *engine = replication->store->engine;
    const struct replica *best = best_replica(replication, terms);
    if (replication->failover.state != FAILOVER_NONE)
        return "ERR FAILOVER already in progress.";
    if (engine->role.is_replica)
        return "ERR FAILOVER is not valid when server is a replica.";
    if (!replicas_any_follows(&replication->replicas))
        return "ERR FAILOVER requires connected replicas.";
    if (terms->force && (terms->timeout_ms == 0 || !*terms->to.host))
        return "ERR FAILOVER with force option requires both a timeout and target HOST and IP.";
    if (!best)
        return "ERR FAILOVER target HOST and PORT is not a replica.";
    if (*terms->to.host && best->state != REPLICA_ONLINE)
        return "ERR FAILOVER target replica is not online.";

    log_write(LOG_NOTICE, "FAILOVER: writes are paused until a replica has them all");
    replication->failover =
        (struct failover){FAILOVER_WAITING, *terms, uv_now(replication->store->loop),
                          replication->failover.last_asked};
    pause_for_failover(engine, true);
    return NULL;
}

static void end(struct replication *replication)
{
    replication->failover.state = FAILOVER_NONE;
    replication->link.follower.handover = HANDOVER_NONE;
    pause_for_failover(replication->store->engine, false);
}

void failover_abort(struct replication *replication, const char *reason)
{
    struct buffer error = {0};
    log_write(LOG_WARNING, "FAILOVER is aborted: %s", reason);
    if (replication->failover.state == FAILOVER_SWITCHING)
        replication->set_primary(replication, slice_of("no one"), &error);
    buffer_free(&error);
    end(replication);
}

static void switch_to(struct replication *replication, const struct address *target)
{
    struct buffer primary = {0}, error = {0};
    replication->failover.last_asked = *target;
    buffer_printf(&primary, "%s %" PRId64, target->host, target->port);
    if (replication->set_primary(replication, slice_of(primary.data), &error)) {
        replication->failover.state = FAILOVER_SWITCHING;
        replication->link.follower.handover = HANDOVER_WANTED;
    } else {
        failover_abort(replication, error.data);
    }
    buffer_free(&primary);
    buffer_free(&error);
}

static bool is_late(const struct replication *replication)
{
    const struct failover *failover = &replication->failover;
    uint64_t waited_ms = uv_now(replication->store->loop) - failover->started_ms;
    return failover->terms.timeout_ms > 0 && waited_ms >= (uint64_t)failover->terms.timeout_ms;
}

/* Switches roles once a replica has acknowledged everything, and no reply waits for another. Aborts
 * if no eligible replica is left: none can connect during a failover, so the wait would never end.
 */
static void wait_for_replica(struct replication *replication)
{
    const struct failover_terms *terms = &replication->failover.terms;
    const struct replica *best = best_replica(replication, terms);
    const struct role *role = &replication->store->engine->role;
    if (best && best->acked == (int64_t)replication_offset(replication) &&
        role->confirmed >= role->awaited)
        switch_to(replication, &best->about.address);
    else if (is_late(replication) && terms->force)
        switch_to(replication, &terms->to);
    else if (is_late(replication))
        failover_abort(replication, "no replica has caught up before the timeout");
    else if (!best && !terms->force)
        failover_abort(replication, "the replica has disconnected");
}

/* Waits for the reply to PSYNC ... FAILOVER. Once that request has been sent, the other server may
 * be a primary. This server cannot safely accept writes again until it has the reply, so the link
 * keeps retrying. */
static void wait_for_answer(struct replication *replication)
{
    const struct follower *follower = &replication->link.follower;
    bool may_give_up = follower->handover == HANDOVER_WANTED && !replication->failover.terms.force;
    if (follower->handover == HANDOVER_ACCEPTED) {
        log_write(LOG_NOTICE, "FAILOVER is complete");
        replication->failover.last_asked = (struct address){0};
        end(replication);
    } else if (follower->handover == HANDOVER_REFUSED ||
               (may_give_up && follower->problem.length > 0)) {
        failover_abort(replication, follower->problem.data);
    } else if (may_give_up && is_late(replication)) {
        failover_abort(replication, "the replica has not answered before the timeout");
    }
}

void failover_advance(struct replication *replication)
{
    if (replication->failover.state == FAILOVER_WAITING)
        wait_for_replica(replication);
    else if (replication->failover.state == FAILOVER_SWITCHING)
        wait_for_answer(replication);
}

const char *failover_state_name(const struct failover *failover)
{
    static const char *const names[] = {"no-failover", "waiting-for-sync", "failover-in-progress"};
    return names[failover->state];
}

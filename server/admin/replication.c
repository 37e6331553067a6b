/* Replication commands: REPLICAOF, FAILOVER and ROLE, and the REPLCONF, PSYNC and SYNC that
 * replicas send. */
#include "core/base/number.h"
#include "core/rdb/format.h"
#include "server/engine/call.h"
#include "server/server.h"

static struct replication *replication_of(const struct call *call)
{
    return &server_of(call->engine)->replication;
}

static struct replica *replica_of(const struct call *call)
{
    return replicas_record(&replication_of(call)->replicas, connection_of(call->session));
}

static bool set_primary(struct call *call, struct slice value)
{
    struct buffer error = {0};
    bool accepted = server_set_primary(server_of(call->engine), value, &error);
    if (!accepted)
        reply_error(call->out, "ERR %s", error.data);
    buffer_free(&error);
    return accepted;
}

/* Sentinel chooses a replica by INFO that can be seconds old, so the replica has the last word. An
 * operator is always obeyed. */
static void promote(struct call *call)
{
    struct replication *replication = replication_of(call);
    bool was_replica = call->engine->role.is_replica;
    if (was_replica && session_is_sentinel(call->session) &&
        !standing_is_in_sync(&replication->link)) {
        call_fail(call,
                  "ERR This replica may lack acknowledged writes, so Sentinel cannot promote it");
        return;
    }
    if (!was_replica && !session_is_sentinel(call->session))
        team_overrule(&replication->sync.team, uv_now(replication->store->loop));
    if (set_primary(call, slice_of("no one")))
        reply_ok(call->out);
}

static void cmd_replicaof(struct call *call)
{
    struct replication *replication = replication_of(call);
    const struct link *link = &replication->link;
    if (replication->failover.state != FAILOVER_NONE) {
        call_fail(call, "ERR REPLICAOF not allowed while failing over.");
        return;
    }
    if (call_arg_is(call, 1, "no") && call_arg_is(call, 2, "one")) {
        promote(call);
        return;
    }
    struct address address;
    if (session_is_sentinel(call->session) &&
        address_parse(call_arg(call, 1), call_arg(call, 2), &address) &&
        team_is_stale_demotion(&replication->sync.team, &address,
                               uv_now(replication->store->loop))) {
        call_fail(call, "ERR This server has only just been promoted in place of that one");
        return;
    }
    struct buffer value = {0};
    buffer_append(&value, call->argv[1].data, call->argv[1].length);
    buffer_append(&value, " ", 1);
    buffer_append(&value, call->argv[2].data, call->argv[2].length);
    struct slice primary = {value.data, value.length};
    bool is_same = slice_is(primary, server_of(call->engine)->config.replicaof);
    if (is_same && !link->is_halted) {
        reply_status(call->out, "OK Already connected to specified master");
    } else if (set_primary(call, primary)) {
        if (link->is_halted)
            replication_apply_settings(replication, true);
        reply_ok(call->out);
    }
    buffer_free(&value);
}

static bool parse_failover_option(struct call *call, size_t *at, struct failover_terms *terms)
{
    size_t left = call->argc - *at - 1;
    if (call_arg_is(call, *at, "timeout") && left >= 1 && terms->timeout_ms == 0)
        return call_integer(call, ++*at, &terms->timeout_ms) &&
               (terms->timeout_ms > 0 ||
                call_fail(call, "ERR FAILOVER timeout must be greater than 0"));
    if (call_arg_is(call, *at, "to") && left >= 2 && !*terms->to.host) {
        struct slice host = call_arg(call, ++*at);
        /* Replace an invalid host with a name that matches no replica. */
        host = host.length > 0 && config_is_host(host) ? host : slice_of(" ");
        snprintf(terms->to.host, sizeof terms->to.host, "%.*s", (int)host.length, host.data);
        return call_integer(call, ++*at, &terms->to.port);
    }
    if (call_arg_is(call, *at, "force") && !terms->force)
        return terms->force = true;
    return call_fail_syntax(call);
}

static void abort_failover(struct call *call)
{
    if (replication_of(call)->failover.state == FAILOVER_NONE) {
        call_fail(call, "ERR No failover in progress.");
        return;
    }
    failover_abort(replication_of(call), "a client has sent FAILOVER ABORT");
    reply_ok(call->out);
}

static void cmd_failover(struct call *call)
{
    if (call->argc == 2 && call_arg_is(call, 1, "abort")) {
        abort_failover(call);
        return;
    }
    struct failover_terms terms = {0};
    for (size_t at = 1; at < call->argc; at++)
        if (!parse_failover_option(call, &at, &terms))
            return;
    const char *error = failover_begin(replication_of(call), &terms);
    if (error)
        call_fail(call, error);
    else
        reply_ok(call->out);
}

/* Handles REPLCONF rdb-filter-only, with which Redis sends a snapshot that holds only functions, or
 * nothing. */
static bool apply_rdb_filter(struct call *call, size_t at)
{
    if (call->argv[at].length == 0 || call_arg_is(call, at, "functions")) {
        replica_of(call)->wants_libraries = call->argv[at].length > 0;
        return replica_of(call)->wants_no_keys = true;
    }
    reply_error(call->out, "ERR Unsupported rdb-filter-only option: %.*s", CALL_SHOW(call, at));
    return false;
}

static bool parse_id(struct call *call, size_t at, char id[POSITION_ID_DIGITS + 1])
{
    struct slice text = call_arg(call, at);
    if (text.length > 0 && !position_is_id(text))
        return call_fail_syntax(call);
    snprintf(id, POSITION_ID_DIGITS + 1, "%.*s", (int)text.length, text.data);
    return true;
}

static bool parse_offset(struct call *call, size_t at, uint64_t *offset)
{
    int64_t number = 0;
    bool is_valid = call_integer_within(call, at, 0, INT64_MAX, &number);
    *offset = (uint64_t)number;
    return is_valid;
}

/* Handles the options with which a listpackd replica says whether it can be promoted, and which
 * writes it has: see follower.c. */
static bool apply_own_option(struct call *call, size_t at)
{
    struct replica *replica = replica_of(call);
    struct last_write *last = &replica->claim.last_write;
    struct slice value = call_arg(call, at + 1);
    int64_t number = 0;
    if (call_arg_is(call, at, "token"))
        return (replica->about.is_ours = token_parse(value, replica->about.token)) ||
               call_fail_syntax(call);
    if (call_arg_is(call, at, "last-write"))
        return parse_offset(call, at + 1, &last->offset);
    if (call_arg_is(call, at, "waiting-from"))
        return parse_offset(call, at + 1, &last->waiting_from);
    if (call_arg_is(call, at, "stream"))
        return parse_id(call, at + 1, replica->claim.stream);
    if (call_arg_is(call, at, "written-in"))
        return parse_id(call, at + 1, last->id);
    if (call_arg_is(call, at, "heir")) {
        replica->claim.is_heir = slice_is(value, "yes");
    } else if (call_arg_is(call, at, "promoted")) {
        roster_note_promotion(&replication_of(call)->sync.team.roster,
                              replica_link_number(replica));
    } else if (!call_integer_within(call, at + 1, 0, INT_MAX, &number)) {
        return false;
    } else if (call_arg_is(call, at, "sentinels")) {
        replica->about.sentinels_heard = (size_t)number;
    } else {
        replica->may_be_promoted = number > 0;
    }
    return true;
}

static bool apply_replconf_option(struct call *call, size_t at)
{
    struct replica *replica = replica_of(call);
    struct slice value = call_arg(call, at + 1);
    int64_t number = 0;
    if (slice_is_among(
            call_arg(call, at),
            "token sentinels priority promoted stream written-in last-write waiting-from heir"))
        return apply_own_option(call, at);
    if (call_arg_is(call, at, "listening-port"))
        return call_integer_within(call, at + 1, 0, 65535, &replica->about.address.port);
    if (call_arg_is(call, at, "rdb-filter-only"))
        return apply_rdb_filter(call, at + 1);
    if (call_arg_is(call, at, "capa")) {
        replica->has_psync2 |= slice_is(value, "psync2");
        replica->reads_native |= slice_is(value, RDB_NATIVE_CAPABILITY);
    } else if (call_arg_is(call, at, "ip-address")) {
        if (!config_is_host(value))
            return call_fail(call, "ERR REPLCONF ip-address must be a host of up to 255 bytes");
        snprintf(replica->about.address.host, sizeof replica->about.address.host, "%.*s",
                 (int)value.length, value.data);
    } else if (call_arg_is(call, at, "rdb-only")) {
        if (!call_integer_within(call, at + 1, 0, 1, &number))
            return false;
        replica->wants_only_snapshot = number;
    } else {
        reply_error(call->out, "ERR Unrecognized REPLCONF option: %.*s", CALL_SHOW(call, at));
        return false;
    }
    return true;
}

static void reply_with_judgement(struct call *call)
{
    static const char *const words[] = {
        [JUDGED_DIVERGENT] = "divergent", [JUDGED_INCLUDED] = "included", [JUDGED_HEIR] = "heir"};
    struct replication *replication = replication_of(call);
    struct replica *replica = replica_of(call);
    bool is_watched = !call->engine->role.is_replica && team_is_watched(&replication->sync.team);
    char text[32];
    memcpy(replica->claim.token, replica->about.token, sizeof replica->claim.token);
    enum judgement judgement = team_judge(&replication->sync.team, replication->backlog.id,
                                          &replica->claim, uv_now(replication->store->loop));
    snprintf(text, sizeof text, "%s %s%s", call->engine->role.is_replica ? "REPLICA" : "PRIMARY",
             is_watched ? "watched " : "", words[judgement]);
    reply_status(call->out, text);
}

/* ACK, GETACK and any REPLCONF from an attached replica get no reply, except inside a transaction,
 * where every command needs one. */
static void cmd_replconf(struct call *call)
{
    int64_t offset;
    bool valid = call->argc % 2 == 1 || call_fail_syntax(call);
    bool is_report = call_arg_is(call, 1, "token") || call_arg_is(call, 1, "promoted");
    if (valid && (call_arg_is(call, 1, "ack") || call_arg_is(call, 1, "getack") ||
                  (call->session->is_replica && !is_report))) {
        if (call_arg_is(call, 1, "ack") && number_parse_integer(call_arg(call, 2), &offset))
            replica_note_ack(replica_of(call), offset);
        if (call_arg_is(call, 1, "ack") && call_arg_is(call, 3, "fack") &&
            number_parse_integer(call_arg(call, 4), &offset))
            replica_note_fsync(replica_of(call), offset);
        if (call->in_transaction)
            reply_ok(call->out);
        return;
    }
    for (size_t at = 1; valid && at < call->argc; at += 2)
        valid = apply_replconf_option(call, at);
    if (valid && is_report)
        roster_update(&replication_of(call)->sync.team.roster,
                      replica_link_number(replica_of(call)), &replica_of(call)->about);
    if (valid && call_arg_is(call, 1, "stream"))
        reply_with_judgement(call);
    else if (valid)
        reply_ok(call->out);
}

/* Promotes this replica in response to PSYNC ... FAILOVER, which its primary sends to hand over its
 * role. Returns false after replying with an error. */
static bool take_over(struct call *call)
{
    struct replication *replication = replication_of(call);
    if (!call->engine->role.is_replica)
        return call_fail(call, "ERR PSYNC FAILOVER can't be sent to a master.");
    if (!call_arg_is(call, 1, replication->backlog.id))
        return call_fail(call, "ERR PSYNC FAILOVER replid must match my replid.");
    if (!standing_can_take_over(&replication->link))
        return call_fail(call, "ERR PSYNC FAILOVER is refused, since this replica cannot store or "
                               "apply writes");
    return set_primary(call, slice_of("no one"));
}

/* Handles PSYNC and SYNC. Starts a partial sync if the replication backlog covers the requested
 * offset, and otherwise a full sync. */
static void cmd_psync(struct call *call)
{
    struct replication *replication = replication_of(call);
    struct stats *stats = &call->engine->stats;
    int64_t next = 0;
    if (call->argc > 1 && !call_integer(call, 2, &next))
        return;
    if (replication->failover.state != FAILOVER_NONE) {
        call_fail(call, "NOMASTERLINK Can't SYNC while failing over");
        return;
    }
    if (replication->sync.team.has_lost_data) {
        call_fail(call, "NOMASTERLINK Can't SYNC, since this primary has lost data");
        return;
    }
    if (call_arg_is(call, 3, "failover") && !take_over(call))
        return;
    if (call->engine->role.is_replica && !link_is_up(&replication->link)) {
        call_fail(call, "NOMASTERLINK Can't SYNC while not connected with my master");
        return;
    }
    struct replica *replica = replica_of(call);
    replica->came_by_sync = call->argc == 1;
    if (!replica->wants_only_snapshot || replication->backlog.is_kept)
        replication_activate_backlog(replication);
    if (next > 0 && !replica->wants_only_snapshot &&
        repl_backlog_allows_partial_sync(&replication->backlog, call_arg(call, 1),
                                         (uint64_t)next - 1)) {
        stats->sync_partial_ok++;
        replica_start_partial_sync(replica, (uint64_t)next - 1);
        return;
    }
    stats->sync_partial_err += call->argc > 1 && !call_arg_is(call, 1, "?");
    stats->sync_full++;
    replica_start_full_sync(replica);
}

static void reply_number_as_text(struct reply *out, int64_t number)
{
    char digits[DECIMAL_SIZE];
    struct slice text = number_format_integer(number, digits);
    reply_bulk(out, text.data, text.length);
}

static void reply_role_of_primary(struct reply *out, const struct replication *replication)
{
    reply_array(out, 3);
    reply_string(out, "master");
    reply_integer(out, (int64_t)replication_offset(replication));
    size_t start = out->bytes.length, count = 0;
    CHAIN_EACH (replica, &replication->replicas.chain, const struct replica, link) {
        if (!replica_is_attached(replica) || replica->state != REPLICA_ONLINE)
            continue;
        reply_array(out, 3);
        reply_string(out, replica->about.address.host);
        reply_number_as_text(out, replica->about.address.port);
        reply_number_as_text(out, MAX(replica->acked, 0));
        count++;
    }
    reply_wrap_array(out, start, count);
}

static void cmd_role(struct call *call)
{
    const struct replication *replication = replication_of(call);
    const struct link *link = &replication->link;
    if (!call->engine->role.is_replica) {
        reply_role_of_primary(call->out, replication);
        return;
    }
    reply_array(call->out, 5);
    reply_string(call->out, "slave");
    reply_string(call->out, link->primary.host);
    reply_integer(call->out, link->primary.port);
    reply_string(call->out, link_is_up(link)                        ? "connected"
                            : link_is_in_full_sync(link)            ? "sync"
                            : link->follower.state != FOLLOWER_IDLE ? "handshake"
                            : link->connection || link->lookup      ? "connecting"
                                                                    : "connect");
    reply_integer(call->out, link_is_up(link) ? (int64_t)replication->backlog.end : -1);
}

#define ADMIN (CMD_ADMIN | CMD_NO_SCRIPT)
#define SETS_PRIMARY (ADMIN | CMD_NO_LOADING | CMD_NO_ASYNC_LOADING | CMD_CHANGES_ROLE)
#define SYNCS (ADMIN | CMD_NO_MULTI | CMD_NEEDS_DATA | CMD_NO_ASYNC_LOADING)

/* clang-format off */
const struct command_family replication_commands = {"server", (const struct command_row[]){
    {"replicaof", cmd_replicaof, 3, SETS_PRIMARY, NO_KEYS, "host port",
     "O(clients)", "Become a replica of another server, or with NO ONE become a primary"},
    {"slaveof", cmd_replicaof, 3, SETS_PRIMARY, NO_KEYS, "host port",
     "O(clients)", "An older name for REPLICAOF"},
    {"failover", cmd_failover, -1, ADMIN | CMD_NO_LOADING, NO_KEYS,
     "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
     "O(clients)", "Swap roles with a replica once it has received every write"},
    {"role", cmd_role, 1, CMD_FAST | CMD_NO_SCRIPT, NO_KEYS, "", "O(replicas)",
     "Return whether this server is a primary or a replica, and its replication offset",
     .categories = CATEGORY_ADMIN | CATEGORY_DANGEROUS},
    {"replconf", cmd_replconf, -1, ADMIN | CMD_ALLOW_BUSY | CMD_REPLICA_OK, NO_KEYS,
     "[option value]...",
     "O(1)", "Sent by a replica to describe itself or to acknowledge an offset"},
    {"psync", cmd_psync, -3, SYNCS | CMD_CHANGES_ROLE, NO_KEYS, "replicationid offset [FAILOVER]",
     "O(1), or one fork for a full sync",
     "Sent by a replica to request a partial sync, or failing that a full sync"},
    {"sync", cmd_psync, 1, SYNCS, NO_KEYS, "",
     "One fork", "Request a full sync, as `redis-cli --rdb` does"},
    {0},
}};
/* clang-format on */

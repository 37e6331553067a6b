#include "server/persist/recovery/replay.h"

#include "core/rdb/load.h"
#include "server/engine/replay_command.h"
#include "server/engine/session_end.h"
#include "server/persist/aof/bookmark.h"
#include "server/persist/aof/scanner.h"
#include "server/persist/recovery/databases.h"
#include "server/persist/recovery/tail.h"
#include "server/persist/store.h"
#include "server/system/clock.h"

#include <ctype.h>

/* The state of loading one file. All positions are offsets in that file. */
struct replay {
    struct store *store;
    struct datafile file;
    uint64_t end_of_data;
    uint64_t applied;     /* The end of what has taken effect: never inside a transaction. */
    uint64_t command_end; /* The end of the last command, bookmark or empty write. */
    uint64_t last_seal;   /* Where the seal of the last good write starts. */
    uint64_t sealed_end;  /* The end of the last good write, or 0. */
    uint64_t broken_seal; /* The start of the first seal that is not good, or TAIL_NOWHERE. */
    struct tail_verdict verdict;
    bool has_hole; /* Replay has ended at a write with a hole: see tail.h. */
};

/* Returns whether the rest of the file is exactly 40 hexadecimal digits. `redis-cli --rdb -` leaves
 * that end-of-transfer mark after the snapshot. */
static bool is_transfer_mark(struct datafile *file, uint64_t offset)
{
    enum { MARK_SIZE = 40 };
    struct slice rest = datafile_at(file, offset, offset + MARK_SIZE + 1);
    size_t digits = 0;
    while (digits < rest.length && isxdigit((unsigned char)rest.data[digits]))
        digits++;
    return digits == MARK_SIZE && rest.length == MARK_SIZE;
}

static const char *use_spill_file(void *file, struct rdb_spill_file named)
{
    return spill_base_adopt_file(((struct datafile *)file)->store, named);
}

static bool load_snapshot(struct replay *replay, int64_t now)
{
    struct datafile *file = &replay->file;
    struct rdb_source source = {datafile_read, file, file->size,
                                .use_spill_file =
                                    file->dir == replay->store->dir ? NULL : use_spill_file};
    timeline_note_snapshot(&replay->store->timeline, file);
    struct rdb_result result = loading_load_rdb(replay->store, source, now);
    if (result.error)
        return databases_suffice_for_snapshot(file, &result) &&
               datafile_refuse_named(file, result.offset, result.error, "key",
                                     (struct slice){result.key, result.key_length});
    replay->store->loaded_position = result.position;
    replay->applied = is_transfer_mark(file, result.offset) ? file->size : result.offset;
    return true;
}

static bool refuse_broken_write(const struct replay *replay)
{
    return datafile_refuse(&replay->file, replay->broken_seal,
                           "a write does not match its checksum, and later ones follow");
}

/* Takes the replication position from the comment between `start` and `end`, if it is a valid
 * bookmark. A bookmark counts only if it ends a write that has passed its checksum. */
static void look_for_bookmark(struct replay *replay, uint64_t start, uint64_t end)
{
    struct store *store = replay->store;
    struct position position;
    uint64_t bytes_before;
    if (end != replay->sealed_end)
        return;
    replay->command_end = end;
    struct slice line = datafile_at(&replay->file, start, MIN(end, start + BOOKMARK_MOST_BYTES));
    if (bookmark_parse(line, &position, &bytes_before) &&
        bytes_before == store->loading.done_bytes + replay->last_seal)
        store->loaded_position = position;
}

/* Ends the replay at `offset` if a write with a hole starts there, and returns whether it does. */
static bool stop_at_hole(struct replay *replay, uint64_t offset)
{
    /* Redis and releases up to 1.2.0 do not record their fsyncs, so zeros in their files may be
     * anywhere. Their manifests have no pairing. */
    if (!pairing_is_recorded(&replay->store->aof.dir.manifest.pairing) ||
        offset < replay->sealed_end || replay->broken_seal != TAIL_NOWHERE ||
        !tail_has_hole(&replay->file, offset, replay->end_of_data))
        return false;
    replay->verdict.usable_end = offset;
    return replay->has_hole = true;
}

/* Handles a comment line, which may be a seal or a bookmark. Returns false if it shows that the
 * file is damaged. */
static bool take_comment(struct replay *replay, uint64_t offset, uint64_t end)
{
    struct seal seal;
    enum seal_state state = seal_check(&replay->file, offset, &seal);
    if (state != SEAL_GOOD && stop_at_hole(replay, offset))
        return true;
    if (state == SEAL_NONE) {
        look_for_bookmark(replay, offset, end);
        return true;
    }
    if (state == SEAL_GOOD) {
        replay->last_seal = offset;
        replay->sealed_end = seal.end;
        if (seal.start == seal.end)
            replay->command_end = seal.end;
        return replay->broken_seal == TAIL_NOWHERE || refuse_broken_write(replay);
    }
    if (replay->broken_seal != TAIL_NOWHERE) {
        replay->verdict = (struct tail_verdict){.usable_end = offset};
        return true;
    }
    replay->broken_seal = offset;
    if (state == SEAL_BROKEN)
        replay->verdict = tail_judge(&replay->file, &seal, replay->end_of_data);
    /* A part of a torn write is worth less than knowing the replication position. */
    if (*replay->store->loaded_position.id && replay->verdict.usable_end != TAIL_NOWHERE)
        replay->verdict.usable_end = offset;
    return !replay->verdict.is_damage || refuse_broken_write(replay);
}

static bool take_command(struct replay *replay, struct session *session,
                         const struct scanner *scanner, struct stopwatch *watch)
{
    replay->command_end = scanner->end;
    timeline_note_command(&replay->store->timeline);
    grace_watch_memory(&replay->store->grace);
    if (spill_base_take_backup(replay->store, scanner->request))
        return true;
    if (!databases_suffice_for_command(&replay->file, scanner->request))
        return false;
    const struct cold_stats *cold = cold_stats(replay->store->engine->keyspace.cold);
    uint64_t failed_reads = cold->failed_reads;
    enum replay_result result = replay_command(session, scanner->request, watch);
    const char *problem = result == REPLAY_UNSUPPORTED
                              ? "it is damaged or holds what listpackd lacks"
                          : result == REPLAY_DONE ? NULL
                          : cold->failed_reads > failed_reads
                              ? "a command in it needs spilled data that cannot be read"
                              : "a command in it fails";
    replay->store->loaded_position.id[0] = '\0';
    return !problem || datafile_refuse_named(&replay->file, scanner->start, problem, "command",
                                             scanner_command_name(scanner));
}

/* Replays the commands that can be trusted. *last is set to the scanner's last result, and the
 * scanner is left at that item. Returns false if loading must stop. */
static bool run_commands(struct replay *replay, struct scanner *scanner, enum scanned *last)
{
    static const struct session_owner owner = {.is_replay = true};
    struct session session;
    session_init(&session, replay->store->engine, &owner);
    struct stopwatch watch = {&session, .now = clock_ns(), .small_requests = true};
    int64_t attended_ns = watch.now;
    bool ok = true;
    while (ok && (*last = scanner_next(scanner)) <= SCANNED_COMMENT &&
           scanner->end <= replay->verdict.usable_end) {
        if (*last == SCANNED_COMMENT && timeline_stops_at(&replay->store->timeline, &replay->file,
                                                          scanner->start, scanner->end))
            break;
        ok = *last == SCANNED_COMMENT ? take_comment(replay, scanner->start, scanner->end)
                                      : take_command(replay, &session, scanner, &watch);
        if (!session.transaction && scanner->end <= replay->verdict.usable_end)
            replay->applied = scanner->end;
        /* datafile_read() serves clients too, but the commands from one read can take very long. */
        if (watch.now - attended_ns >= NS_PER_MS) {
            ok = ok && loading_attend(replay->store);
            attended_ns = watch.now;
        }
    }
    session_free(&session);
    return ok;
}

/* Returns whether the command at `offset` starts with "*<count>\n$", without a CR. */
static bool count_ends_in_bare_lf(struct datafile *file, uint64_t offset)
{
    uint64_t at = offset + 1;
    while (isdigit((unsigned char)datafile_byte(file, at)))
        at++;
    return datafile_byte(file, offset) == '*' && datafile_byte(file, at) == '\n' &&
           datafile_byte(file, at + 1) == '$';
}

/* Decides whether the rest of the file is no more than an unfinished last write, given that replay
 * stopped at `stop`. If not, reports why and returns false. */
static bool is_last_write(struct replay *replay, uint64_t stop, enum scanned last)
{
    struct datafile *file = &replay->file;
    bool in_next_seal = replay->sealed_end > 0 && replay->command_end == replay->sealed_end &&
                        datafile_byte(file, replay->sealed_end) != '*';
    if (count_ends_in_bare_lf(file, stop))
        return datafile_refuse(file, stop, "its line ends have been changed from CRLF to LF");
    if (last == SCANNED_MALFORMED && stop < replay->verdict.usable_end && !in_next_seal)
        return datafile_refuse(file, stop, "it is damaged");
    return !seal_find_good(file, stop, replay->verdict.broken_write_end) ||
           datafile_refuse(file, MIN(stop, replay->broken_seal),
                           "it is damaged, and later writes follow");
}

/* Decides whether the rest of the file is a torn tail that may be cut off, given that replay
 * stopped at `stop`, before the end of the file. If not, reports why and returns false. */
static bool may_cut(struct replay *replay, uint64_t stop, enum scanned last, enum replay_kind kind)
{
    struct datafile *file = &replay->file;
    if (!replay->has_hole && !stop_at_hole(replay, stop) && !is_last_write(replay, stop, last))
        return false;
    if (file->error)
        return datafile_refuse(file, stop, "it cannot be read");
    if (kind != REPLAY_LAST_AOF)
        return datafile_refuse(file, replay->applied,
                               "its end is torn or damaged, and another file follows");
    return replay->store->config->aof_load_truncated ||
           datafile_refuse(file, replay->applied,
                           "its tail is torn, and aof-load-truncated is off");
}

static bool load_aof(struct replay *replay, enum replay_kind kind)
{
    struct datafile *file = &replay->file;
    /* No key may expire during loading, because later commands ran while the key still existed. */
    if (rdb_has_magic(datafile_at(file, 0, 8)) && !load_snapshot(replay, DB_BEFORE_ALL_DEADLINES))
        return false;
    replay->end_of_data = tail_end_of_data(file, replay->applied);
    struct scanner scanner;
    enum scanned last;
    scanner_init(&scanner, file, replay->applied, replay->end_of_data);
    bool ok = run_commands(replay, &scanner, &last);
    scanner_free(&scanner);
    if (replay->store->timeline.is_reached)
        return ok;

    bool whole = replay->applied == file->size && !file->error;
    if (!ok || (!whole && !may_cut(replay, scanner.start, last, kind)))
        return false;
    if (whole && replay->broken_seal == TAIL_NOWHERE)
        return true;
    if (!replay->store->is_read_only)
        return tail_repair(file, replay->applied, replay->broken_seal);
    loading_leave_tail(replay->store, file->path, replay->applied, file->size);
    return true;
}

bool replay_file(struct store *store, int dir, const char *path, enum replay_kind kind)
{
    struct replay replay = {store, .broken_seal = TAIL_NOWHERE, .verdict.usable_end = TAIL_NOWHERE};
    struct datafile *file = &replay.file;
    if (!datafile_open(file, store, dir, path))
        return false;
    int64_t now = store->engine->role.is_replica ? DB_BEFORE_ALL_DEADLINES : clock_ms();
    bool loaded =
        kind != REPLAY_SNAPSHOT
            ? load_aof(&replay, kind)
            : load_snapshot(&replay, now) &&
                  (replay.applied == file->size ||
                   datafile_refuse(file, replay.applied, "there are bytes after its end"));
    datafile_close(file);
    return loaded;
}

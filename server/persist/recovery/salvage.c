#include "server/persist/recovery/salvage.h"

#include "core/rdb/load.h"
#include "proto/answer.h"
#include "server/engine/dispatch.h"
#include "server/engine/replay_command.h"
#include "server/engine/session_end.h"
#include "server/engine/table/request_keys.h"
#include "server/persist/aof/scanner.h"
#include "server/persist/losses.h"
#include "server/persist/recovery/databases.h"
#include "server/persist/recovery/resume.h"
#include "server/persist/recovery/salvage_snapshot.h"
#include "server/persist/recovery/tail.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <stdlib.h>

enum { SHOWN_BYTES = 200 };

/* The state of salvaging one file. All positions are offsets in that file. */
struct salvage {
    struct store *store;
    struct datafile file;
    struct session session;
    uint64_t end_of_data;
    uint64_t applied;     /* The end of what has been dealt with: never inside a transaction. */
    uint64_t usable_end;  /* Where a torn last write stops being usable, or TAIL_NOWHERE. */
    uint64_t timely_end;  /* All before it is known to be from before the timeline's `until`. */
    struct buffer queued; /* The uint64_t offsets of the open transaction's commands. */
    bool has_seals;
};

static void report_bytes(struct salvage *salvage, uint64_t start, uint64_t end, const char *reason)
{
    const struct datafile *file = &salvage->file;
    if (file->error != ECANCELED)
        losses_report(salvage->store, "%" PRIu64 " bytes of %s from offset %" PRIu64 " (%s)",
                      end - start, file->path, start, file->error ? strerror(file->error) : reason);
}

static void add_word(struct buffer *text, struct slice word)
{
    if (text->length > 0)
        buffer_append(text, " ", 1);
    buffer_append_quoted(text, word.data, MIN(word.length, SHOWN_BYTES));
}

struct description {
    struct buffer text;
    const char *first_argument;
};

static void add_key(struct slice name, enum key_use use, void *context)
{
    struct description *description = context;
    (void)use;
    if (name.data != description->first_argument)
        add_word(&description->text, name);
}

/* Returns a command's name, its first argument and its other keys. The caller frees it. */
static struct buffer describe(struct salvage *salvage, const struct request *request)
{
    struct description description = {0};
    for (size_t i = 0; i < MIN(request->argc, 2); i++)
        add_word(&description.text, command_word(request, i));
    const struct command *command = dispatch_look_up(&salvage->session, request);
    if (command && request->argc > 1 && request->argc >= (size_t)abs(command->row->arity)) {
        description.first_argument = request->argv[1].data;
        request_keys_each(command, request, add_key, &description);
    }
    return description.text;
}

/* Lists the commands up to the first that does not parse, and returns where that starts. */
static uint64_t list_legible_commands(struct salvage *salvage, uint64_t start, uint64_t end)
{
    struct scanner scanner;
    scanner_init(&scanner, &salvage->file, start, end);
    for (enum scanned item; (item = scanner_next(&scanner)) <= SCANNED_COMMENT;) {
        if (item == SCANNED_COMMAND) {
            struct buffer line = describe(salvage, scanner.request);
            losses_print("  with", &line);
        }
    }
    uint64_t stop = scanner.start;
    scanner_free(&scanner);
    return stop;
}

static void list_commands(struct salvage *salvage, uint64_t start, uint64_t end)
{
    enum { MOST_GAPS = 16 }; /* The search for the end of each can take long. */
    for (int gaps = 1; start < end && (start = list_legible_commands(salvage, start, end)) < end;
         gaps++) {
        uint64_t next =
            gaps < MOST_GAPS ? MIN(resume_without_seals(&salvage->file, start, end), end) : end;
        printf("  with: unknown commands in %" PRIu64 " bytes from offset %" PRIu64 "\n",
               next - start, start);
        start = next;
    }
}

static void begin_session(struct salvage *salvage)
{
    static const struct session_owner owner = {.is_replay = true};
    session_init(&salvage->session, salvage->store->engine, &owner);
}

/* Ends the salvage at damage that ends at `end`, if the writes after it may be too late. */
static bool stops_after_damage(struct salvage *salvage, uint64_t end)
{
    struct timeline *timeline = &salvage->store->timeline;
    if (end >= salvage->timely_end)
        salvage->timely_end = timeline_vouch(timeline, &salvage->file, end);
    if (end < salvage->timely_end || end == salvage->file.size)
        return false;
    losses_report(
        salvage->store,
        "all writes from offset %" PRIu64
        " of %s on (the damage hides whether the first of them came before the time that you gave)",
        end, salvage->file.path);
    return timeline->is_reached = true;
}

/* Leaves out everything up to `end`, with the transaction that is open, if any. The commands after
 * that still depend on the last SELECT in it. */
static void skip_to(struct salvage *salvage, uint64_t end, const char *reason)
{
    struct keyspace *keyspace = &salvage->store->engine->keyspace;
    struct db *db = salvage->session.db;
    uint64_t start = salvage->applied, selects;
    report_bytes(salvage, start, end, reason);
    list_commands(salvage, start, end);
    if (stops_after_damage(salvage, end))
        return;
    int64_t selected = resume_database(&salvage->file, start, end, &selects);
    if (end < salvage->file.size && !databases_suffice(&salvage->file, selected)) {
        salvage->file.error = ECANCELED;
        return;
    }
    bool is_valid = selected >= 0 && selected < keyspace->db_count;
    session_free(&salvage->session);
    begin_session(salvage);
    salvage->session.db = is_valid ? &keyspace->dbs[selected] : db;
    salvage->applied = end;
    if (end == salvage->file.size)
        salvage->store->loading.left_out_bytes += end - start;

    struct seal seal;
    bool is_certain = seal_check(&salvage->file, start, &seal) == SEAL_BROKEN && seal.end == end &&
                      seal.selects == 0 && selects == 0;
    if (!is_certain && end < salvage->file.size) {
        char doubt[128];
        snprintf(doubt, sizeof doubt,
                 "the commands from offset %" PRIu64 " are taken to be for database %d", end,
                 salvage->session.db->index);
        losses_doubt(salvage->store, salvage->file.path, doubt);
    }
}

/* Returns where to go on if the comment at `offset` is the seal of a damaged write. Returns 0 for
 * any other, and for a torn last write, whose whole commands are kept as at a start. */
static uint64_t examine_comment(struct salvage *salvage, uint64_t offset)
{
    struct datafile *file = &salvage->file;
    struct seal seal;
    enum seal_state state = seal_check(file, offset, &seal);
    salvage->has_seals |= state != SEAL_NONE;
    if (state == SEAL_DAMAGED)
        return seal_next_good(file, offset, 0);
    if (state != SEAL_BROKEN)
        return 0;
    struct tail_verdict verdict = tail_judge(file, &seal, salvage->end_of_data);
    if (verdict.is_damage || seal_check(file, seal.end, &(struct seal){0}) != SEAL_NONE)
        return seal.end;
    uint64_t next = seal_next_good(file, seal.start, verdict.broken_write_end);
    bool is_full_length = verdict.usable_end != TAIL_NOWHERE && seal.end <= salvage->end_of_data;
    if (next < file->size || is_full_length || tail_has_hole(file, offset, salvage->end_of_data))
        return next;
    salvage->usable_end = verdict.usable_end;
    return 0;
}

/* `reply` is empty for a command that is not supported. */
static void report_command(struct salvage *salvage, const struct scanner *scanner,
                           struct slice reply)
{
    struct buffer text = describe(salvage, scanner->request);
    buffer_printf(&text, " at offset %" PRIu64 " of %s (%s", scanner->start, salvage->file.path,
                  reply.length > 0 ? "it fails with the reply"
                                   : "it is damaged, or listpackd lacks it");
    if (reply.length > 0)
        add_word(&text, reply);
    losses_report(salvage->store, "the command %.*s)", (int)text.length, text.data);
    buffer_free(&text);
}

/* Reports the commands that have failed in a transaction, given EXEC's reply. */
static void report_transaction(struct salvage *salvage, struct slice reply)
{
    struct answer_reader *reader = answer_reader_new();
    struct answer *replies;
    answer_reader_feed(reader, reply.data, reply.length);
    answer_reader_next(reader, &replies);
    const uint64_t *offsets = (const void *)salvage->queued.data;
    for (size_t i = 0; i < salvage->queued.length / sizeof *offsets; i++) {
        const char *error = answer_error(answer_at(replies, i));
        if (!error)
            continue;
        struct buffer line = {0};
        struct scanner scanner;
        buffer_printf(&line, "-%s\r\n", error);
        scanner_init(&scanner, &salvage->file, offsets[i], salvage->end_of_data);
        if (scanner_next(&scanner) == SCANNED_COMMAND)
            report_command(salvage, &scanner, slice_of(line.data));
        scanner_free(&scanner);
        buffer_free(&line);
    }
    answer_free(replies);
    answer_reader_free(reader);
}

static void run_command(struct salvage *salvage, const struct scanner *scanner,
                        struct stopwatch *watch)
{
    struct session *session = &salvage->session;
    timeline_note_command(&salvage->store->timeline);
    if (spill_base_take_backup(salvage->store, scanner->request))
        return;
    if (!databases_suffice_for_command(&salvage->file, scanner->request)) {
        salvage->file.error = ECANCELED;
        return;
    }
    bool was_in_transaction = session->transaction;
    if (!was_in_transaction)
        salvage->queued.length = 0;
    enum replay_result result = replay_command(session, scanner->request, watch);
    struct slice reply = {session->out.bytes.data, session->out.bytes.length};
    size_t losses = salvage->store->losses;
    if (result == REPLAY_DONE) {
        if (was_in_transaction)
            buffer_append(&salvage->queued, &scanner->start, sizeof scanner->start);
        return;
    }
    bool has_ended_transaction = was_in_transaction && !session->transaction;
    if (has_ended_transaction)
        report_transaction(salvage, reply);
    if (salvage->store->losses > losses)
        return;
    report_command(salvage, scanner, result == REPLAY_FAILED ? reply : slice_of(""));
    if (has_ended_transaction)
        list_commands(salvage, salvage->applied, scanner->start);
}

/* Replays from salvage->applied up to the next damage, and skips that. */
static void replay_stretch(struct salvage *salvage)
{
    struct datafile *file = &salvage->file;
    struct stopwatch watch = {&salvage->session, .now = clock_ns(), .small_requests = true};
    int64_t attended_ns = watch.now;
    struct scanner scanner;
    enum scanned item;
    uint64_t next = 0;
    scanner_init(&scanner, file, salvage->applied, salvage->end_of_data);
    while ((item = scanner_next(&scanner)) <= SCANNED_COMMENT && !file->error &&
           scanner.end <= salvage->usable_end) {
        if (item == SCANNED_COMMAND)
            run_command(salvage, &scanner, &watch);
        else if (timeline_stops_at(&salvage->store->timeline, file, scanner.start, scanner.end) ||
                 (next = examine_comment(salvage, scanner.start)))
            break;
        if (!salvage->session.transaction)
            salvage->applied = scanner.end;
        if (watch.now - attended_ns >= NS_PER_MS) {
            attended_ns = watch.now;
            if (!loading_attend(salvage->store))
                file->error = ECANCELED;
        }
    }
    uint64_t stop = scanner.start;
    scanner_free(&scanner);
    if (file->error == ECANCELED)
        return;
    if (next) {
        skip_to(salvage, next, "a write does not match its checksum");
    } else if (salvage->applied < file->size && !salvage->store->timeline.is_reached) {
        next = salvage->usable_end == TAIL_NOWHERE ? seal_next_good(file, stop, 0) : file->size;
        if (next == file->size && !salvage->has_seals && item == SCANNED_MALFORMED)
            next = resume_without_seals(file, stop, salvage->end_of_data);
        skip_to(salvage, next > stop ? next : file->size, "they are damaged or incomplete");
    }
}

static void salvage_commands(struct salvage *salvage)
{
    struct datafile *file = &salvage->file;
    salvage->end_of_data = tail_end_of_data(file, salvage->applied);
    begin_session(salvage);
    while (salvage->applied < file->size && file->error != ECANCELED &&
           !salvage->store->timeline.is_reached)
        replay_stretch(salvage);
    buffer_free(&salvage->queued);
    session_free(&salvage->session);
}

bool salvage_file(struct store *store, int dir, const char *path, enum replay_kind kind)
{
    struct salvage salvage = {store, .usable_end = TAIL_NOWHERE};
    struct datafile *file = &salvage.file;
    if (!datafile_open(file, store, dir, path)) {
        losses_report(store, "all of %s (it cannot be opened)", path);
        return true;
    }
    const char *suffix = strrchr(path, '.');
    bool is_only_snapshot = kind == REPLAY_SNAPSHOT || (suffix && strcmp(suffix, ".rdb") == 0);
    int64_t now = kind == REPLAY_SNAPSHOT ? clock_ms() : DB_BEFORE_ALL_DEADLINES;
    bool has_snapshot = is_only_snapshot || rdb_has_magic(datafile_at(file, 0, 8));
    bool ok = !has_snapshot || salvage_snapshot(file, now, !is_only_snapshot, &salvage.applied);
    if (ok)
        salvage_commands(&salvage);
    datafile_close(file);
    return ok && file->error != ECANCELED;
}

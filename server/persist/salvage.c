#include "server/persist/salvage.h"

#include "core/rdb/load.h"
#include "server/engine/replay_command.h"
#include "server/engine/session_end.h"
#include "server/persist/resume.h"
#include "server/persist/salvage_snapshot.h"
#include "server/persist/scanner.h"
#include "server/persist/store.h"
#include "server/persist/tail.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <inttypes.h>

enum { SHOWN_BYTES = 200 };

/* The state of salvaging one file. All positions are offsets in that file. */
struct salvage {
    struct store *store;
    struct datafile file;
    struct session session;
    uint64_t end_of_data;
    uint64_t applied;    /* The end of what has been dealt with: never inside a transaction. */
    uint64_t usable_end; /* Where a torn last write stops being usable, or TAIL_NOWHERE. */
    bool has_seals;
};

/* Prints a line, and frees it. Control characters become spaces, so that no text forges a line. */
static void print_line(const char *label, struct buffer *line)
{
    for (size_t i = 0; i < line->length; i++)
        if ((unsigned char)line->data[i] < ' ' || line->data[i] == 0x7F)
            line->data[i] = ' ';
    printf("%s: %.*s\n", label, (int)line->length, line->data);
    buffer_free(line);
}

void salvage_report(struct store *store, const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    print_line(SALVAGE_LABEL, &line);
    store->losses++;
}

void salvage_doubt(struct store *store, const char *path, const char *doubt)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s: %s", path, doubt);
    print_line("In doubt", &line);
    store->losses++;
}

static void report_bytes(struct salvage *salvage, uint64_t start, uint64_t end, const char *reason)
{
    const struct datafile *file = &salvage->file;
    if (file->error != ECANCELED)
        salvage_report(salvage->store, "%" PRIu64 " bytes of %s from offset %" PRIu64 " (%s)",
                       end - start, file->path, start,
                       file->error ? strerror(file->error) : reason);
}

/* Appends a command's name and first argument, which is usually its key. */
static void describe(struct buffer *text, const struct request *request)
{
    for (size_t i = 0; i < MIN(request->argc, 2); i++) {
        if (i > 0)
            buffer_append(text, " ", 1);
        buffer_append_quoted(text, request->argv[i].data,
                             MIN(request->argv[i].length, SHOWN_BYTES));
    }
}

static void list_legible_commands(struct salvage *salvage, uint64_t start, uint64_t end)
{
    struct scanner scanner;
    scanner_init(&scanner, &salvage->file, start, end);
    for (enum scanned item; (item = scanner_next(&scanner)) <= SCANNED_COMMENT;) {
        struct buffer line = {0};
        if (item == SCANNED_COMMAND) {
            describe(&line, scanner.request);
            print_line("  with", &line);
        }
    }
    scanner_free(&scanner);
}

static void begin_session(struct salvage *salvage)
{
    static const struct session_owner owner = {.is_replay = true};
    session_init(&salvage->session, salvage->store->engine, &owner);
}

/* Leaves out everything up to `end`, with the transaction that is open, if any. The commands after
 * that still depend on the last SELECT in it. */
static void skip_to(struct salvage *salvage, uint64_t end, const char *reason)
{
    struct keyspace *keyspace = &salvage->store->engine->keyspace;
    struct db *db = salvage->session.db;
    uint64_t start = salvage->applied, selects;
    report_bytes(salvage, start, end, reason);
    list_legible_commands(salvage, start, end);
    int64_t selected = resume_database(&salvage->file, start, end, &selects);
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
        salvage_doubt(salvage->store, salvage->file.path, doubt);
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

static void run_command(struct salvage *salvage, const struct scanner *scanner,
                        struct stopwatch *watch)
{
    timeline_note_command(&salvage->store->timeline);
    if (spill_base_take_backup(salvage->store, scanner->request))
        return;
    enum replay_result result = replay_command(&salvage->session, scanner->request, watch);
    if (result == REPLAY_DONE)
        return;
    const struct buffer *reply = &salvage->session.out.bytes;
    struct buffer text = {0};
    describe(&text, scanner->request);
    buffer_printf(&text, " at offset %" PRIu64 " of %s (", scanner->start, salvage->file.path);
    if (result == REPLAY_UNSUPPORTED) {
        buffer_printf(&text, "it is damaged, or listpackd lacks it");
    } else {
        buffer_printf(&text, "it fails with the reply ");
        buffer_append_quoted(&text, reply->data, MIN(reply->length, SHOWN_BYTES));
    }
    salvage_report(salvage->store, "the command %.*s)", (int)text.length, text.data);
    buffer_free(&text);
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
    session_free(&salvage->session);
}

bool salvage_file(struct store *store, int dir, const char *path, enum replay_kind kind)
{
    struct salvage salvage = {store, .usable_end = TAIL_NOWHERE};
    struct datafile *file = &salvage.file;
    if (!datafile_open(file, store, dir, path)) {
        salvage_report(store, "all of %s (it cannot be opened)", path);
        return true;
    }
    store->loading.total_bytes = MAX(store->loading.total_bytes, file->size);
    const char *suffix = strrchr(path, '.');
    bool is_only_snapshot = kind == REPLAY_SNAPSHOT || (suffix && strcmp(suffix, ".rdb") == 0);
    int64_t now = kind == REPLAY_SNAPSHOT ? clock_ms() : DB_BEFORE_ALL_DEADLINES;
    bool has_snapshot = is_only_snapshot || rdb_has_magic(datafile_at(file, 0, 8));
    bool ok = !has_snapshot || salvage_snapshot(file, now, !is_only_snapshot, &salvage.applied);
    if (ok)
        salvage_commands(&salvage);
    store->loading.done_bytes += file->size;
    store->loading.file_bytes = 0;
    datafile_close(file);
    return ok && file->error != ECANCELED;
}

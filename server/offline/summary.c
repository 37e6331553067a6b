#include "server/offline/summary.h"

#include "core/rdb/format.h"
#include "core/rdb/load.h"
#include "core/types/value.h"
#include "server/offline/utc.h"
#include "server/persist/recovery/discovery.h"
#include "server/persist/store.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HEADER_SIZE = 9, START_SIZE = 4096 };

static void print_time(const char *label, int64_t unix_ms)
{
    char text[UTC_SIZE];
    if (unix_ms > 0)
        printf(", %s %s", label, utc_format(unix_ms / 1000, text));
}

/* `start` is the start of a file that has loaded. */
static void print_format(struct slice start)
{
    if (start.length < HEADER_SIZE || !rdb_has_magic(start)) {
        fputs(start.length == 0 ? "empty" : "commands", stdout);
        return;
    }
    char header[HEADER_SIZE + 1] = "";
    memcpy(header, start.data, HEADER_SIZE);
    long version = strtol(header + strcspn(header, "0123456789"), NULL, 10);
    if (version > RDB_NATIVE_BASE)
        printf("listpackd format %ld", version - RDB_NATIVE_BASE);
    else
        printf("RDB %ld", version);
    print_time("created", rdb_creation_ms(start));
}

static void print_file(const char *path, bool is_spill_file)
{
    char start[START_SIZE];
    struct stat status;
    struct buffer name = {0};
    int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    ssize_t got = file < 0 || fstat(file, &status) != 0 ? -1 : read(file, start, sizeof start);
    buffer_append_quoted(&name, path, strlen(path));
    printf("File %.*s: ", (int)name.length, name.data);
    if (got >= 0) {
        printf("%" PRIu64 " bytes, ", (uint64_t)status.st_size);
        if (is_spill_file)
            fputs("spilled data", stdout);
        else
            print_format((struct slice){start, (size_t)got});
        print_time("modified", files_modified_ms(&status));
    }
    puts(got < 0 ? "it cannot be read" : "");
    buffer_free(&name);
    if (file >= 0)
        close(file);
}

static void print_files(const struct store *store)
{
    const struct aof_dir *dir = &store->aof.dir;
    char path[DISCOVERY_PATH_SIZE];
    if (!store->loading.is_from_aof || dir->manifest.count == 0) {
        print_file(store->loading.is_from_aof ? store->aof.name : store->config->dbfilename, false);
        return;
    }
    for (size_t i = 0; i < dir->manifest.count; i++)
        print_file(discovery_aof_path(store, dir->manifest.files[i].name, path), false);
    if (store->loading.spill_number) {
        struct manifest_file spill = manifest_name_spill(dir->prefix, store->loading.spill_number);
        print_file(discovery_aof_path(store, spill.name, path), true);
    }
}

struct tally {
    const char *type_name;
    size_t keys, items;
};

static void count_key(struct entry *key, void *tallies)
{
    struct tally *tally = (struct tally *)tallies + key->type;
    tally->type_name = value_type_name(key);
    tally->keys++;
    if (key->type == ENTRY_LIST || key->type == ENTRY_ZSET || key->type == ENTRY_STREAM)
        tally->items += value_items(key);
}

static void print_database(const struct db *db)
{
    struct tally tallies[ENTRY_TYPES] = {0};
    table_each(&db->keys.table, count_key, tallies);
    printf("Database %d: %zu keys, %zu with an expiry time\n", db->index, db->keys.table.count,
           (size_t)db->deadlines.weight);
    for (const struct tally *tally = tallies; tally < tallies + ENTRY_TYPES; tally++) {
        if (tally->items > 0)
            printf("  %s: %zu, with %zu elements\n", tally->type_name, tally->keys, tally->items);
        else if (tally->keys > 0)
            printf("  %s: %zu\n", tally->type_name, tally->keys);
    }
}

void summary_print(const struct store *store)
{
    const struct keyspace *keyspace = &store->engine->keyspace;
    const struct position *position = &store->loaded_position;
    print_files(store);
    printf("Keys: %zu\n", keyspace_count(keyspace));
    for (int db = 0; db < keyspace->db_count; db++)
        if (keyspace->dbs[db].keys.table.count > 0)
            print_database(&keyspace->dbs[db]);
    printf("Scripts: %zu\n", store->engine->kept_scripts.by_sha.count);
    if (store->engine->kept_libraries.by_name.count > 0)
        printf("Libraries of functions: %zu\n", store->engine->kept_libraries.by_name.count);
    printf("Spilled: %" PRIu64 " bytes\n", store->loading.spilled_bytes);
    if (*position->id)
        printf("Replication: ID %s, offset %" PRIu64 "\n", position->id, position->offset);
    else
        puts("Replication: no position");
    char earliest[UTC_SIZE];
    if (store->loading.is_from_aof)
        printf("Earliest time for --until: %s\n",
               store->timeline.earliest ? utc_format(store->timeline.earliest, earliest) : "none");
}

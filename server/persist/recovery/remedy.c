#include "server/persist/recovery/remedy.h"

#include "server/persist/recovery/discovery.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <ctype.h>
#include <inttypes.h>
#include <unistd.h>

/* Appends `before` as it is, and then `text` in a form that the shell takes literally. */
static void add(struct buffer *command, const char *before, const char *text)
{
    bool is_plain = *text;
    for (const char *at = text; *at; at++)
        is_plain &= isalnum((unsigned char)*at) || strchr("/._-", *at);
    buffer_printf(command, "%s%s", before, is_plain ? "" : "'");
    for (const char *at = text; *at; at++)
        buffer_printf(command, *at == '\'' ? "%c\\''" : "%c", *at);
    buffer_printf(command, "%s", is_plain ? "" : "'");
}

/* Reports a command, and frees it. */
static bool offer(const char *purpose, struct buffer *command)
{
    log_fatal("to %s, run: %.*s", purpose, (int)command->length, command->data);
    buffer_free(command);
    return false;
}

/* Appends the settings that were given, and that decide which files load and how. */
static void add_settings(struct buffer *command, const struct config *config)
{
    static const char *const names[] = {"appenddirname", "appendfilename", "appendonly",
                                        "databases",     "dbfilename",     "proto-max-bulk-len"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (config_origin_of(config, names[i]) == CONFIG_NOT_GIVEN)
            continue;
        struct buffer value = {0};
        config_get(config, config_find(slice_of(names[i])), &value);
        buffer_append(&value, "", 1);
        add(command, " --", names[i]);
        add(command, " ", value.data);
        buffer_free(&value);
    }
}

static bool exist(const struct store *store, struct data_files files)
{
    const struct aof_dir *dir = &store->aof.dir;
    return !files.is_in_aof_dir ? discovery_exists(files.name)
                                : discovery_has_manifest(store, files.name) || dir->last_base > 0;
}

/* Appends a command that moves those of the files that exist to a new folder. */
static void add_move(struct buffer *command, const struct store *store,
                     const struct data_files *files, size_t count)
{
    char folder[FILES_NAME_SIZE];
    add(command, "(cd ", store->config->dir);
    add(command, " && mkdir ", files_dated(store->dir, FILES_SET_ASIDE, "files", folder));
    buffer_printf(command, " && mv --");
    for (size_t i = 0; i < count; i++) {
        if (!exist(store, files[i]))
            continue;
        add(command, " ", files[i].is_in_aof_dir ? store->config->appenddirname : files[i].name);
        if (files[i].is_in_aof_dir) {
            add(command, "/", files[i].name);
            buffer_printf(command, ".*");
        }
    }
    add(command, " ", folder);
    buffer_printf(command, ")");
}

static void offer_snapshot(const struct store *store, const char *remark)
{
    const struct data_files aof[] = {{store->aof.name}, {store->aof.name, true}};
    char purpose[DISCOVERY_PATH_SIZE];
    struct buffer command = {0};
    snprintf(purpose, sizeof purpose, "%s %s, which %s",
             store->is_read_only ? "check" : "start from", store->config->dbfilename, remark);
    if (store->is_read_only) {
        add(&command, "listpackd --check ", store->config->dir);
        add(&command, "/", store->config->dbfilename);
        add_settings(&command, store->owner);
    } else {
        add_move(&command, store, aof, COUNT_OF(aof));
    }
    offer(purpose, &command);
}

/* The result gets a new name, so that it replaces no earlier one. A server's is written in its
 * directory, so that only renames follow, which a full disk cannot cut short. */
static void offer_salvage(const struct store *store, const char *snapshot,
                          const struct data_files *all, size_t count)
{
    const struct config *config = store->config;
    char name[FILES_NAME_SIZE];
    struct buffer command = {0};
    files_dated(store->dir, "salvaged", "data.rdb", name);
    add(&command, "listpackd --export ", config->dir);
    if (snapshot)
        add(&command, "/", snapshot);
    add(&command, " ", store->is_read_only ? "." : config->dir);
    add(&command, "/", name);
    buffer_printf(&command, " --salvage");
    add_settings(&command, store->owner ? store->owner : config);
    if (store->is_read_only) {
        offer("keep all that can be read", &command);
        return;
    }
    buffer_printf(&command, " && ");
    add_move(&command, store, all, count);
    add(&command, " && mv ", config->dir);
    add(&command, "/", name);
    add(&command, " ", config->dir);
    add(&command, "/", config->dbfilename);
    offer("start from all that can be read", &command);
}

/* Otherwise the AOF may have had more writes than the size of its listed files shows. */
static bool knows_all_files(const struct aof_dir *dir)
{
    for (size_t i = 0; i < dir->manifest.count; i++)
        if (faccessat(dir->fd, dir->manifest.files[i].name, F_OK, 0) != 0)
            return false;
    return dir->manifest.is_verified;
}

bool remedy_salvage(const struct store *store, const char *snapshot)
{
    const struct data_files all[] = {
        {store->config->dbfilename}, {store->aof.name}, {store->aof.name, true}};
    const struct aof_dir *dir = &store->aof.dir;
    uint64_t id = store->snapshots.id, size = pairing_size_needed(&dir->manifest.pairing, id);
    bool has_snapshot = !snapshot && id > PAIRING_UNREADABLE_SNAPSHOT;
    bool is_current =
        has_snapshot && size > 0 && knows_all_files(dir) && size == aof_dir_size(dir, false);
    if (is_current)
        offer_snapshot(store, "has every write of the AOF");
    offer_salvage(store, snapshot, all, COUNT_OF(all));
    if (has_snapshot && !is_current)
        offer_snapshot(store, "may lack the latest writes");
    if (store->is_read_only)
        return false;
    struct buffer command = {0};
    add_move(&command, store, all, COUNT_OF(all));
    return offer("start empty, or before you restore a backup", &command);
}

bool remedy_set_aside(const struct store *store, struct data_files files)
{
    char purpose[DISCOVERY_PATH_SIZE];
    struct buffer command = {0};
    if (files.is_in_aof_dir)
        snprintf(purpose, sizeof purpose, "start without %s/%s.*", store->config->appenddirname,
                 files.name);
    else
        snprintf(purpose, sizeof purpose, "start without %s", files.name);
    add_move(&command, store, &files, 1);
    return offer(purpose, &command);
}

static void add_absolute(struct buffer *command, const struct store *store, const char *path)
{
    add(command, " ", *path == '/' ? path : store->config->dir);
    if (*path != '/' && strcmp(path, ".") != 0)
        add(command, "/", path);
}

static void add_handover(struct buffer *command, const struct store *store, const char *path,
                         const char *options)
{
    buffer_printf(command, " && chmod%s u+rwX", options);
    add_absolute(command, store, path);
    buffer_printf(command, " && chown%s %u", options, (unsigned)geteuid());
    add_absolute(command, store, path);
}

/* The directory may hold anything, so only the server's own files in it are changed. */
bool remedy_access(const struct store *store, const char *path, int error)
{
    const struct config *config = store->config;
    const char *const own[] = {config->appenddirname, config->appendfilename, config->dbfilename};
    struct buffer command = {0};
    if (store->is_read_only || (error != EACCES && error != ENOENT))
        return false;
    buffer_printf(&command, "mkdir -p");
    add_absolute(&command, store, path);
    add_handover(&command, store, path, "");
    for (size_t i = 0; i < COUNT_OF(own) && strcmp(path, ".") == 0; i++)
        if (discovery_exists(own[i]))
            add_handover(&command, store, own[i], " -R");
    return offer("give the directory to this user, if it is meant for the server and you are root",
                 &command);
}

bool remedy_missing_dir(const char *dir)
{
    struct buffer command = {0};
    add(&command, "mkdir -p -- ", dir);
    buffer_printf(&command, " && chown %u", (unsigned)geteuid());
    add(&command, " -- ", dir);
    return offer("start empty there, if the name is right and no volume is missing", &command);
}

bool remedy_torn_tail(const struct store *store, const char *path, uint64_t end)
{
    char name[FILES_NAME_SIZE];
    struct buffer command = {0};
    buffer_printf(&command, "tail -c +%" PRIu64, end + 1);
    add_absolute(&command, store, path);
    add(&command, " >", files_dated(store->dir, "torn", "tail", name));
    buffer_printf(&command, " && truncate -s %" PRIu64, end);
    add_absolute(&command, store, path);
    return offer("move the tail to your working directory, which may be on another disk", &command);
}

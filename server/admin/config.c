/* The CONFIG command: reading and changing settings, and rewriting the configuration file. */
#include "server/admin/config.h"

#include "core/base/glob.h"
#include "server/admin/saving.h"
#include "server/config/foreign.h"
#include "server/config/textfile.h"
#include "server/engine/call.h"
#include "server/engine/users/password.h"
#include "server/server.h"
#include "server/system/process.h"

#include <inttypes.h>
#include <unistd.h>

/* Returns whether `name`, which may be NULL, matches one of CONFIG GET's patterns. */
static bool matches_any_pattern(const struct call *call, const char *name)
{
    for (size_t at = 2; name && at < call->argc; at++)
        if (glob_match_any_case(call_arg(call, at), slice_of(name)))
            return true;
    return false;
}

static void cmd_config_get(struct call *call)
{
    /* Programs expect Redis's values of these two, and there a maxmemory that is not set is 0. */
    struct config shown = server_of(call->engine)->config;
    shown.appendonly = config_keeps_aof(&shown);
    shown.maxmemory = MAX(shown.maxmemory, 0);
    size_t start = call->out->bytes.length, pairs = 0;
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        const char *names[] = {setting->name, setting->alias};
        for (size_t n = 0; n < COUNT_OF(names); n++) {
            if (!matches_any_pattern(call, names[n]))
                continue;
            struct buffer value = {0};
            config_get(&shown, setting, &value);
            reply_string(call->out, names[n]);
            reply_bulk(call->out, value.data, value.length);
            buffer_free(&value);
            pairs++;
        }
    }
    reply_wrap_map(call->out, start, pairs);
}

static bool fail_setting(struct call *call, size_t at, const char *reason)
{
    reply_error(call->out, "ERR CONFIG SET failed (possibly related to argument '%.*s') - %s",
                CALL_SHOW(call, at), reason);
    return false;
}

/* Checks a Redis directive for which listpackd has no setting, by the same rules as in the
 * configuration file. Returns true if it can safely be ignored, and otherwise replies with an
 * error. */
static bool check_foreign(struct call *call, size_t at)
{
    const char *lacking = NULL;
    enum foreign_verdict verdict =
        foreign_classify(call_arg(call, at), call_arg(call, at + 1), &lacking);
    if (verdict == FOREIGN_UNKNOWN) {
        reply_error(call->out, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                    CALL_SHOW(call, at));
    } else if (verdict == FOREIGN_MISLEADING) {
        char reason[128];
        snprintf(reason, sizeof reason, "listpackd has no %s", lacking);
        fail_setting(call, at, reason);
    }
    return verdict == FOREIGN_HARMLESS;
}

/* Writes the names of the ignored Redis directives to the server log. */
static void log_ignored(struct call *call)
{
    struct buffer names = {0};
    for (size_t at = 2; at < call->argc; at += 2)
        if (!config_find(call_arg(call, at)))
            buffer_printf(&names, " %.*s", CALL_SHOW(call, at));
    if (names.length > 0)
        call->engine->host->log(LOG_NOTICE, FOREIGN_IGNORED_NOTE "%s", names.data);
    buffer_free(&names);
}

static bool check_name(struct call *call, size_t at)
{
    const struct setting *setting = config_find(call_arg(call, at));
    if (!setting)
        return check_foreign(call, at);
    if (call_arg_is(call, at, "dir") || call_arg_is(call, at, "dbfilename"))
        return fail_setting(call, at, "can't set protected config");
    if (setting->flags & SETTING_AT_START)
        return fail_setting(call, at, "can't set immutable config");
    for (size_t earlier = 2; earlier < at; earlier += 2)
        if (config_find(call_arg(call, earlier)) == setting)
            return fail_setting(call, at, "duplicate parameter");
    return true;
}

/* Acquires the system resources that a setting's new value needs, such as file descriptors or
 * files. On failure, appends the reason to `error`. */
static void acquire_resources(struct call *call, size_t at, const struct config *next,
                              struct buffer *error)
{
    struct server *server = server_of(call->engine);
    if (call_arg_is(call, at, "maxclients")) {
        int64_t fitting = process_fit_clients(next->maxclients);
        if (fitting < next->maxclients)
            buffer_printf(error,
                          "The operating system is not able to handle the specified number of "
                          "clients, try with %" PRId64,
                          fitting);
    } else if (call_arg_is(call, at, "appendonly") && next->appendonly == CONFIG_YES) {
        int problem = aof_open(&server->store);
        if (problem)
            buffer_printf(error, "Unable to turn on AOF: %s", files_explain(problem));
    } else if (call_arg_is(call, at, "spill-max") && next->spill_max > 0) {
        int problem = spill_probe(&server->store);
        if (problem)
            buffer_printf(error, "Unable to make the spill file: %s", strerror(problem));
    } else if (call_arg_is(call, at, "save") && *next->save &&
               !files_lock(server->store.dir, next->dbfilename)) {
        buffer_printf(error, "another server is using the snapshot");
    }
}

static bool set_value(struct call *call, size_t at, struct config *next)
{
    const struct setting *setting = config_find(call_arg(call, at));
    struct buffer error = {0};
    if (setting && config_set(next, setting, call_arg(call, at + 1), &error))
        acquire_resources(call, at, next, &error);
    bool accepted = error.length == 0 || fail_setting(call, at, error.data);
    buffer_free(&error);
    return accepted;
}

/* Checks that the new settings are consistent with each other. The error names the first argument
 * that is maxmemory or spill-max, or the last setting if none is. */
static bool check_consistency(struct call *call, const struct config *next)
{
    struct buffer error = {0};
    size_t at = 2;
    while (at + 2 < call->argc && !call_arg_is(call, at, "maxmemory") &&
           !call_arg_is(call, at, "spill-max"))
        at += 2;
    bool accepted = config_check(next, &error) || fail_setting(call, at, error.data);
    buffer_free(&error);
    return accepted;
}

static bool is_tls_setting(struct slice name)
{
    const struct setting *setting = config_find(name);
    return setting && setting->flags & SETTING_OF_TLS;
}

/* Reloads the certificates and keys if any TLS setting was given. The files are read even if the
 * values are unchanged, because that is how a renewed certificate is loaded. This takes effect at
 * once, so it must be the last check that can fail. */
static bool apply_tls_settings(struct call *call, const struct config *next)
{
    size_t at = 2;
    while (at < call->argc && !is_tls_setting(call_arg(call, at)))
        at += 2;
    struct buffer error = {0};
    buffer_printf(&error, "Unable to update TLS configuration: ");
    bool accepted = at >= call->argc || server_load_tls(server_of(call->engine), next, &error) ||
                    fail_setting(call, at, error.data);
    buffer_free(&error);
    return accepted;
}

/* Applies the values to a copy of the configuration, so that either all of them take effect or none
 * does. */
static void cmd_config_set(struct call *call)
{
    struct server *server = server_of(call->engine);
    bool valid = call->argc % 2 == 0 || call_fail_syntax(call);
    for (size_t at = 2; valid && at < call->argc; at += 2)
        valid = check_name(call, at);
    struct config next;
    config_copy(&next, &server->config);
    for (size_t at = 2; valid && at < call->argc; at += 2)
        valid = set_value(call, at, &next);
    if (!valid || !check_consistency(call, &next) || !apply_tls_settings(call, &next)) {
        config_free(&next);
        return;
    }
    for (size_t at = 2; at < call->argc; at += 2)
        if (call_arg_is(call, at, "requirepass"))
            user_set_password(call->engine->default_user, slice_of(next.requirepass));
    if (next.spill_max == CONFIG_AUTO && next.maxmemory != CONFIG_AUTO &&
        config_spill_max(&server->config) > 0)
        call->engine->host->log(LOG_NOTICE, "Automatic spilling stops, since maxmemory is now set. "
                                            "To spill, set spill-max and a maxmemory above 0");
    server_replace_config(server, &next);
    log_ignored(call);
    /* The AOF cannot be turned off in the middle of a transaction's journal unit. In that case
     * aof_before_replies() turns it off afterwards. */
    if (config_keeps_aof(&server->config) || !call->in_transaction)
        aof_apply_settings(&server->store);
    reply_ok(call->out);
}

/* Replaces the configuration file with one that holds `saved`. On failure, returns false with the
 * reason in `error`. */
static bool rewrite_file(const struct server *server, const struct config *saved,
                         struct buffer *error)
{
    const char *path = server->config_path;
    struct buffer old = {0}, text = {0};
    const char *problem =
        access(path, F_OK) == 0 || errno != ENOENT ? textfile_read(path, &old) : NULL;
    if (!problem &&
        saving_config_text(server, saved, (struct slice){old.data, old.length}, &text, error)) {
        int number = files_replace(path, text.data, text.length, server->store.dir);
        problem = number ? files_explain(number) : NULL;
    }
    if (problem)
        buffer_printf(error, "%s", problem);
    buffer_free(&old);
    buffer_free(&text);
    return error->length == 0;
}

bool config_save_running(struct server *server, struct buffer *error)
{
    struct config saved;
    saving_choose_settings(server, &saved);
    if (rewrite_file(server, &saved, error)) {
        server_note_saved(server, &saved);
        return true;
    }
    config_free(&saved);
    server->engine.host->log(LOG_WARNING, "Cannot rewrite %s: %s", server->config_path,
                             error->data);
    return false;
}

static void cmd_config_rewrite(struct call *call)
{
    struct server *server = server_of(call->engine);
    struct buffer error = {0};
    if (!*server->config_path)
        call_fail(call, "ERR The server is running without a config file");
    else if (config_save_running(server, &error))
        reply_ok(call->out);
    else
        reply_error(call->out, "ERR Rewriting config file: %s", error.data);
    buffer_free(&error);
}

static void cmd_config_resetstat(struct call *call)
{
    stats_reset(call->engine);
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family config_commands = {"server", (const struct command_row[]){
    {"config", NULL, -2, 0, NO_KEYS, "", "", "Read and change settings"},
    {"config|get", cmd_config_get, -3, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "pattern...",
     "O(settings)", "Return the settings whose names match a pattern"},
    {"config|set", cmd_config_set, -4, CMD_ADMIN | CMD_NO_SCRIPT | CMD_AFTER_START, NO_KEYS,
     "<parameter value>...", "O(settings)", "Change settings; if any is invalid, nothing changes",
     .is_secret = password_after_its_setting},
    {"config|rewrite", cmd_config_rewrite, 2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "O(file)", "Save the settings to the configuration file"},
    {"config|resetstat", cmd_config_resetstat, 2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Reset the statistics that INFO reports"},
    HELP_ROW("config"),
    {0},
}};
/* clang-format on */

/* The ACL command: inspecting and changing users. */
#include "core/base/number.h"
#include "server/admin/access.h"
#include "server/admin/client.h"
#include "server/admin/saving.h"
#include "server/engine/call.h"
#include "server/engine/users/password.h"
#include "server/server.h"

#include <limits.h>
#include <stdlib.h>

enum { DEFAULT_PASSWORD_BITS = 256, MOST_PASSWORD_BITS = 4096 };

static void reply_and_free(struct call *call, struct buffer *text)
{
    reply_bulk(call->out, buffer_reserve(text, 0) - text->length, text->length);
    buffer_free(text);
}

/* Changing users */

static bool may_subscribe(struct slice name, enum topic_kind kind, const void *user)
{
    return rights_allow_channel(user, name, kind == TOPIC_PATTERN);
}

/* Closes the connections whose user is not in `kept`, and those that are subscribed to a channel or
 * pattern that their user may no longer access. The link to the primary stays open. */
static void disconnect_unauthorized(struct call *call, const struct users *kept)
{
    struct connection *connection = connection_at(server_of(call->engine)->connections.open.first),
                      *next;
    for (; connection; connection = next) {
        struct session *session = &connection->session;
        next = connection_at(connection->link.next);
        const struct user *user = users_find(kept, slice_of(session->user->name));
        if (!user)
            session->user = &users_nobody;
        if (connection->type != CLIENT_PRIMARY &&
            (!user || !channels_all(session, may_subscribe, user)))
            client_disconnect(call, session);
    }
}

static void fail_rule(struct call *call, size_t at, const char *problem)
{
    struct slice rule = call_arg(call, at);
    /* Show the rule only up to the first character that can introduce a password. Such a character
     * can be anywhere in the rule, if the client sent several rules as one argument. */
    size_t shown = 0;
    while (shown < MIN(rule.length, 128) && !(shown > 0 && strchr("><#!(", rule.data[shown - 1])))
        shown++;
    reply_error(call->out, "ERR Error in ACL SETUSER modifier '%.*s%s': %s", (int)shown, rule.data,
                shown < rule.length ? "..." : "", problem);
}

/* Applies the rules to a copy of the user, so that either all of them take effect or none does. */
static void cmd_acl_setuser(struct call *call)
{
    struct users *users = &call->engine->users;
    struct user_context context = access_context(server_of(call->engine));
    struct slice name = call_arg(call, 2);
    if (!user_name_is_valid(name)) {
        call_fail(call, name.length > 0 ? "ERR Usernames can't contain spaces or null characters"
                                        : "ERR Usernames can't be empty");
        return;
    }
    const struct user *old = users_find(users, name);
    struct user *user = old ? user_copy(old, &context) : user_new(name, &context);
    for (size_t at = 3; at < call->argc; at++) {
        const char *problem = user_apply(user, call_arg(call, at), &context);
        if (problem) {
            fail_rule(call, at, problem);
            user_free(user);
            return;
        }
    }
    user_finish(user, &context);
    users_put(users, user);
    saving_note_user(server_of(call->engine), name);
    if (old)
        disconnect_unauthorized(call, users);
    reply_ok(call->out);
}

static void cmd_acl_deluser(struct call *call)
{
    struct users *users = &call->engine->users, removed = {0};
    for (size_t at = 2; at < call->argc; at++) {
        if (slice_equal(call_arg(call, at), slice_of(USERS_DEFAULT))) {
            call_fail(call, "ERR The 'default' user cannot be removed");
            return;
        }
    }
    for (size_t at = 2; at < call->argc; at++) {
        struct user *user = users_find(users, call_arg(call, at));
        if (!user)
            continue;
        users_put(&removed, users_take(users, user));
        saving_note_user(server_of(call->engine), call_arg(call, at));
    }
    disconnect_unauthorized(call, users);
    reply_count(call->out, removed.count);
    users_free(&removed);
}

/* The ACL file */

static bool check_has_file(struct call *call)
{
    return *server_of(call->engine)->config.aclfile ||
           call_fail(call, "ERR This Redis instance is not configured to use an ACL file. You may "
                           "want to specify users via the ACL SETUSER command and then issue a "
                           "CONFIG REWRITE (assuming you have a Redis configuration file set) in "
                           "order to store users in the Redis configuration.");
}

static void cmd_acl_load(struct call *call)
{
    struct users loaded = {0};
    struct buffer error = {0};
    if (!check_has_file(call))
        return;
    if (access_reload(server_of(call->engine), &loaded, &error)) {
        disconnect_unauthorized(call, &loaded);
        users_replace(&call->engine->users, &loaded);
        reply_ok(call->out);
    } else {
        reply_error(call->out,
                    "ERR %s. WARNING: ACL errors detected, no change to the previously active ACL "
                    "rules was performed",
                    error.data);
    }
    buffer_free(&error);
}

static void cmd_acl_save(struct call *call)
{
    const struct server *server = server_of(call->engine);
    if (!check_has_file(call))
        return;
    struct buffer text = {0}, path = {0}, refusal = {0};
    if (server->config.aclfile[0] != '/')
        buffer_printf(&path, "%s/", server->config.dir);
    buffer_printf(&path, "%s", server->config.aclfile);
    const char *problem = NULL;
    if (saving_acl_text(server, &text, &refusal)) {
        /* If the path is a symbolic link, replace the file that it points to. */
        char target[PATH_MAX];
        int error = files_replace(realpath(path.data, target) ? target : path.data, text.data,
                                  text.length, server->store.dir);
        problem = error ? files_explain(error) : NULL;
    } else {
        problem = refusal.data;
    }
    if (problem) {
        call->engine->host->log(LOG_WARNING, "Cannot save %s: %s", path.data, problem);
        reply_error(call->out, "ERR There was an error trying to save the ACLs: %s", problem);
    } else {
        reply_ok(call->out);
    }
    buffer_free(&refusal);
    buffer_free(&text);
    buffer_free(&path);
}

/* Inspecting users */

static void cmd_acl_getuser(struct call *call)
{
    const struct user *user = users_find(&call->engine->users, call_arg(call, 2));
    struct reply *out = call->out;
    struct buffer text = {0};
    if (!user) {
        reply_null(out);
        return;
    }
    reply_map(out, 6);
    reply_string(out, "flags");
    reply_set(out, 1u + user->needs_no_password + (user->payload_flag != NULL));
    reply_string(out, user->is_on ? "on" : "off");
    if (user->needs_no_password)
        reply_string(out, "nopass");
    if (user->payload_flag)
        reply_string(out, user->payload_flag);
    reply_string(out, "passwords");
    reply_array(out, user->passwords.length / PASSWORD_DIGITS);
    for (size_t at = 0; at < user->passwords.length; at += PASSWORD_DIGITS)
        reply_bulk(out, user->passwords.data + at, PASSWORD_DIGITS);
    reply_string(out, "commands");
    command_rules_describe(&user->commands, &text);
    reply_and_free(call, &text);
    reply_string(out, "keys");
    user_describe_keys(user, &text);
    reply_and_free(call, &text);
    reply_string(out, "channels");
    user_describe_channels(user, &text);
    reply_and_free(call, &text);
    reply_string(out, "selectors");
    reply_array(out, 0);
}

static void cmd_acl_list(struct call *call)
{
    const struct users *users = &call->engine->users;
    reply_array(call->out, users->count);
    for (size_t i = 0; i < users->count; i++) {
        struct buffer text = {0};
        buffer_printf(&text, "user %s ", users->all[i]->name);
        user_describe(users->all[i], &text);
        reply_and_free(call, &text);
    }
}

static void cmd_acl_users(struct call *call)
{
    const struct users *users = &call->engine->users;
    reply_array(call->out, users->count);
    for (size_t i = 0; i < users->count; i++)
        reply_string(call->out, users->all[i]->name);
}

static void cmd_acl_whoami(struct call *call)
{
    reply_string(call->out, call->session->user->name);
}

static void cmd_acl_cat(struct call *call)
{
    const struct command_table *table = &call->engine->commands;
    unsigned category = call->argc == 3 ? category_find(call_arg(call, 2)) : 0;
    size_t count = 0;
    if (call->argc > 3) {
        call_fail_subcommand(call);
    } else if (call->argc == 2) {
        reply_array(call->out, CATEGORY_COUNT);
        for (int bit = 0; bit < CATEGORY_COUNT; bit++)
            reply_string(call->out, category_name(bit) + 1);
    } else if (!category) {
        reply_error(call->out, "ERR Unknown category '%.*s'", CALL_SHOW(call, 2));
    } else {
        for (size_t i = 0; i < table->count; i++) {
            if (command_categories(&table->commands[i]) & category) {
                reply_string(call->out, table->commands[i].row->name);
                count++;
            }
        }
        reply_wrap_array(call->out, call->reply_start, count);
    }
}

static void cmd_acl_genpass(struct call *call)
{
    int64_t bits = DEFAULT_PASSWORD_BITS;
    if (!(call->argc <= 3 || call_fail_subcommand(call)) ||
        (call->argc == 3 && !call_integer(call, 2, &bits)))
        return;
    if (bits <= 0 || bits > MOST_PASSWORD_BITS) {
        call_fail(call, "ERR ACL GENPASS argument must be the number of bits for the output "
                        "password, a positive number up to 4096");
        return;
    }
    char digits[MOST_PASSWORD_BITS / 4];
    size_t count = (size_t)(bits + 3) / 4;
    int error = uv_random(NULL, NULL, digits, count, 0, NULL);
    for (size_t i = 0; !error && i < count; i++)
        digits[i] = "0123456789abcdef"[digits[i] & 15];
    if (error)
        reply_error(call->out, "ERR The system gives no random bytes: %s", uv_strerror(error));
    else
        reply_bulk(call->out, digits, count);
}

static const char *const reason_names[] = {[DENIED_COMMAND] = "command",
                                           [DENIED_KEY] = "key",
                                           [DENIED_CHANNEL] = "channel",
                                           [DENIED_LOGIN] = "auth"};

static void reply_text_field(struct reply *out, const char *name, const struct buffer *text)
{
    reply_string(out, name);
    reply_bulk(out, text->data, text->length);
}

static void reply_denial(struct call *call, const struct denial_entry *entry)
{
    struct reply *out = call->out;
    char digits[NUMBER_DOUBLE_SIZE];
    struct slice age =
        number_format_double((double)MAX(call->now - entry->last_ms, 0) / 1000, digits);
    reply_map(out, 7);
    reply_string(out, "count");
    reply_count(out, entry->count);
    reply_string(out, "reason");
    reply_string(out, reason_names[entry->reason]);
    reply_string(out, "context");
    reply_string(out, entry->context);
    reply_text_field(out, "object", &entry->object);
    reply_text_field(out, "username", &entry->user);
    reply_string(out, "age-seconds");
    reply_double(out, age.data, age.length);
    reply_text_field(out, "client-info", &entry->client);
}

static void cmd_acl_log(struct call *call)
{
    struct denial_log *log = &call->engine->denials;
    int64_t most = 10;
    if (call->argc == 3 && call_arg_is(call, 2, "reset")) {
        denial_log_trim(log, 0);
        reply_ok(call->out);
        return;
    }
    if (!(call->argc <= 3 || call_fail_subcommand(call)) ||
        (call->argc == 3 && !call_integer(call, 2, &most)))
        return;
    size_t count = MIN((size_t)MAX(most, 0), log->count);
    reply_array(call->out, count);
    for (const struct chain_link *at = log->entries.last; count-- > 0; at = at->previous)
        reply_denial(call, CHAIN_ITEM(at, struct denial_entry, link));
}

/* Replies to ACL DRYRUN: OK, or a string that says what was denied. */
static void reply_dryrun_result(struct call *call, struct denial denial)
{
    struct buffer text = {0};
    if (!denial.reason) {
        reply_ok(call->out);
        return;
    }
    buffer_printf(&text, "This user has no permissions to %s the '",
                  denial.reason == DENIED_COMMAND ? "run" : "access");
    buffer_append(&text, denial.object.data, denial.object.length);
    buffer_printf(&text, "' %s", reason_names[denial.reason]);
    reply_and_free(call, &text);
}

static void cmd_acl_dryrun(struct call *call)
{
    const struct user *user = users_find(&call->engine->users, call_arg(call, 2));
    struct request request = {call->argc - 3, call->argv + 3};
    const struct command *command = command_for(&call->engine->commands, &request);
    if (!user)
        reply_error(call->out, "ERR User '%.*s' not found", CALL_SHOW(call, 2));
    else if (!command)
        reply_error(call->out, "ERR Command '%.*s' not found", CALL_SHOW(call, 3));
    else if (!command_arity_ok(command, request.argc))
        reply_error(call->out, "ERR wrong number of arguments for '%s' command",
                    command->row->name);
    else
        reply_dryrun_result(call, rights_check(user, &call->engine->commands, command, &request));
}

enum { ADMIN_FLAGS = CMD_ADMIN | CMD_NO_SCRIPT };

/* clang-format off */
const struct command_family acl_commands = {"server", (const struct command_row[]){
    {"acl", NULL, -2, 0, NO_KEYS, "", "", "Manage users and their permissions"},
    {"acl|setuser", cmd_acl_setuser, -3, ADMIN_FLAGS, NO_KEYS, "username [rule]...",
     "O(rules + clients)", "Create or change a user; if any rule is invalid, nothing changes",
     .is_secret = password_after_first_argument},
    {"acl|getuser", cmd_acl_getuser, 3, ADMIN_FLAGS, NO_KEYS, "username",
     "O(rules)", "Return a user's rules"},
    {"acl|deluser", cmd_acl_deluser, -3, ADMIN_FLAGS, NO_KEYS, "username...",
     "O(users + clients)", "Delete users and close their connections"},
    {"acl|list", cmd_acl_list, 2, ADMIN_FLAGS, NO_KEYS, "",
     "O(rules)", "Return every user's rules, in the format of an ACL file"},
    {"acl|users", cmd_acl_users, 2, ADMIN_FLAGS, NO_KEYS, "",
     "O(users)", "Return the names of all users"},
    {"acl|whoami", cmd_acl_whoami, 2, CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Return this connection's user name"},
    {"acl|cat", cmd_acl_cat, -2, CMD_NO_SCRIPT, NO_KEYS, "[category]",
     "O(commands)", "List the command categories, or the commands in one category"},
    {"acl|genpass", cmd_acl_genpass, -2, CMD_NO_SCRIPT, NO_KEYS, "[bits]",
     "O(1)", "Generate a random password"},
    {"acl|log", cmd_acl_log, -2, ADMIN_FLAGS, NO_KEYS, "[count|RESET]",
     "O(m)", "Return or clear the recent permission denials and failed logins"},
    {"acl|dryrun", cmd_acl_dryrun, -4, ADMIN_FLAGS, NO_KEYS, "username command [arg]...",
     "O(k)", "Check whether a user may run a command, without running it",
     .is_secret = password_after_first_argument},
    {"acl|load", cmd_acl_load, 2, ADMIN_FLAGS, NO_KEYS, "", "O(rules + clients)",
     "Replace all users with those in the ACL file; on an error, nothing changes"},
    {"acl|save", cmd_acl_save, 2, ADMIN_FLAGS, NO_KEYS, "",
     "O(rules)", "Save all users to the ACL file"},
    HELP_ROW("acl"),
    {0},
}};
/* clang-format on */

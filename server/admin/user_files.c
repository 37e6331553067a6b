#include "server/admin/user_files.h"

#include "proto/words.h"
#include "server/config/textfile.h"
#include "server/engine/password.h"
#include "server/system/log.h"

#include <ctype.h>

struct user_context user_files_context(const struct engine *engine, const struct config *config)
{
    return (struct user_context){&engine->commands, config->acl_all_channels};
}

/* Reading */

struct reading {
    struct user_context context;
    struct users *users;
    struct buffer *error;
    bool is_acl_file;
};

/* Appends an error message and returns false. `place` is a prefix such as "file:line: ". */
static bool fail(const struct reading *reading, struct slice place, const char *problem)
{
    buffer_printf(reading->error, "%.*s%s", (int)place.length, place.data, problem);
    return false;
}

/* Reports an invalid rule. The rule may be a password whose leading ">" was forgotten, so only
 * rules that start with "+" or "-" are quoted. Other rules are identified by their number. */
static bool fail_at_rule(const struct reading *reading, struct slice place, size_t number,
                         struct slice rule, const char *problem)
{
    fail(reading, place, "");
    if (rule.data[0] == '+' || rule.data[0] == '-')
        buffer_append_quoted(reading->error, rule.data, MIN(password_safe_prefix(rule).length, 60));
    else
        buffer_printf(reading->error, "rule %zu", number);
    buffer_printf(reading->error, ": %s", problem);
    return false;
}

/* Adds a user to the set. `words` holds the user's name followed by its rules. */
static bool add_user(const struct reading *reading, struct slice place, const struct texts *words)
{
    struct slice name = words->count > 0 ? texts_at(words, 0) : slice_of("");
    if (!user_name_is_valid(name))
        return fail(reading, place, "a user needs a name, without spaces");
    if (reading->is_acl_file && users_find(reading->users, name))
        return fail(reading, place, "Duplicate user found");
    struct user *user = user_new(name, &reading->context);
    for (size_t i = 1; i < words->count; i++) {
        struct slice rule = texts_at(words, i);
        const char *problem = reading->is_acl_file && rule.data[0] == '>' && !textfile_is_utf8(rule)
                                  ? "the password is not UTF-8; save the file as UTF-8"
                                  : user_apply(user, rule, &reading->context);
        if (problem) {
            user_free(user);
            return fail_at_rule(reading, place, i, rule, problem);
        }
    }
    user_finish(user, &reading->context);
    users_put(reading->users, user);
    return true;
}

/* Removes the next whitespace-separated word from *line and returns it. Quotes are ordinary
 * characters, as ACL files have no quoting. */
static struct slice take_word(struct slice *line)
{
    const char *at = line->data, *end = at + line->length;
    while (at < end && isspace((unsigned char)*at))
        at++;
    const char *start = at;
    while (at < end && !isspace((unsigned char)*at))
        at++;
    *line = (struct slice){at, (size_t)(end - at)};
    return (struct slice){start, (size_t)(at - start)};
}

static bool read_line(const struct reading *reading, struct slice place, struct slice line)
{
    struct slice first = take_word(&line);
    if (first.length == 0 || first.data[0] == '#')
        return true;
    if (!slice_is(first, "user"))
        return fail(reading, place, "the line should start with the word user");
    struct texts words = {0};
    for (struct slice word; (word = take_word(&line)).length > 0;)
        texts_add(word, &words);
    bool added = add_user(reading, place, &words);
    texts_free(&words);
    return added;
}

static bool read_acl_file(const struct reading *reading, const char *path)
{
    struct buffer text = {0}, place = {0};
    const char *problem = textfile_read(path, &text);
    bool is_read = !problem;
    if (problem)
        buffer_printf(reading->error, "cannot read %s: %s", path, problem);
    struct slice rest = {text.data, text.length};
    for (size_t number = 1; is_read && rest.length > 0; number++) {
        place.length = 0;
        buffer_printf(&place, "%s:%zu: ", path, number);
        is_read =
            read_line(reading, (struct slice){place.data, place.length}, textfile_take_line(&rest));
    }
    buffer_free(&text);
    buffer_free(&place);
    return is_read;
}

/* Combines `requirepass` with the default user that was read from a file. As in Redis, passwords on
 * the user's line override a `requirepass` in the configuration file. A `requirepass` from a flag,
 * the environment or a password file overrides those passwords instead. If the user's line says
 * `nopass` or is missing, `requirepass` still applies. */
static void apply_requirepass(const struct config *config, struct user *user)
{
    struct slice password = slice_of(config->requirepass);
    if (password.length == 0 ||
        (user_has_password(user, password) && !config->password_is_external))
        return;
    if (user->passwords.length > 0 && !config->password_is_external) {
        log_write(LOG_NOTICE, "requirepass is ignored, since the default user has other passwords");
        return;
    }
    if (user->passwords.length > 0 && !user_has_password(user, password))
        log_write(LOG_NOTICE, "requirepass takes the place of the default user's passwords");
    user_set_password(user, password);
}

static bool is_open(const struct user *user)
{
    return user->is_on && user->needs_no_password;
}

/* Makes sure that the newly read `users` include a default user, and that it is not left open if
 * the current default user, `live`, is protected. ACL LOAD must not open the server to everyone
 * just because the default user's line is missing or says `nopass`. Returns whether the file
 * alone would have left the default user open. */
static bool keep_default_protected(const struct user *live, const struct user_context *context,
                                   struct users *users)
{
    struct user *loaded = users_find(users, slice_of(USERS_DEFAULT));
    if (!loaded) {
        users_put(users, is_open(live) ? users_new_default() : user_copy(live, context));
        return !is_open(live);
    }
    if (!loaded->needs_no_password || live->passwords.length == 0)
        return false;
    loaded->needs_no_password = false;
    buffer_append(&loaded->passwords, live->passwords.data, live->passwords.length);
    return loaded->is_on;
}

/* Returns whether a client needs no password to give itself any right. */
static bool is_wide_open(const struct user *user, const struct command_table *table)
{
    static const struct request_arg words[] = {{"acl", 3}, {"setuser", 7}, {"default", 7}};
    const struct request request = {COUNT_OF(words), words};
    const struct command *command = command_find_in_full(table, slice_of("acl|setuser"));
    return is_open(user) && rights_check(user, table, command, &request).reason == DENIED_NOTHING;
}

bool user_files_read(const struct engine *engine, const struct config *config, struct users *users,
                     struct buffer *error)
{
    struct reading reading = {user_files_context(engine, config), users, error, *config->aclfile};
    bool is_read = !reading.is_acl_file || read_acl_file(&reading, config->aclfile);
    for (const struct deferred_directive *line = config->user_lines; is_read && line;
         line = line->next) {
        struct slice place = {line->place.data, line->place.length};
        is_read = reading.is_acl_file
                      ? fail(&reading, place, "users go either here or in the aclfile, not in both")
                      : add_user(&reading, place, &line->words);
    }
    if (!is_read) {
        users_free(users);
        return false;
    }
    if (keep_default_protected(engine->default_user, &reading.context, users) &&
        !*config->requirepass)
        log_write(LOG_WARNING,
                  "Warning: the aclfile does not protect the default user, which stays "
                  "protected only until the next start. ACL SAVE makes it permanent");
    struct user *default_user = users_find(users, slice_of(USERS_DEFAULT));
    if (engine->starting || user_files_default_has_requirepass(engine, config))
        apply_requirepass(config, default_user);
    if ((users->count > 1 || reading.is_acl_file) && is_wide_open(default_user, &engine->commands))
        log_write(LOG_WARNING, "Warning: the default user has no password and may run ACL SETUSER, "
                               "so any client can get all rights");
    return true;
}

bool user_files_default_has_requirepass(const struct engine *engine, const struct config *config)
{
    return user_has_password(engine->default_user, slice_of(config->requirepass));
}

/* Writing */

void user_files_write_acl(const struct users *users, struct buffer *text)
{
    for (size_t i = 0; i < users->count; i++) {
        buffer_printf(text, "user %s ", users->all[i]->name);
        user_describe(users->all[i], text);
        buffer_append(text, "\n", 1);
    }
}

/* Appends a space and then the word, quoted if the configuration parser requires it. */
static void append_config_word(struct buffer *text, struct slice word)
{
    bool is_plain = true;
    for (size_t i = 0; i < word.length; i++)
        is_plain &= isgraph((unsigned char)word.data[i]) && !strchr("\"'", word.data[i]);
    buffer_append(text, " ", 1);
    if (is_plain)
        buffer_append(text, word.data, word.length);
    else
        buffer_append_quoted(text, word.data, word.length);
}

/* Returns whether the default user needs no `user` line: it is enabled and unrestricted, and has
 * either no password or only the one in `requirepass`. */
static bool is_implied_by_requirepass(const struct engine *engine, const struct config *config)
{
    const struct user *user = engine->default_user;
    return user->is_on && user->is_unrestricted &&
           (user->needs_no_password || (user->passwords.length == PASSWORD_DIGITS &&
                                        user_files_default_has_requirepass(engine, config)));
}

void user_files_write_config(const struct engine *engine, const struct config *config,
                             struct buffer *text)
{
    struct buffer rules = {0};
    for (size_t i = 0; i < engine->users.count; i++) {
        const struct user *user = engine->users.all[i];
        /* CONFIG REWRITE does not change included files, so a line for the default user in one of
         * them has to be overridden. */
        bool may_have_line = config->includes_default_user;
        if (user == engine->default_user && !may_have_line &&
            is_implied_by_requirepass(engine, config))
            continue;
        rules.length = 0;
        user_describe(user, &rules);
        buffer_printf(text, "user");
        append_config_word(text, slice_of(user->name));
        for (struct slice rest = {rules.data, rules.length}; rest.length > 0;)
            append_config_word(text, take_word(&rest));
        buffer_append(text, "\n", 1);
    }
    buffer_free(&rules);
}

#include "server/admin/access.h"

#include "server/server.h"
#include "server/system/log.h"

struct access_settings access_settings_of(const struct config *config)
{
    bool is_external = *config->requirepass_file ||
                       config_origin_of(config, "requirepass") == CONFIG_IN_ENVIRONMENT;
    return (struct access_settings){config->requirepass, is_external, config->acl_all_channels,
                                    config->protected_mode,
                                    config->tls_auth_clients == CONFIG_CERTIFICATE_REQUIRED};
}

static bool overrides_file(const struct server *server, const char *setting)
{
    return config_origin_of(&server->config_at_start, setting) >= CONFIG_LATER_FILE;
}

struct access_settings access_settings_at_restart(const struct server *server,
                                                  const struct config *saved)
{
    struct access_settings next = access_settings_of(saved),
                           first = access_settings_of(&server->config_at_start);
    if (overrides_file(server, "requirepass")) {
        next.password = first.password;
        next.password_is_external = first.password_is_external;
    }
    next.password_is_external |= server->config_at_start.password_is_flag;
    if (overrides_file(server, "acl-pubsub-default"))
        next.starts_with_all_channels = first.starts_with_all_channels;
    if (overrides_file(server, "protected-mode"))
        next.protected_mode = first.protected_mode;
    if (overrides_file(server, "tls-auth-clients"))
        next.needs_certificate = first.needs_certificate;
    return next;
}

struct user_context access_context(const struct server *server)
{
    return (struct user_context){&server->engine.commands, server->config.acl_all_channels};
}

/* Returns whether `requirepass` takes the place of what the default user's line says about
 * passwords. */
static bool overrides_line(const struct access_settings *settings, const struct user *user)
{
    struct slice password = slice_of(settings->password);
    return password.length > 0 &&
           (user->needs_no_password ||
            (settings->password_is_external && !user_has_lost_password(user, password)));
}

/* Adds the default user if `users` lacks it, and applies `requirepass` to it. */
static void apply_requirepass(const struct access_settings *settings, struct users *users)
{
    if (!users_default(users))
        users_put(users, users_new_default());
    struct user *user = users_default(users);
    if (overrides_line(settings, user))
        user_set_password(user, slice_of(settings->password));
}

bool access_resolve(const struct server *server, const struct access_settings *settings,
                    unsigned origins, struct users *users, struct buffer *error)
{
    struct user_context context = {&server->engine.commands, settings->starts_with_all_channels};
    if (!user_files_read(&server->config_at_start, origins, &context, users, error))
        return false;
    apply_requirepass(settings, users);
    return true;
}

/* Reads all the users' lines as the running server understands them. */
static bool read_users(const struct server *server, struct users *users, struct buffer *error)
{
    struct user_context context = access_context(server);
    return user_files_read(&server->config_at_start, USER_FILES_FROM_ANYWHERE, &context, users,
                           error);
}

/* Warns if users are defined, and yet a client needs no password to give itself any right. */
static void warn_if_wide_open(const struct server *server, const struct users *users)
{
    static const struct request_arg words[] = {{"acl", 3}, {"setuser", 7}, {"default", 7}};
    const struct request request = {COUNT_OF(words), words};
    const struct command_table *table = &server->engine.commands;
    const struct command *command = command_find_in_full(table, slice_of("acl|setuser"));
    const struct user *user = users_default(users);
    if ((users->count > 1 || *server->config.aclfile) && user_is_open(user) &&
        rights_check(user, table, command, &request).reason == DENIED_NOTHING)
        log_write(LOG_WARNING, "Warning: the default user has no password and may run ACL SETUSER, "
                               "so any client can get all rights");
}

/* Names each `user` line that a later line for the same user replaces, since an edit of the earlier
 * line has no effect. */
static void note_replaced_lines(const struct deferred_directive *lines)
{
    for (const struct deferred_directive *line = lines; line; line = line->next) {
        const struct deferred_directive *later = line->next;
        while (later && !slice_equal(texts_at(&later->words, 0), texts_at(&line->words, 0)))
            later = later->next;
        if (!later)
            continue;
        /* A place is `PATH:LINE: "user": ` or `flag "user": `. */
        struct slice place = {later->place.data, later->place.length - strlen(" \"user\": ")};
        bool is_flag = slice_is(place, "flag");
        log_write(LOG_NOTICE, "%signored, since this user is defined again %s %.*s",
                  line->place.data, is_flag ? "by a" : "at", (int)place.length - !is_flag,
                  place.data);
    }
}

bool access_start(const struct server *server, struct users *users, struct buffer *error)
{
    if (!read_users(server, users, error))
        return false;
    struct access_settings settings = access_settings_at_restart(server, &server->config_at_start);
    struct slice password = slice_of(settings.password);
    const struct user *user = users_default(users);
    bool disagree = password.length > 0 && user && !user->needs_no_password &&
                    !user_has_password(user, password);
    apply_requirepass(&settings, users);
    if (disagree)
        log_write(LOG_NOTICE, user_has_password(user, password)
                                  ? "requirepass takes the place of the default user's passwords"
                                  : "requirepass is ignored, since the default user's line does "
                                    "not have that password");
    note_replaced_lines(server->config_at_start.user_lines);
    warn_if_wide_open(server, users);
    return true;
}

bool access_reload(const struct server *server, struct users *users, struct buffer *error)
{
    if (!read_users(server, users, error))
        return false;
    struct user_context context = access_context(server);
    struct access_settings next = access_settings_at_restart(server, &server->saved_config);
    const struct user *live = server->engine.default_user;
    struct user *loaded = users_default(users);
    struct users at_restart = {0};
    if (loaded)
        users_put(&at_restart, user_copy(loaded, &context));
    apply_requirepass(&next, &at_restart);

    if (!loaded) {
        users_put(users, user_copy(live, &context));
    } else if (overrides_line(&next, loaded) && (!live->is_on || live->needs_no_password)) {
        apply_requirepass(&next, users); /* The user has no passwords in use that it could keep. */
    } else if (overrides_line(&next, loaded) ||
               (loaded->needs_no_password && !user_is_open(live))) {
        loaded->needs_no_password = false;
        loaded->passwords.length = 0;
        buffer_append(&loaded->passwords, live->passwords.data, live->passwords.length);
    }
    if (!user_is_within(users_default(&at_restart), users_default(users), context.commands))
        log_write(LOG_WARNING,
                  "Warning: the aclfile lacks the default user's present passwords or limits, so "
                  "the user is protected only until the next start. ACL SAVE makes them permanent");
    users_free(&at_restart);
    warn_if_wide_open(server, users);
    return true;
}

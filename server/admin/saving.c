#include "server/admin/saving.h"

#include "server/admin/access.h"
#include "server/config/rewrite.h"
#include "server/server.h"

/* Comparing one start with another */

/* The users and the settings of a server that is running, or that files would start. */
struct access_state {
    const struct users *users;
    struct access_settings settings;
};

/* Returns whether `state` lets in everyone who could get in as `user` under `settings`. */
static bool is_admitted_by(const struct server *server, const struct user *user,
                           const struct access_settings *settings, const struct access_state *state)
{
    const struct user *other = users_find(state->users, slice_of(user->name));
    if (!user_is_within(user, other ? other : &users_nobody, &server->engine.commands))
        return false;
    if (strcmp(user->name, USERS_DEFAULT) != 0 || !user_is_open(user))
        return true;
    return settings->protected_mode <= state->settings.protected_mode &&
           (settings->needs_certificate || !state->settings.needs_certificate);
}

/* Returns whether `user`, under `settings`, lets in only those whom the running server lets in, or
 * those whom the files let in `before`. */
static bool opens_nothing(const struct server *server, const struct user *user,
                          const struct access_settings *settings, const struct access_state *before)
{
    struct access_state running = {&server->engine.users, access_settings_of(&server->config)};
    return is_admitted_by(server, user, settings, &running) ||
           is_admitted_by(server, user, settings, before);
}

static bool refuse(struct buffer *error, const struct user *user, const char *remedy)
{
    buffer_printf(error, "the next start would give user '%.128s' access that it lacks now; %s",
                  user->name, remedy);
    return false;
}

/* Returns the external password if the user no longer has it, and otherwise "". The user's line
 * must remove that password, or the next start would apply it again. */
static const char *revoked_password(const struct user *user, const struct access_settings *next)
{
    bool would_return = strcmp(user->name, USERS_DEFAULT) == 0 && next->password_is_external &&
                        !user->needs_no_password &&
                        !user_has_password(user, slice_of(next->password));
    return would_return ? next->password : "";
}

/* ACL SAVE */

bool saving_acl_text(const struct server *server, struct buffer *text, struct buffer *error)
{
    const struct users *users = &server->engine.users;
    const struct user *default_user = server->engine.default_user;
    struct access_settings next = access_settings_at_restart(server, &server->saved_config);
    for (size_t i = 0; i < users->count; i++)
        user_files_write_acl(users->all[i], revoked_password(users->all[i], &next), text);
    if (!user_is_open(default_user) || *next.password)
        return true;

    /* A file that cannot be read starts no server, so it leaves `old` empty. */
    struct users old = {0};
    access_resolve(server, &next, USER_FILES_FROM_ANYWHERE, &old, error);
    error->length = 0;
    bool is_safe = opens_nothing(server, default_user, &next, &(struct access_state){&old, next});
    users_free(&old);
    return is_safe ||
           refuse(error, default_user,
                  "give it a password, or save protected-mode and tls-auth-clients first");
}

/* CONFIG REWRITE with an aclfile, which it does not write */

static bool are_same(const struct access_settings *a, const struct access_settings *b)
{
    return strcmp(a->password, b->password) == 0 &&
           a->password_is_external == b->password_is_external &&
           a->starts_with_all_channels == b->starts_with_all_channels &&
           a->protected_mode == b->protected_mode && a->needs_certificate == b->needs_certificate;
}

/* Checks that the aclfile, read with the `next` settings instead of the `last`, opens nothing. */
static bool check_acl_file(const struct server *server, struct access_settings last,
                           struct access_settings next, struct buffer *error)
{
    if (are_same(&last, &next))
        return true;
    struct users before = {0}, after = {0};
    bool is_safe = access_resolve(server, &last, USER_FILES_FROM_ANYWHERE, &before, error) &&
                   access_resolve(server, &next, USER_FILES_FROM_ANYWHERE, &after, error);
    for (size_t i = 0; is_safe && i < after.count; i++)
        is_safe =
            opens_nothing(server, after.all[i], &next, &(struct access_state){&before, last}) ||
            refuse(error, after.all[i], "run ACL SAVE first");
    users_free(&before);
    users_free(&after);
    return is_safe;
}

/* CONFIG REWRITE with `user` lines */

/* Checks what no line in the file can override: the flags that follow it, and the files that they
 * include. */
static bool check_flags(const struct server *server, const struct access_settings *next,
                        struct buffer *error)
{
    const struct user *default_user = server->engine.default_user;
    struct users flagged = {0};
    unsigned later = USER_FILES_FROM(CONFIG_LATER_FILE) | USER_FILES_FROM(CONFIG_LATER_FLAG);
    bool is_safe = access_resolve(server, next, later, &flagged, error);
    for (const struct deferred_directive *line = server->config_at_start.user_lines;
         is_safe && line; line = line->next) {
        if (!(later & USER_FILES_FROM(line->origin)))
            continue;
        const struct user *user = users_find(&flagged, texts_at(&line->words, 0));
        const struct user *live = users_find(&server->engine.users, slice_of(user->name));
        is_safe = user_is_within(user, live ? live : &users_nobody, &server->engine.commands) ||
                  refuse(error, user, "move it from its --include or --user flag into the file");
    }
    users_free(&flagged);
    struct access_state before = {&server->saved_users,
                                  access_settings_at_restart(server, &server->saved_config)};
    return is_safe && (opens_nothing(server, default_user, next, &before) ||
                       refuse(error, default_user,
                              "give it a password, since a flag overrides protected-mode or "
                              "tls-auth-clients"));
}

/* Adds a user with this name and no rights. */
static void add_name(struct users *names, struct slice name)
{
    users_put(names, user_new(name, &(struct user_context){0}));
}

static void add_names(struct users *names, const struct users *users)
{
    for (size_t i = 0; i < users->count; i++)
        add_name(names, slice_of(users->all[i]->name));
}

void saving_note_user(struct server *server, struct slice name)
{
    if (*server->config_path && !*server->config.aclfile)
        add_name(&server->unsaved_users, name);
}

static bool is_password_unsaved(const struct config *config)
{
    return config->is_unsaved[config_index_of("requirepass")];
}

/* Finds the users whom the file may not describe correctly. The lines of all others stay as they
 * are, so that edits which wait for a restart are kept. */
static void find_outdated(const struct server *server, const struct config *saved, struct slice old,
                          struct users *outdated)
{
    add_names(outdated, &server->unsaved_users);
    if (old.length == 0 || saved->acl_all_channels != server->saved_config.acl_all_channels)
        add_names(outdated, &server->engine.users);
    for (const struct deferred_directive *line = server->config_at_start.user_lines; line;
         line = line->next)
        if (old.length == 0 || config_is_flag(line->origin))
            add_name(outdated, texts_at(&line->words, 0));
    if (is_password_unsaved(&server->config) || saved->password_is_flag ||
        !(config_has_line(old, "user", USERS_DEFAULT) || config_reads_other_files(saved, old)))
        add_name(outdated, slice_of(USERS_DEFAULT));
}

/* Returns whether an outdated user needs a line even though the lines that the server read at its
 * start describe it correctly. The files may have been edited since. */
static bool must_override_edits(const struct server *server, struct slice old, const char *name,
                                bool has_other_files)
{
    if (users_find(&server->unsaved_users, slice_of(name)))
        return has_other_files || users_find(&server->engine.users, slice_of(name));
    return has_other_files &&
           ((strcmp(name, USERS_DEFAULT) == 0 && is_password_unsaved(&server->config)) ||
            config_has_line(old, "user", name));
}

/* Writes the new lines of the outdated users. A user needs none if the next start gets it right
 * from `requirepass` and the other files, both with the flags and without them. The line of a
 * deleted user turns it off. */
static bool write_outdated(const struct server *server, const struct config *saved,
                           struct slice old, struct user_edits *edits, struct buffer *error)
{
    struct access_settings of_file = access_settings_of(saved),
                           next = access_settings_at_restart(server, saved);
    bool has_other_files = config_reads_other_files(saved, old);
    unsigned files = USER_FILES_FROM(CONFIG_EARLIER_FILE) | USER_FILES_FROM(CONFIG_LATER_FILE) |
                     (config_has_line(old, "include", NULL) ? USER_FILES_FROM(CONFIG_INCLUDED) : 0);
    struct users alone = {0}, with_flags = {0};
    bool is_resolved = access_resolve(server, &of_file, files, &alone, error) &&
                       access_resolve(server, &next, files | USER_FILES_FROM(CONFIG_EARLIER_FLAG),
                                      &with_flags, error);
    for (size_t i = 0; is_resolved && i < edits->outdated.count; i++) {
        const struct user *powerless = edits->outdated.all[i];
        struct slice name = slice_of(powerless->name);
        const struct user *user = users_find(&server->engine.users, name);
        if (user_equals(user, users_find(&alone, name)) &&
            user_equals(user, users_find(&with_flags, name)) &&
            !must_override_edits(server, old, powerless->name, has_other_files))
            continue;
        user = user ? user : powerless;
        user_files_write_config(user, revoked_password(user, &next), &edits->lines);
    }
    users_free(&alone);
    users_free(&with_flags);
    return is_resolved;
}

/* CONFIG REWRITE */

static void set_text(struct config *config, const char *name, const char *value)
{
    config_set(config, config_find(slice_of(name)), slice_of(value), NULL);
}

void saving_choose_settings(const struct server *server, struct config *saved)
{
    const struct config *now = &server->config, *last = &server->saved_config;
    const struct user *user = server->engine.default_user;
    const char *password = last->requirepass;
    bool is_set = is_password_unsaved(now);
    if (user->needs_no_password)
        password = "";
    else if (is_set && user_has_password(user, slice_of(now->requirepass)))
        password = now->requirepass;
    else
        is_set = false;
    bool is_new = strcmp(password, last->requirepass) != 0;

    config_copy(saved, now);
    set_text(saved, "requirepass", password);
    set_text(saved, "requirepass-file", is_new ? "" : last->requirepass_file);
    size_t index = config_index_of("requirepass");
    enum config_origin origin = last->origins[index];
    saved->origins[index] =
        is_new || (is_set && origin == CONFIG_NOT_GIVEN) ? CONFIG_IN_FILE : origin;
    saved->is_unsaved[index] = is_set || is_new;
}

bool saving_config_text(const struct server *server, const struct config *saved, struct slice old,
                        struct buffer *text, struct buffer *error)
{
    const struct config *last = &server->saved_config;
    struct access_settings next = access_settings_at_restart(server, saved);
    struct user_edits edits = {0};
    bool is_safe;
    if (*saved->aclfile) {
        is_safe =
            check_acl_file(server, access_settings_at_restart(server, last), next, error) &&
            check_acl_file(server, access_settings_of(last), access_settings_of(saved), error);
    } else {
        find_outdated(server, saved, old, &edits.outdated);
        is_safe =
            check_flags(server, &next, error) && write_outdated(server, saved, old, &edits, error);
    }
    if (is_safe)
        config_rewrite(old, saved, &server->config_at_start, &edits, text);
    users_free(&edits.outdated);
    buffer_free(&edits.lines);
    return is_safe;
}

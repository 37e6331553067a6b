/* Resolves the sources of passwords and users into the users: at startup, for ACL LOAD, and to
 * predict what the next start makes of saved files.
 *
 * The configuration's loader has already chosen one `requirepass` from the flags, the environment
 * and the files. Users mean what their lines say, except that `requirepass` becomes the default
 * user's only password in two cases:
 *
 *  - The user has no line, or one that says `nopass`.
 *  - The password is external, and the user's line does not remove it. An external password
 *    comes from a flag, the environment or requirepass-file. */
#ifndef SERVER_ADMIN_ACCESS_H
#define SERVER_ADMIN_ACCESS_H

#include "server/admin/user_files.h"

struct server;

/* The settings that decide, together with the users' lines, who gets in. */
struct access_settings {
    const char *password; /* requirepass. Points into a struct config. */
    bool password_is_external;
    bool starts_with_all_channels; /* acl-pubsub-default */
    int64_t protected_mode;
    bool needs_certificate; /* tls-auth-clients is yes. */
};

/* Returns the settings of a start that has `config` from files and the environment, with no flags.
 */
struct access_settings access_settings_of(const struct config *config);
/* Returns the settings of a start with this server's command line and environment, once the
 * configuration file holds `saved`. */
struct access_settings access_settings_at_restart(const struct server *server,
                                                  const struct config *saved);
/* Returns what is needed to apply ACL rules on the running server. */
struct user_context access_context(const struct server *server);

/* Fills the empty set `users` as a start with `settings` would, from the aclfile or from the `user`
 * lines with these `origins`. The set always gets a default user. On failure, returns false, leaves
 * the set empty and appends a one-line message to `error`. */
bool access_resolve(const struct server *server, const struct access_settings *settings,
                    unsigned origins, struct users *users, struct buffer *error);

/* The two functions below fail as access_resolve() does, and write any warnings to the server log.
 */

/* Fills `users` for the server's start. */
bool access_start(const struct server *server, struct users *users, struct buffer *error);
/* Fills `users` for ACL LOAD. A default user without a line stays as it is. If its line says
 * `nopass`, or an external password overrides the line, the user keeps the passwords that it
 * accepts now. */
bool access_reload(const struct server *server, struct users *users, struct buffer *error);

#endif

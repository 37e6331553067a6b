/* What CONFIG REWRITE and ACL SAVE write. They keep one promise: a start with the same command line
 * and environment lets in nobody whom the running server would refuse, unless the files let them in
 * before. If no text can keep it, the functions return false with the reason in `error`, and the
 * command must write nothing. */
#ifndef SERVER_ADMIN_SAVING_H
#define SERVER_ADMIN_SAVING_H

#include "server/config/config.h"

struct server;

/* Appends the text of the aclfile to `text`. */
bool saving_acl_text(const struct server *server, struct buffer *text, struct buffer *error);

/* Records that a command has changed or deleted the user, so that CONFIG REWRITE replaces its lines
 * even if the change is undone: the files may have got the change in the meantime. */
void saving_note_user(struct server *server, struct slice name);

/* Initializes `saved` with the settings for the configuration file to hold. They are those of the
 * running server, but the password changes only to one that the default user really has. */
void saving_choose_settings(const struct server *server, struct config *saved);
/* Appends to `text` a configuration file that holds `saved`, and without an aclfile the users.
 * `old` is the existing file. */
bool saving_config_text(const struct server *server, const struct config *saved, struct slice old,
                        struct buffer *text, struct buffer *error);

#endif

/* Builds the new text of the configuration file for CONFIG REWRITE. */
#ifndef SERVER_CONFIG_REWRITE_H
#define SERVER_CONFIG_REWRITE_H

#include "server/config/config.h"
#include "server/engine/users/users.h"

/* Changes to the file's `user` lines. */
struct user_edits {
    struct users outdated; /* The lines with these users' names are dropped. */
    struct buffer lines;   /* These lines are appended. */
};

/* Appends to `text` a configuration file that yields the settings in `now`. `old` is the existing
 * file, as decoded by textfile.h, and `at_start` holds the settings that the server started with.
 *
 * Only the lines of settings whose values are out of date are replaced. A password that came from
 * the environment or from requirepass-file is not written. */
void config_rewrite(struct slice old, const struct config *now, const struct config *at_start,
                    const struct user_edits *users, struct buffer *text);

/* Returns whether the file `text` has a line of this directive. Unless `first_value` is NULL, the
 * line must have that value first. */
bool config_has_line(struct slice text, const char *directive, const char *first_value);
/* Returns whether a start with the file `text` and the command line of `config` may read settings
 * and users from other files too. Those may have been edited since the server read them. */
bool config_reads_other_files(const struct config *config, struct slice text);

#endif

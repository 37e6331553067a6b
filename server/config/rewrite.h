/* Builds the new text of the configuration file for CONFIG REWRITE. */
#ifndef SERVER_CONFIG_REWRITE_H
#define SERVER_CONFIG_REWRITE_H

#include "server/config/config.h"

/* Appends to `text` a configuration file that yields the settings in `now`. `old` is the existing
 * file, as decoded by textfile.h, and `at_start` holds the settings that the server started with.
 *
 * Only the lines of settings whose values are out of date are replaced. A password that came from
 * the environment or from requirepass-file is not written. `user_lines` replaces the file's `user`
 * lines; pass NULL to keep them. */
void config_rewrite(struct slice old, const struct config *now, const struct config *at_start,
                    const struct buffer *user_lines, struct buffer *text);

#endif

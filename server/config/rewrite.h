/* CONFIG REWRITE: the text of a file that gives today's settings. */
#ifndef SERVER_CONFIG_REWRITE_H
#define SERVER_CONFIG_REWRITE_H

#include "server/config/config.h"

/* `old` is as textfile.h gives it. Only the lines of settings that it does not give are replaced. A
 * password that came from the environment or from a file of its own is not written. `user_lines`
 * take the place of those in the file, unless that is NULL. */
void config_rewrite(struct slice old, const struct config *now, const struct config *at_start,
                    const struct buffer *user_lines, struct buffer *text);

#endif

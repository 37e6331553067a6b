/* The `user` line that Redis's CONFIG REWRITE adds. listpackd has one user, who may do everything,
 * so all that such a line can set is the passwords. */
#ifndef SERVER_CONFIG_USER_H
#define SERVER_CONFIG_USER_H

#include "server/engine/texts.h"

/* Put the digests, as password.h has them, in `passwords`. Gives NULL, or why it
 * cannot be taken. */
const char *user_parse(const struct texts *words, struct buffer *passwords);

#endif

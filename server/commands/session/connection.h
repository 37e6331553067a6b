/* Labels, shared by HELLO and CLIENT. A label is a connection's name, library name or library
 * version. */
#ifndef SERVER_COMMANDS_SESSION_CONNECTION_H
#define SERVER_COMMANDS_SESSION_CONNECTION_H

#include "server/engine/call.h"

/* Checks that argument `index` is printable ASCII without spaces, so that it can appear in CLIENT
 * LIST. Otherwise replies with an error that starts with `subject`, and returns false. */
bool connection_check_label(struct call *call, size_t index, const char *subject);
/* Frees *label and replaces it with a copy of `text`, or with NULL if `text` is empty. The copy is
 * not counted towards `maxmemory`. */
void connection_set_label(char **label, struct slice text);

#endif

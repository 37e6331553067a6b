/* What HELLO and CLIENT share. */
#ifndef SERVER_COMMANDS_SESSION_CONNECTION_H
#define SERVER_COMMANDS_SESSION_CONNECTION_H

#include "server/engine/call.h"

/* Whether an argument can stand in CLIENT LIST's lines. `subject` starts the error if not. */
bool connection_check_label(struct call *call, size_t index, const char *subject);
/* An empty text removes the label. */
void connection_set_label(char **label, struct slice text);

#endif

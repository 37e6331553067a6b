/* Choosing, claiming and loading the data files when the server starts. */
#ifndef SERVER_PERSIST_STARTUP_H
#define SERVER_PERSIST_STARTUP_H

#include <stdbool.h>

struct store;

/* The working directory must be `dir`. On false the reason has been reported, and the server must
 * not run: it may hold part of the data. */
bool startup_load(struct store *store);

#endif

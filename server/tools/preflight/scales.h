/* The "scales": a private engine that samples of the remote data are copied into, to measure how
 * much memory they take in listpackd. */
#ifndef SERVER_TOOLS_PREFLIGHT_SCALES_H
#define SERVER_TOOLS_PREFLIGHT_SCALES_H

#include "server/config/config.h"
#include "server/engine/engine.h"
#include "server/engine/session.h"

struct scales {
    struct engine engine;
    struct session session;
};

/* Creates the engine, with the commands that `add_commands` registers. `config` supplies the
 * encoding limits and the compression settings. maxmemory and spilling are always off. */
void scales_init(struct scales *scales, const struct config *config,
                 void (*add_commands)(struct command_table *table));
void scales_free(struct scales *scales);

/* Selects the database for later writes, modulo the number of databases. */
void scales_select(struct scales *scales, uint64_t database);
/* Runs the write command in `words`, and then empties `words`. Returns false if the reply is an
 * error. */
bool scales_run(struct scales *scales, struct texts *words);
/* Returns the error text of the last scales_run(), which must have failed. The text is valid until
 * the next one. */
struct slice scales_error(const struct scales *scales);
/* Lets pending compression finish, and returns the bytes that count towards maxmemory. */
size_t scales_memory_used(struct scales *scales);

#endif

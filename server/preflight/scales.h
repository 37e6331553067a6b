/* A private engine in which samples of the data are weighed. */
#ifndef SERVER_PREFLIGHT_SCALES_H
#define SERVER_PREFLIGHT_SCALES_H

#include "server/config/config.h"
#include "server/engine/engine.h"
#include "server/engine/session.h"

struct scales {
    struct engine engine;
    struct session session;
};

/* It has the same commands as a server. `config` gives the limits and the compression. */
void scales_init(struct scales *scales, const struct config *config,
                 void (*add_commands)(struct command_table *table));
void scales_free(struct scales *scales);

void scales_select(struct scales *scales, uint64_t database);
/* Run a write whose arguments are `words`, which is then emptied. False if it gives an error. */
bool scales_run(struct scales *scales, struct texts *words);
/* The bytes in use after compression has finished. */
size_t scales_read(struct scales *scales);

#endif

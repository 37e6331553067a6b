/* The source of the scripts loaded with SCRIPT LOAD. They are kept like data: snapshots, the AOF
 * and replicas all get them. Lua compiles a kept script only when it is needed, so restoring
 * scripts from a file or a primary cannot fail. They do not count towards `maxmemory`. */
#ifndef SERVER_ENGINE_KEPT_SCRIPTS_H
#define SERVER_ENGINE_KEPT_SCRIPTS_H

#include "core/containers/table.h"
#include "proto/buffer.h"

enum { SCRIPT_SHA_DIGITS = 40 };

struct kept_script {
    struct slice text;
    /* This server journaled the script while it was a primary. A script that arrived in any other
     * way may be missing on the replicas, because a client may have loaded it here while this
     * server was itself a replica. */
    bool is_replicated;
};

/* A zeroed struct has no scripts. */
struct kept_scripts {
    struct table by_sha;
    struct buffer texts; /* A struct slice for each script, in the order of loading. */
    size_t bytes;        /* The total length of the scripts. */
};

/* Writes the SHA-1 of `text` in lower-case hexadecimal, with a terminating NUL. */
void script_digest(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1]);
/* Copies a digest to `sha` in lower case. Returns false if it has the wrong length. */
bool script_digest_parse(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1]);

/* These find a script by its digest or by its source. They return NULL if it is not kept. */
struct kept_script *kept_scripts_find(const struct kept_scripts *scripts, struct slice sha);
struct kept_script *kept_scripts_find_text(const struct kept_scripts *scripts, struct slice text);
/* Returns the script with this source, first adding a copy of the source if it is new. */
struct kept_script *kept_scripts_add(struct kept_scripts *scripts, struct slice text);
/* kept_scripts_add() as a callback for the RDB loader. */
void kept_scripts_collect(struct slice text, void *scripts);
void kept_scripts_clear(struct kept_scripts *scripts);

#endif

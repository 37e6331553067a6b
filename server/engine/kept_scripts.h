/* The texts of the scripts that came by SCRIPT LOAD. They are kept like data: snapshots, the AOF
 * and replicas get them. Lua compiles one only when it is needed, so loading them cannot fail. They
 * do not count towards `maxmemory`. All zeroes is none. */
#ifndef SERVER_ENGINE_KEPT_SCRIPTS_H
#define SERVER_ENGINE_KEPT_SCRIPTS_H

#include "core/containers/table.h"
#include "proto/buffer.h"

enum { SCRIPT_SHA_DIGITS = 40 };

struct kept_script {
    struct slice text;
    /* This server has journaled it as a primary. A script that came any other way may be missing
     * on the replicas, if a client loaded it here while this server was a replica itself. */
    bool is_replicated;
};

struct kept_scripts {
    struct table by_sha;
    struct buffer texts; /* A struct slice for each script, in the order of loading. */
    size_t bytes;        /* Of all texts. */
};

void script_digest(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1]);
/* Copy a digest in lower case. False if it has the wrong length. */
bool script_digest_parse(struct slice text, char sha[SCRIPT_SHA_DIGITS + 1]);

/* Both give NULL if there is no such script. */
struct kept_script *kept_scripts_find(const struct kept_scripts *scripts, struct slice sha);
struct kept_script *kept_scripts_find_text(const struct kept_scripts *scripts, struct slice text);
/* Gives the script with that text, which is added if there is none. */
struct kept_script *kept_scripts_add(struct kept_scripts *scripts, struct slice text);
/* kept_scripts_add() as a callback for the RDB loader. */
void kept_scripts_collect(struct slice text, void *scripts);
void kept_scripts_clear(struct kept_scripts *scripts);

#endif

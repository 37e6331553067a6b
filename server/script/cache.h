/* Compiled scripts, by the SHA-1 of their text. Those that came by SCRIPT LOAD stay until SCRIPT
 * FLUSH. Of those that came by EVAL, the ones used longest ago go once there are over 500 or their
 * texts pass a sixteenth of Lua's memory. All zeroes is an empty cache. */
#ifndef SERVER_SCRIPT_CACHE_H
#define SERVER_SCRIPT_CACHE_H

#include "core/base/chain.h"
#include "core/containers/table.h"
#include "proto/reply.h"
#include "server/engine/kept_scripts.h"
#include "server/script/vm.h"

enum script_flag {
    SCRIPT_DECLARES = 1,
    SCRIPT_NO_WRITES = 2,
    SCRIPT_ALLOW_OOM = 4,
    SCRIPT_ALLOW_STALE = 8
};

struct script {
    char sha[SCRIPT_SHA_DIGITS + 1];
    bool evictable;
    int function;   /* In Lua's registry. */
    unsigned flags; /* From its "#!lua" line. */
    size_t size;
    struct chain_link link;
};

struct cache {
    struct table scripts;
    struct chain evictable; /* The one used last comes last. */
    size_t evictable_count, evictable_bytes;
};

/* The flags in a script's "#!lua" line. 0 if there is no such line, or if it is invalid. */
unsigned cache_declared_flags(struct slice text);
/* In any letter case. NULL if there is none. */
struct script *cache_find(struct cache *cache, struct slice sha);
/* Find or compile a script. On NULL, the error has been written to `out`. */
struct script *cache_add(struct cache *cache, struct vm *vm, struct slice text, bool evictable,
                         struct reply *out);
/* For when its Lua state is closed too. */
void cache_free(struct cache *cache);

#endif

/* The cache of compiled scripts, indexed by the SHA-1 of their source. Scripts from SCRIPT LOAD
 * stay until SCRIPT FLUSH. Scripts from EVAL are evictable: the least recently used are dropped
 * once there are over 500, or their sources exceed 1/16 of lua-max-memory. A zeroed struct is
 * empty. */
#ifndef SERVER_SCRIPT_CACHE_H
#define SERVER_SCRIPT_CACHE_H

#include "core/base/chain.h"
#include "core/containers/table.h"
#include "proto/reply.h"
#include "server/engine/kept_scripts.h"
#include "server/script/vm.h"

enum script_flag {
    SCRIPT_DECLARES = 1, /* The script has a "#!lua" line, or is a function. */
    SCRIPT_NO_WRITES = 2,
    SCRIPT_ALLOW_OOM = 4,
    SCRIPT_ALLOW_STALE = 8
};

/* The names of the flags from SCRIPT_NO_WRITES on. The last two concern Redis Cluster, and have no
 * effect. */
enum { SCRIPT_FLAG_COUNT = 5 };
extern const char *const script_flag_names[SCRIPT_FLAG_COUNT];

struct script {
    const char
        *name; /* Of a function, which has no `sha` and is not in the cache. Otherwise NULL. */
    char sha[SCRIPT_SHA_DIGITS + 1];
    bool evictable;
    int function;   /* A reference to the compiled function in Lua's registry. */
    unsigned flags; /* A bit set of enum script_flag, from the "#!lua" line. */
    size_t size;    /* The length of the source. */
    struct chain_link link;
};

struct cache {
    struct table scripts;
    struct chain evictable; /* The least recently used comes first. */
    size_t evictable_count, evictable_bytes;
};

/* Returns the flags in a script's "#!lua" line, or 0 if that line is missing or invalid. */
unsigned cache_declared_flags(struct slice text);
/* Returns the script with this digest (ignoring case), or NULL. Marks the script as recently
 * used. */
struct script *cache_find(struct cache *cache, struct slice sha);
/* Returns the script with this source, compiling it if it is not cached. This may evict other
 * scripts. On failure, writes an error reply to `out` and returns NULL. */
struct script *cache_add(struct cache *cache, struct vm *vm, struct slice text, bool evictable,
                         struct reply *out);
/* Frees the cache. The compiled functions are not released, so the Lua state must be closed too. */
void cache_free(struct cache *cache);

#endif

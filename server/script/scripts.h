/* Lua scripts: one more owner of a session. A script runs inside the unit of the command that
 * started it, so it is atomic and the journal gets its effects. Lua starts with
 * the first script. */
#ifndef SERVER_SCRIPT_SCRIPTS_H
#define SERVER_SCRIPT_SCRIPTS_H

#include "server/engine/call.h"
#include "server/script/cache.h"

/* The script that is running. */
struct script_run {
    struct call *call; /* NULL if there is none. */
    const struct script *script;
    int64_t now_ns;       /* When its last command ended. */
    int64_t attend_at_ns; /* When other clients are next to be heard. */
    struct script_terms terms;
};

struct scripts {
    struct vm vm;
    struct cache cache;
    struct session session;
    struct buffer arguments;   /* Of the command that a script is calling. */
    struct buffer error_place; /* Where the running script has failed, as the reply says it. */
    struct script_run run;
};

/* The engine's, which this starts if need be. */
struct scripts *scripts_of(struct engine *engine);
/* Forget all compiled scripts, and close Lua. */
void scripts_free(struct engine *engine);

static inline size_t scripts_memory(const struct engine *engine)
{
    return engine->scripts ? engine->scripts->vm.used : 0;
}

/* How many scripts EVALSHA could run. */
size_t scripts_count(const struct engine *engine);

/* Answer a call whose arguments from `first_key` on are `key_count` keys and then the others. */
void scripts_run(struct call *call, const struct script *script, size_t first_key,
                 size_t key_count);

/* Push the table `redis`. */
int scripts_open_redis(lua_State *lua);

static inline struct scripts *scripts_in(lua_State *lua)
{
    return CONTAINER_OF(vm_of(lua), struct scripts, vm);
}

#endif

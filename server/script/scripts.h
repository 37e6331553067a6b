/* Runs Lua scripts. Scripts call commands through a session of their own, which this module owns. A
 * script runs inside the journal unit of the command that started it, so it is atomic, and its
 * effects are journaled rather than its source. Lua is started when the first script needs it. */
#ifndef SERVER_SCRIPT_SCRIPTS_H
#define SERVER_SCRIPT_SCRIPTS_H

#include "server/engine/budget.h"
#include "server/script/cache.h"

/* The script that is running. */
struct script_run {
    struct call *call; /* The EVAL or FCALL. NULL if no script is running. */
    const struct script *script;
    int64_t now_ns;             /* When the script's last command ended. */
    int64_t serve_others_at_ns; /* When next to handle other clients' requests. */
    struct script_terms terms;
    struct budget budget;
};

struct scripts {
    struct vm vm;
    struct cache cache;
    struct session session;
    struct buffer arguments; /* The arguments of the command that the script is calling. */
    /* The source and line of the script's error, formatted for the reply. */
    struct buffer error_place;
    struct script_run run;
    /* Only the state for functions uses these: see libraries.h. */
    struct libraries *libraries;
    struct library_loading *loading; /* NULL unless a library's source is running. */
    int64_t loading_until_ns;
};

/* Returns the engine's scripting state, starting Lua if necessary. */
struct scripts *scripts_of(struct engine *engine);
/* Likewise, for the separate state in which functions run. */
struct scripts *scripts_for_functions(struct engine *engine);
/* Frees *state, if there is one, and sets it to NULL. */
void scripts_close(struct scripts **state);
/* Frees all compiled scripts, and closes Lua. The engine's kept scripts are not affected. */
void scripts_free(struct engine *engine);

static inline size_t scripts_memory(const struct engine *engine)
{
    return (engine->scripts ? engine->scripts->vm.used : 0) +
           (engine->functions ? engine->functions->vm.used : 0);
}

/* Returns the number of scripts that EVALSHA could run. */
size_t scripts_count(const struct engine *engine);

/* Runs a script, and writes the call's reply. The `key_count` arguments after `numkeys` become
 * KEYS, and the rest become ARGV. A function gets these as its two arguments. */
void scripts_run(struct call *call, const struct script *script, size_t key_count);

/* Pushes the table `redis`. */
int scripts_open_redis(lua_State *lua);

static inline struct scripts *scripts_in(lua_State *lua)
{
    return CONTAINER_OF(vm_of(lua), struct scripts, vm);
}

#endif

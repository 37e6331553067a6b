#include "server/script/vm.h"

#include "server/script/long_brackets.h"
#include "server/script/string_hash.h"

#include <stdlib.h>

enum {
    PULSE_INSTRUCTIONS = 1000,
    /* Lua 5.1 cannot collect garbage in the middle of an allocation. So an allocation of up to
     * SMALL_BLOCK bytes may take memory use up to OVERDRAFT bytes over the limit. The next
     * instruction then collects garbage, and raises an error if that does not free enough. */
    SMALL_BLOCK = 1 << 20,
    OVERDRAFT = 8 << 20,
    MOST_IDLE_GARBAGE = 4 << 20,
    USUAL_PACE = 200, /* Lua's default for the collector's pause and step multiplier. */
    MOST_SOURCE_BYTES = 64 << 20,
};

/* Lua's count hook. Runs the pulse, and any full collection that allocate() has asked for. */
static void on_count(lua_State *lua, lua_Debug *debug);

static void hook_after(lua_State *lua, int instructions)
{
    lua_sethook(lua, on_count, LUA_MASKCOUNT, instructions);
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct vm *vm = context;
    size_t used = vm->used - old_size + size;
    if (size > old_size && (used > vm->collect_at || size > SMALL_BLOCK) && vm->running) {
        if (vm->capped && used > vm->limit + (size <= SMALL_BLOCK ? OVERDRAFT : 0))
            return NULL;
        hook_after(vm->running, 1);
    }
    block = recycler_resize(&vm->recycler, block, old_size, size);
    if (!block && size > 0)
        return vm->capped ? NULL : buffer_check_allocation(NULL);
    vm->used = used;
    return block;
}

/* Schedules the next full collection for when about half of the remaining room is used. */
static void plan_collection(struct vm *vm)
{
    size_t room = vm->limit - MIN(vm->used, vm->limit);
    vm->collect_at = vm->used + MAX(room / 2, MIN(vm->limit / 16, OVERDRAFT / 2));
}

static void collect(struct vm *vm, lua_State *lua)
{
    lua_gc(lua, LUA_GCCOLLECT, 0);
    plan_collection(vm);
}

bool vm_has_room(struct vm *vm, size_t bytes)
{
    if (bytes <= vm->limit && vm->used + bytes > vm->limit)
        collect(vm, vm->running);
    return bytes <= vm->limit && vm->used + bytes <= vm->limit;
}

void vm_fail(lua_State *lua, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    luaL_where(lua, 1);
    lua_pushvfstring(lua, format, arguments);
    va_end(arguments);
    lua_concat(lua, 2);
    lua_error(lua);
    abort();
}

void vm_take_pulse(lua_State *lua)
{
    struct vm *vm = vm_of(lua);
    if (vm->pulse && !vm->stop)
        vm->pulse(vm);
    if (!vm->stop)
        return;
    hook_after(lua, 1);
    lua_pushstring(lua, vm->stop);
    lua_error(lua);
}

static void on_count(lua_State *lua, lua_Debug *debug)
{
    (void)debug;
    struct vm *vm = vm_of(lua);
    hook_after(lua, PULSE_INSTRUCTIONS);
    vm_take_pulse(lua);
    if (vm->used <= vm->collect_at)
        return;
    collect(vm, lua);
    if (vm->used > vm->limit) {
        lua_pushliteral(lua, "not enough memory");
        lua_error(lua);
    }
}

void vm_open(struct vm *vm, size_t limit)
{
    *vm = (struct vm){.limit = limit, .random = {0x330E, 0xABCD, 0x1234}};
    recycler_init(&vm->recycler);
    vm->lua = vm->running = buffer_check_allocation(lua_newstate(allocate, vm));
    string_hash_check_layout(vm->lua);
    plan_collection(vm);
    hook_after(vm->lua, PULSE_INSTRUCTIONS);
}

static void reset_collector(struct vm *vm)
{
    lua_gc(vm->lua, LUA_GCSETPAUSE, USUAL_PACE);
    lua_gc(vm->lua, LUA_GCSETSTEPMUL, USUAL_PACE);
    lua_gc(vm->lua, LUA_GCRESTART, 0);
    vm->collector_changed = false;
}

/* CVE-2024-46981: lua_close() can use freed memory if a script has left the collector with odd
 * settings in the middle of a cycle. */
void vm_close(struct vm *vm)
{
    reset_collector(vm);
    lua_gc(vm->lua, LUA_GCCOLLECT, 0);
    vm->running = NULL;
    lua_close(vm->lua);
    recycler_drain(&vm->recycler);
    buffer_free(&vm->scratch);
}

struct source {
    struct slice pieces[2];
    size_t next;
};

static const char *read_source(lua_State *lua, void *context, size_t *size)
{
    (void)lua;
    struct source *source = context;
    if (source->next == COUNT_OF(source->pieces))
        return NULL;
    *size = source->pieces[source->next].length;
    return source->pieces[source->next++].data;
}

static int compile(lua_State *lua, struct slice text, const char *name)
{
    /* Lua treats input that starts with ESC as bytecode, which it does not verify. A leading space
     * prevents that. */
    struct source source = {{slice_of(" "), text}};
    int status = lua_load(lua, read_source, &source, name);
    if (status != LUA_ERRSYNTAX || !strstr(lua_tostring(lua, -1), "nesting of [[...]]"))
        return status;
    lua_pop(lua, 1);
    struct buffer respelled = {0};
    long_brackets_respell(text, &respelled);
    source = (struct source){{slice_of(" "), {respelled.data, respelled.length}}};
    status = lua_load(lua, read_source, &source, name);
    buffer_free(&respelled);
    return status;
}

int vm_load(lua_State *lua, struct slice text, const char *name)
{
    /* CVE-2025-46819: the lexer counts the equals signs of a long string's delimiter in an int. */
    if (text.length > MOST_SOURCE_BYTES) {
        lua_pushliteral(lua, "the source is longer than 64 MiB");
        return LUA_ERRSYNTAX;
    }
    /* CVE-2025-49844: the parser does not protect the chunk's name from the garbage collector. */
    lua_pushstring(lua, name);
    lua_gc(lua, LUA_GCSTOP, 0);
    int status = compile(lua, text, name);
    lua_gc(lua, LUA_GCRESTART, 0);
    lua_remove(lua, -2);
    return status;
}

int vm_run(struct vm *vm, int arguments, int results, int handler)
{
    vm->collect_at = MIN(vm->collect_at, vm->limit);
    vm->stop = NULL;
    vm->capped = true;
    int status = lua_pcall(vm->lua, arguments, results, handler);
    vm->capped = false;
    return status;
}

void vm_tidy_up(struct vm *vm)
{
    buffer_clear(&vm->scratch, SMALL_BLOCK);
    if (vm->collector_changed)
        reset_collector(vm);
    if (vm->used < 2 * vm->used_when_idle + MIN(MOST_IDLE_GARBAGE, vm->limit / 4))
        return;
    do { /* Each collection only halves Lua's own stacks and buffers. */
        vm->used_when_idle = vm->used;
        collect(vm, vm->lua);
    } while (vm->used < vm->used_when_idle - vm->used_when_idle / 8);
    recycler_drain(&vm->recycler);
}

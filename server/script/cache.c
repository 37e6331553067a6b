#include "server/script/cache.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

enum { MOST_EVICTABLE = 500, EVICTABLE_SHARE = 16, SHOWN_BYTES = 128 };

const char *const script_flag_names[] = {"no-writes", "allow-oom", "allow-stale", "no-cluster",
                                         "allow-cross-slot-keys"};

/* Sets whether a script can be evicted. An evictable script becomes the most recently used. */
static void set_evictable(struct cache *cache, struct script *script, bool evictable)
{
    if (script->evictable) {
        chain_remove(&cache->evictable, &script->link);
        cache->evictable_count--;
        cache->evictable_bytes -= script->size;
    }
    if ((script->evictable = evictable)) {
        chain_append(&cache->evictable, &script->link);
        cache->evictable_count++;
        cache->evictable_bytes += script->size;
    }
}

struct script *cache_find(struct cache *cache, struct slice sha)
{
    char lower[SCRIPT_SHA_DIGITS + 1];
    if (!script_digest_parse(sha, lower))
        return NULL;
    sha.data = lower;
    struct script *script = table_find_box(&cache->scripts, sha);
    if (script)
        set_evictable(cache, script, script->evictable);
    return script;
}

void cache_free(struct cache *cache)
{
    table_release(&cache->scripts, &(size_t){SIZE_MAX}, table_free_boxed, NULL);
}

static void evict_oldest(struct cache *cache, struct vm *vm)
{
    struct script *script = CONTAINER_OF(cache->evictable.first, struct script, link);
    set_evictable(cache, script, false);
    luaL_unref(vm->lua, LUA_REGISTRYINDEX, script->function);
    table_free_boxed(table_take_named(&cache->scripts, slice_of(script->sha)), NULL);
}

/* Returns the start of *text up to the first of `separators`, and advances *text past that
 * separator. */
static struct slice take_part(struct slice *text, const char *separators)
{
    struct slice part = {text->data, 0};
    while (part.length < text->length &&
           !(part.data[part.length] && strchr(separators, part.data[part.length])))
        part.length++;
    size_t taken = MIN(part.length + 1, text->length);
    *text = (struct slice){text->data + taken, text->length - taken};
    return part;
}

static bool refuse(struct reply *out, const char *what, struct slice word)
{
    reply_error(out, "ERR %s: %.*s", what, (int)MIN(word.length, SHOWN_BYTES), word.data);
    return false;
}

static bool parse_flags(struct slice words, unsigned *flags, struct reply *out)
{
    while (words.length > 0) {
        struct slice word = take_part(&words, ",");
        size_t which = 0;
        while (which < SCRIPT_FLAG_COUNT && !slice_equal(word, slice_of(script_flag_names[which])))
            which++;
        if (which == SCRIPT_FLAG_COUNT)
            return refuse(out, "Unexpected flag in script shebang", word);
        *flags |= (unsigned)SCRIPT_NO_WRITES << which;
    }
    return true;
}

/* Parses a first line of the form "#!lua flags=...", if there is one, and removes it from *text.
 * The line break stays, so that line numbers do not change. */
static bool parse_shebang(struct slice *text, unsigned *flags, struct reply *out)
{
    if (text->length < 2 || memcmp(text->data, "#!", 2) != 0)
        return true;
    struct slice line = take_part(&(struct slice){text->data, text->length}, "\n");
    if (line.length == text->length) {
        reply_error(out, "ERR Invalid script shebang");
        return false;
    }
    *text = (struct slice){text->data + line.length, text->length - line.length};
    *flags = SCRIPT_DECLARES;
    struct slice word = take_part(&line, " \t\r");
    if (!slice_equal(word, slice_of("#!lua")))
        return refuse(out, "Unexpected engine in script shebang", word);
    while (line.length > 0) {
        struct slice rest = word = take_part(&line, " \t\r");
        if (word.length > 0 && (!slice_equal(take_part(&rest, "="), slice_of("flags")) ||
                                word.length == strlen("flags")))
            return refuse(out, "Unknown lua shebang option", word);
        if (!parse_flags(rest, flags, out))
            return false;
    }
    return true;
}

unsigned cache_declared_flags(struct slice text)
{
    struct reply error = {0};
    unsigned flags = 0;
    bool is_valid = parse_shebang(&text, &flags, &error);
    buffer_free(&error.bytes);
    return is_valid ? flags : 0;
}

static int compile(lua_State *lua)
{
    const struct slice *text = lua_touserdata(lua, 1);
    if (!vm_has_room(vm_of(lua), text->length))
        vm_fail(lua, "not enough memory");
    return vm_load(lua, *text, "@user_script") == 0 && vm_has_room(vm_of(lua), 0) ? 1
                                                                                  : lua_error(lua);
}

struct script *cache_add(struct cache *cache, struct vm *vm, struct slice text, bool evictable,
                         struct reply *out)
{
    struct script fresh = {.size = text.length};
    script_digest(text, fresh.sha);
    struct script *script = cache_find(cache, slice_of(fresh.sha));
    if (script) {
        set_evictable(cache, script, script->evictable && evictable);
        return script;
    }
    if (!parse_shebang(&text, &fresh.flags, out))
        return NULL;
    lua_pushcfunction(vm->lua, compile);
    lua_pushlightuserdata(vm->lua, &text);
    if (vm_run(vm, 1, 1, 0) != 0) {
        reply_error(out, "ERR Error compiling script (new function): %s",
                    lua_isstring(vm->lua, -1) ? lua_tostring(vm->lua, -1) : "not enough memory");
        lua_pop(vm->lua, 1);
        return NULL;
    }
    fresh.function = luaL_ref(vm->lua, LUA_REGISTRYINDEX);

    while (evictable && cache->evictable_count > 0 &&
           (cache->evictable_count == MOST_EVICTABLE ||
            cache->evictable_bytes + fresh.size > vm->limit / EVICTABLE_SHARE))
        evict_oldest(cache, vm);
    MEM_UNCOUNTED_IN_SCOPE();
    script = memcpy(mem_alloc(sizeof fresh), &fresh, sizeof fresh);
    table_add(&cache->scripts, entry_new_boxed(slice_of(fresh.sha), ENTRY_STRING, script),
              hash_of(slice_of(fresh.sha)));
    set_evictable(cache, script, evictable);
    return script;
}

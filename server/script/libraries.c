#include "server/script/libraries.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

#include <ctype.h>

enum {
    LOAD_TIMEOUT_MS = 500,
    /* A kept library has loaded once already, but perhaps on a faster machine. */
    KEPT_TIMEOUT_MS = 2000,
    /* A library may have failed only for lack of memory or time. */
    RETRY_AFTER_MS = 60000,
};

struct libraries {
    struct table by_name;
    struct table functions; /* By their names in lower case. */
    struct chain all;
    uint64_t version;    /* kept_libraries.version when these last matched the kept ones. */
    int64_t retry_at_ns; /* When to load the broken ones again. 0 if there are none. */
    struct buffer lowered;
};

static void put(struct table *table, struct slice name, void *box)
{
    MEM_UNCOUNTED_IN_SCOPE();
    table_add(table, entry_new_boxed(name, ENTRY_STRING, box), hash_of(name));
}

static void take(struct table *table, struct slice name)
{
    mem_free(table_take_named(table, name));
}

/* The result is valid until the next call. */
static struct slice lower(struct libraries *libraries, struct slice name)
{
    buffer_clear(&libraries->lowered, BUFFER_KEPT_FOR_COMMAND);
    char *lowered = buffer_reserve(&libraries->lowered, name.length + 1);
    for (size_t i = 0; i < name.length; i++)
        lowered[i] = (char)tolower((unsigned char)name.data[i]);
    return (struct slice){lowered, name.length};
}

/* Returns whether the names of the library's functions are free, or belong to a library that is in
 * `replaced`, which may be NULL. If not, appends the reason to `error`. */
static bool has_free_names(struct libraries *libraries, const struct library *library,
                           const struct kept_libraries *replaced, struct buffer *error)
{
    CHAIN_EACH (function, &library->functions, const struct function, link) {
        const char *name = function->script.name;
        const struct function *holder =
            table_find_box(&libraries->functions, lower(libraries, slice_of(name)));
        if (holder && !(replaced && kept_libraries_find(replaced, holder->library->name))) {
            buffer_printf(error, "Function %s already exists", name);
            return false;
        }
    }
    return true;
}

/* Of two functions of one library whose names differ only in case, the first is the one called. */
static void attach(struct libraries *libraries, struct library *library)
{
    put(&libraries->by_name, library->name, library);
    chain_append(&libraries->all, &library->link);
    CHAIN_EACH (function, &library->functions, struct function, link) {
        struct slice name = lower(libraries, slice_of(function->script.name));
        if (!table_find_box(&libraries->functions, name))
            put(&libraries->functions, name, function);
    }
}

static struct library *detach(struct libraries *libraries, struct library *library)
{
    take(&libraries->by_name, library->name);
    chain_remove(&libraries->all, &library->link);
    CHAIN_EACH (function, &library->functions, const struct function, link) {
        struct slice name = lower(libraries, slice_of(function->script.name));
        if (table_find_box(&libraries->functions, name))
            take(&libraries->functions, name);
    }
    return library;
}

static struct library *first_of(const struct libraries *libraries)
{
    return CHAIN_ITEM(libraries->all.first, struct library, link);
}

static void clear(struct scripts *scripts, struct libraries *libraries)
{
    for (struct library *library; (library = first_of(libraries));)
        library_free(scripts, detach(libraries, library));
    table_release(&libraries->by_name, &(size_t){SIZE_MAX}, table_free_boxed, NULL);
    table_release(&libraries->functions, &(size_t){SIZE_MAX}, table_free_boxed, NULL);
    buffer_free(&libraries->lowered);
}

static void load_kept(struct engine *engine, const struct kept_library *kept)
{
    struct scripts *scripts = scripts_for_functions(engine);
    struct library *library = library_load(scripts, kept, KEPT_TIMEOUT_MS);
    if (!has_free_names(scripts->libraries, library, NULL, &library->problem))
        library_drop_functions(scripts, library);
    attach(scripts->libraries, library);
    if (library->problem.length == 0)
        return;
    scripts->libraries->retry_at_ns = engine_now_ns(engine) + (int64_t)RETRY_AFTER_MS * NS_PER_MS;
    engine->host->log(LOG_WARNING,
                      "The library %.*s is kept, but its functions cannot be called: %s",
                      (int)kept->name.length, kept->name.data, library->problem.data);
}

/* Makes the compiled libraries match the kept ones. */
static void catch_up(struct engine *engine, bool retries_broken)
{
    struct scripts *scripts = engine->functions;
    struct libraries *libraries = scripts->libraries;
    for (struct chain_link *link = libraries->all.first, *next; link; link = next) {
        next = link->next;
        struct library *library = CONTAINER_OF(link, struct library, link);
        const struct kept_library *kept =
            kept_libraries_find(&engine->kept_libraries, library->name);
        if (!kept || kept->version != library->version ||
            (retries_broken && library->problem.length > 0))
            library_free(scripts, detach(libraries, library));
    }
    if (retries_broken)
        libraries->retry_at_ns = 0;
    CHAIN_EACH (kept, &engine->kept_libraries.in_order, const struct kept_library, link)
        if (!table_find_box(&libraries->by_name, kept->name))
            load_kept(engine, kept);
    libraries->version = engine->kept_libraries.version;
}

static struct libraries *start(struct engine *engine)
{
    if (!engine->functions)
        scripts_for_functions(engine)->libraries =
            mem_alloc_uncounted_zeroed(sizeof(struct libraries));
    struct libraries *libraries = engine->functions->libraries;
    if (libraries->version != engine->kept_libraries.version)
        catch_up(engine, false);
    return libraries;
}

/* Returns the compiled libraries, or NULL if there are none or they cannot be compiled now. */
static struct libraries *current(struct engine *engine)
{
    bool is_needed = engine->functions || engine->kept_libraries.by_name.count > 0;
    return is_needed && engine->settings.scripts && !engine->loading ? start(engine) : NULL;
}

const struct library *libraries_find(struct engine *engine, struct slice name)
{
    const struct libraries *libraries = current(engine);
    return libraries ? table_find_box(&libraries->by_name, name) : NULL;
}

const struct function *libraries_find_function(struct engine *engine, struct slice name)
{
    struct libraries *libraries = current(engine);
    if (!libraries)
        return NULL;
    const struct function *function = table_find_box(&libraries->functions, lower(libraries, name));
    if (function || !libraries->retry_at_ns || engine_now_ns(engine) < libraries->retry_at_ns)
        return function;
    catch_up(engine, true);
    return table_find_box(&libraries->functions, lower(libraries, name));
}

const struct library *libraries_find_broken(struct engine *engine)
{
    const struct libraries *libraries = current(engine);
    if (!libraries || !libraries->retry_at_ns)
        return NULL;
    CHAIN_EACH (library, &libraries->all, const struct library, link)
        if (library->problem.length > 0)
            return library;
    return NULL;
}

size_t libraries_count_functions(struct engine *engine)
{
    const struct libraries *libraries = current(engine);
    return libraries ? libraries->functions.count : 0;
}

/* Compiles `added` into `staged`. Returns false if a library fails, or a function's name is taken
 * there or among the `staying` libraries, which may be NULL. */
static bool stage(struct engine *engine, const struct kept_libraries *added,
                  struct libraries *staying, struct libraries *staged, struct buffer *error)
{
    CHAIN_EACH (kept, &added->in_order, const struct kept_library, link) {
        struct library *library =
            library_load(scripts_for_functions(engine), kept, LOAD_TIMEOUT_MS);
        if (library->problem.length > 0)
            buffer_printf(error, "%s", library->problem.data);
        if (library->problem.length > 0 || !has_free_names(staged, library, NULL, error) ||
            (staying && !has_free_names(staying, library, added, error))) {
            library_free(engine->functions, library);
            return false;
        }
        attach(staged, library);
    }
    return true;
}

/* The names of a broken library's functions are unknown. If another library took one, a server on
 * which both load would call other code than this one, or refuse the data. */
static bool replaces_all_broken(const struct libraries *libraries,
                                const struct kept_libraries *added, struct buffer *error)
{
    CHAIN_EACH (library, &libraries->all, const struct library, link) {
        if (library->problem.length > 0 && !kept_libraries_find(added, library->name)) {
            buffer_printf(error, "the library %.*s has failed to load; replace or delete it first",
                          (int)library->name.length, library->name.data);
            return false;
        }
    }
    return true;
}

bool libraries_add(struct engine *engine, struct kept_libraries *added,
                   enum libraries_policy policy, struct buffer *error)
{
    struct libraries *libraries = start(engine), staged = {0};
    struct kept_libraries *kept = &engine->kept_libraries;
    if (policy != LIBRARIES_FLUSH && !replaces_all_broken(libraries, added, error))
        return false;
    if (!stage(engine, added, policy == LIBRARIES_FLUSH ? NULL : libraries, &staged, error)) {
        clear(engine->functions, &staged);
        return false;
    }
    if (policy == LIBRARIES_FLUSH) {
        kept_libraries_clear(kept);
        clear(engine->functions, libraries);
    }
    kept_libraries_move(kept, added);
    CHAIN_EACH (library, &staged.all, const struct library, link) {
        struct library *old = table_find_box(&libraries->by_name, library->name);
        if (old)
            library_free(engine->functions, detach(libraries, old));
    }
    for (struct library *library; (library = first_of(&staged));) {
        library->version = kept_libraries_find(kept, library->name)->version;
        attach(libraries, detach(&staged, library));
    }
    libraries->version = kept->version;
    clear(engine->functions, &staged);
    return true;
}

void libraries_free(struct engine *engine)
{
    if (!engine->functions)
        return;
    clear(engine->functions, engine->functions->libraries);
    mem_free(engine->functions->libraries);
    scripts_close(&engine->functions);
}

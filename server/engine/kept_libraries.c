#include "server/engine/kept_libraries.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "proto/words.h"

#include <ctype.h>

enum { SHOWN_BYTES = 128 };

const char library_name_rule[] = "Library names can only contain letters, numbers, or "
                                 "underscores(_) and must be at least one character long";

bool library_name_is_valid(struct slice name)
{
    for (size_t i = 0; i < name.length; i++)
        if (!isalnum((unsigned char)name.data[i]) && name.data[i] != '_')
            return false;
    return name.length > 0;
}

static bool refuse(struct buffer *error, const char *before, struct slice word, const char *after)
{
    buffer_printf(error, "%s%.*s%s", before, (int)MIN(word.length, SHOWN_BYTES), word.data, after);
    return false;
}

static bool refuse_plainly(struct buffer *error, const char *reason)
{
    return refuse(error, reason, slice_of(""), "");
}

/* Parses a line of the form "#!lua name=...". `storage` needs as many bytes as the line has, and
 * *name will point into it. */
static bool parse_first_line(struct slice line, char *storage, struct slice *name,
                             struct buffer *error)
{
    struct words words = {line.data, line.data + line.length};
    struct slice engine = {0}, word = {storage};
    enum words_status status;
    while ((status = words_next(&words, storage, &word.length)) == WORDS_WORD) {
        word.data = storage;
        storage += word.length;
        if (!engine.data)
            engine = (struct slice){word.data + strlen("#!"), word.length - strlen("#!")};
        else if (word.length < 5 || !slice_is((struct slice){word.data, 5}, "name="))
            return refuse(error, "Invalid metadata value given: ", word, "");
        else if (name->data)
            return refuse_plainly(error,
                                  "Invalid metadata value, name argument was given multiple times");
        else
            *name = (struct slice){word.data + 5, word.length - 5};
    }
    if (status == WORDS_UNBALANCED)
        return refuse_plainly(error, "Invalid library metadata");
    if (!name->data)
        return refuse_plainly(error, "Library name was not given");
    if (!library_name_is_valid(*name))
        return refuse_plainly(error, library_name_rule);
    return slice_is(engine, "lua") || refuse(error, "Engine '", engine, "' not found");
}

struct kept_library *kept_libraries_find(const struct kept_libraries *libraries, struct slice name)
{
    return table_find_box(&libraries->by_name, name);
}

static void put(struct kept_libraries *libraries, struct slice name, struct slice text)
{
    MEM_UNCOUNTED_IN_SCOPE();
    struct kept_library *library = mem_alloc(sizeof *library + name.length + text.length);
    char *bytes = (char *)(library + 1);
    *library =
        (struct kept_library){{memcpy(bytes, name.data, name.length), name.length},
                              {memcpy(bytes + name.length, text.data, text.length), text.length},
                              ++libraries->version};
    table_add(&libraries->by_name, entry_new_boxed(name, ENTRY_STRING, library), hash_of(name));
    chain_append(&libraries->in_order, &library->link);
    libraries->bytes += text.length;
}

bool kept_libraries_add(struct kept_libraries *libraries, struct slice text, struct buffer *error)
{
    if (text.length < 2 || memcmp(text.data, "#!", 2) != 0)
        return refuse_plainly(error, "Missing library metadata");
    const char *end = memchr(text.data, '\n', text.length);
    struct slice line = {text.data, end ? (size_t)(end - text.data) : 0}, name = {0};
    if (!end || memchr(line.data, '\0', line.length))
        return refuse_plainly(error, "Invalid library metadata");
    struct buffer storage = {0};
    bool is_valid =
        parse_first_line(line, buffer_reserve(&storage, line.length + 1), &name, error) &&
        (!kept_libraries_find(libraries, name) ||
         refuse(error, "Library '", name, "' already exists"));
    if (is_valid)
        put(libraries, name, text);
    buffer_free(&storage);
    return is_valid;
}

bool kept_libraries_collect(struct slice text, void *libraries)
{
    struct buffer error = {0};
    bool is_added = kept_libraries_add(libraries, text, &error);
    buffer_free(&error);
    return is_added;
}

void kept_libraries_move(struct kept_libraries *to, struct kept_libraries *from)
{
    CHAIN_EACH (library, &from->in_order, const struct kept_library, link) {
        struct kept_library *old = kept_libraries_find(to, library->name);
        if (old)
            kept_libraries_remove(to, old);
        put(to, library->name, library->text);
    }
    kept_libraries_clear(from);
}

void kept_libraries_remove(struct kept_libraries *libraries, struct kept_library *library)
{
    chain_remove(&libraries->in_order, &library->link);
    libraries->bytes -= library->text.length;
    libraries->version++;
    table_free_boxed(table_take_named(&libraries->by_name, library->name), NULL);
}

void kept_libraries_clear(struct kept_libraries *libraries)
{
    table_release(&libraries->by_name, &(size_t){SIZE_MAX}, table_free_boxed, NULL);
    *libraries = (struct kept_libraries){.version = libraries->version + 1};
}

struct buffer kept_libraries_texts(const struct kept_libraries *libraries)
{
    struct buffer texts = {0};
    CHAIN_EACH (library, &libraries->in_order, const struct kept_library, link)
        buffer_append(&texts, &library->text, sizeof library->text);
    return texts;
}

/* The source of the libraries of functions. They are data: snapshots, the AOF and replicas all get
 * them. Only a library's first line is parsed here, so keeping one runs no Lua code.
 * script/libraries.h compiles them when they are needed. They do not count towards `maxmemory`. */
#ifndef SERVER_ENGINE_KEPT_LIBRARIES_H
#define SERVER_ENGINE_KEPT_LIBRARIES_H

#include "core/base/chain.h"
#include "core/containers/table.h"
#include "proto/buffer.h"

struct kept_library {
    struct slice name, text;
    uint64_t version; /* That of the set, just after this library was added. */
    struct chain_link link;
};

/* A zeroed struct has no libraries. */
struct kept_libraries {
    struct table by_name;
    struct chain in_order; /* The order of loading. */
    size_t bytes;          /* The total length of the sources. */
    uint64_t version;      /* Grows with every change. */
};

/* Returns whether `name` is valid for a library or a function. If not, the error is
 * library_name_rule. */
bool library_name_is_valid(struct slice name);
extern const char library_name_rule[];

struct kept_library *kept_libraries_find(const struct kept_libraries *libraries, struct slice name);
/* Adds a copy of a source. If its first line is invalid or its name is taken, appends the reason to
 * `error` and returns false. */
bool kept_libraries_add(struct kept_libraries *libraries, struct slice text, struct buffer *error);
/* kept_libraries_add() as a callback for the RDB loader. */
bool kept_libraries_collect(struct slice text, void *libraries);
/* Moves every library of `from` into `to`, where it replaces any of the same name. */
void kept_libraries_move(struct kept_libraries *to, struct kept_libraries *from);
void kept_libraries_remove(struct kept_libraries *libraries, struct kept_library *library);
void kept_libraries_clear(struct kept_libraries *libraries);
/* Returns a struct slice for each source, in the order of loading. The caller frees the buffer. */
struct buffer kept_libraries_texts(const struct kept_libraries *libraries);

#endif

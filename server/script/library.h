/* One compiled library: the functions that its source has registered when it ran. */
#ifndef SERVER_SCRIPT_LIBRARY_H
#define SERVER_SCRIPT_LIBRARY_H

#include "server/script/scripts.h"

/* It lies in Lua's memory, with its texts, so that lua-max-memory limits it. */
struct function {
    struct script script;
    struct slice description; /* `data` is NULL if there is none. */
    struct library *library;
    int self; /* The reference in Lua's registry that keeps this struct alive. */
    struct chain_link link;
};

struct library {
    struct slice name;
    uint64_t version;       /* That of its struct kept_library. */
    struct chain functions; /* In the order of registration. */
    size_t function_count;
    struct buffer problem; /* Why the library has failed to load. It then has no functions. */
    struct chain_link link;
};

/* Runs a library's source for at most `timeout_ms`. The result may have a `problem`. */
struct library *library_load(struct scripts *scripts, const struct kept_library *kept,
                             int64_t timeout_ms);
void library_drop_functions(struct scripts *scripts, struct library *library);
void library_free(struct scripts *scripts, struct library *library);

#endif

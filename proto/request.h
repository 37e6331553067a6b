/* A parsed request: a command's name and arguments, as a client sent them. */
#ifndef PROTO_REQUEST_H
#define PROTO_REQUEST_H

#include <stddef.h>

struct request_arg {
    const char *data; /* Any bytes, not NUL-terminated. Never NULL. */
    size_t length;
};

struct request {
    size_t argc; /* At least 1, except for a comment in an AOF or a bare newline from a primary. */
    const struct request_arg *argv;
};

#endif

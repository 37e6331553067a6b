/* A command as a client sent it. */
#ifndef PROTO_REQUEST_H
#define PROTO_REQUEST_H

#include <stddef.h>

struct request_arg {
    const char *data; /* Any bytes, with no terminator. Never NULL. */
    size_t length;
};

struct request {
    size_t argc; /* At least 1, except for a comment in a log. */
    const struct request_arg *argv;
};

#endif

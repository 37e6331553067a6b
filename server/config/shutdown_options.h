/* The options that SHUTDOWN takes, and that a setting gives to a signal. */
#ifndef SERVER_CONFIG_SHUTDOWN_OPTIONS_H
#define SERVER_CONFIG_SHUTDOWN_OPTIONS_H

#include "core/base/slice.h"
#include "proto/buffer.h"

enum {
    SHUTDOWN_SAVE = 1, /* Write a snapshot even without save points. */
    SHUTDOWN_NOSAVE = 2,
    SHUTDOWN_NOW = 4,   /* Do not wait for replicas. */
    SHUTDOWN_FORCE = 8, /* Stop even if the data cannot be stored. */
    SHUTDOWN_UNKNOWN = 16,
};

/* Returns the option that a word names, in any letter case, or SHUTDOWN_UNKNOWN. */
unsigned shutdown_option_of(struct slice word);
/* Returns the options in a setting's value. The word "default" adds none. */
unsigned shutdown_options_in(const char *text);
/* Returns why options are not valid, or NULL. */
const char *shutdown_options_problem(unsigned options);
/* Appends the words for a setting's value. */
void shutdown_options_write(unsigned options, struct buffer *text);

#endif

/* Filling in the settings from the command line, configuration files and the environment. */
#ifndef SERVER_CONFIG_LOAD_H
#define SERVER_CONFIG_LOAD_H

#include "server/config/config.h"

#include <stdio.h>

/* Set `config` and leave the rest zero. */
struct config_loader {
    struct config *config;
    bool forbid_includes;
    struct buffer error;   /* After a failure: one line that says where and why. */
    struct buffer ignored; /* The Redis directives that have no effect here, a space before each. */
    const char *file;      /* The file given on the command line, or NULL. */
    int depth, files_read;
    bool adding_save_points, password_from_flag;
};

/* Arguments apply from left to right. The environment's password gives way only to a flag's. */
bool config_load_arguments(struct config_loader *loader, int argc, char *const *argv);
/* The lines of a file, as textfile.h gives them. `path` is for messages. */
bool config_load_text(struct config_loader *loader, const char *path, struct slice text);
void config_loader_free(struct config_loader *loader);

void config_print_help(FILE *to);

#endif

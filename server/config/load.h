/* Filling in the settings from directives, and from the files that hold them. Messages never show a
 * directive's value: it could be a password. */
#ifndef SERVER_CONFIG_LOAD_H
#define SERVER_CONFIG_LOAD_H

#include "proto/words.h"
#include "server/config/config.h"
#include "server/engine/texts.h"

/* Set `config`, and perhaps the next two, and leave the rest zero. */
struct config_loader {
    struct config *config;
    bool forbid_includes, skip_stdin;
    struct buffer error;   /* After a failure: one line that says where and why. */
    struct buffer ignored; /* The Redis directives that have no effect here, a space before each. */
    struct buffer invalid; /* What is wrong with the values of lenient settings. */
    const char *file;      /* The file given on the command line, or NULL. */
    struct buffer policy_place; /* Where maxmemory-policy was set, as an error starts. */
    struct kept_line *last_user, *last_rename;
    int depth, files_read;
    bool adding_save_points;
};

/* A line or a flag. */
struct directive {
    const char *path; /* NULL for a flag. */
    size_t line;
    struct slice name;
    struct texts values;
    const char *hint; /* A likely cause, should the directive turn out to be wrong. */
};

bool config_is_directive(struct slice name);
/* Add the words of a text to the directive's values. */
bool config_add_values(struct config_loader *loader, struct directive *directive,
                       struct words text);
bool config_apply(struct config_loader *loader, const struct directive *directive);
void config_note_ignored(struct config_loader *loader, struct slice name);

/* A `path` of NULL is standard input. */
bool config_load_file(struct config_loader *loader, const char *path);
/* The lines of a file, as textfile.h gives them. `path` is for messages. */
bool config_load_text(struct config_loader *loader, const char *path, struct slice text);
void config_loader_free(struct config_loader *loader);

#endif

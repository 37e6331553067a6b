/* Loads settings from directives and from configuration files. Error messages never show a
 * directive's value, because it could be a password.
 *
 * The functions that take a loader and return bool return false on failure, with the reason in
 * loader->error. Directives that were applied before the failure stay applied. */
#ifndef SERVER_CONFIG_LOAD_H
#define SERVER_CONFIG_LOAD_H

#include "proto/words.h"
#include "server/base/texts.h"
#include "server/config/config.h"

/* The state of one load. The caller sets `config`, optionally sets `forbid_includes` and
 * `skip_stdin`, and zeroes the rest. */
struct config_loader {
    struct config *config;
    /* `forbid_includes`: an `include` is an error. `skip_stdin`: a "-" argument is ignored. */
    bool forbid_includes, skip_stdin;
    struct buffer error;   /* After a failure: one line that says where and why. */
    struct buffer ignored; /* The names of ignored Redis directives, each preceded by a space. */
    const char *file;      /* The file given on the command line, or NULL. */
    struct deferred_directive *last_user, *last_rename; /* The tails of the lists in `config`. */
    /* How deeply `include` directives are nested at the moment, and how many have been seen. */
    int depth, files_read;
    bool is_reading_file; /* config_load_file() is reading a named file. */
    /* The next `save` adds to the save points instead of replacing them. */
    bool adding_save_points;
};

/* One line of a configuration file, or one flag with its values. */
struct directive {
    const char *path; /* NULL for a flag. */
    size_t line;
    struct slice name;
    struct texts values;
    /* A likely cause to add to the message if the directive is invalid, or NULL. */
    const char *hint;
};

/* Returns whether `name` is a setting, `include`, `user`, `rename-command`, or a Redis directive
 * that foreign.h knows. */
bool config_is_directive(struct slice name);
/* Splits `text` into words and appends them to directive->values. Fails on unbalanced quotes, and
 * if `text` starts with a typographic quote. */
bool config_add_values(struct config_loader *loader, struct directive *directive,
                       struct words text);
/* Applies one directive to loader->config. */
bool config_apply(struct config_loader *loader, const struct directive *directive);

/* Reads and applies a configuration file, or standard input if `path` is NULL. */
bool config_load_file(struct config_loader *loader, const char *path);
/* Applies each line of `text`, which textfile.h has decoded. `path` is used only in messages. */
bool config_load_text(struct config_loader *loader, const char *path, struct slice text);
/* Frees the loader's buffers, but not its `config`. */
void config_loader_free(struct config_loader *loader);

#endif

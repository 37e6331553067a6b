#include "server/config/load.h"

#include "core/mem.h"
#include "proto/words.h"
#include "server/config/foreign.h"
#include "server/config/textfile.h"

#include <ctype.h>
#include <glob.h>
#include <stdlib.h>

enum { MAX_INCLUDE_DEPTH = 16, MAX_FILES = 1000, SHOWN_BYTES = 60 };

/* A directive from a line or a flag. Messages never show a value: it could be a password. */
struct directive {
    const char *path; /* NULL for a flag. */
    size_t line;
    struct slice name;
    struct buffer values; /* With a space between them. */
    size_t count;
    const char *hint; /* A likely cause, should the directive turn out to be wrong. */
};

static void add_value(struct directive *directive, const char *data, size_t length)
{
    buffer_append(&directive->values, " ", directive->count++ > 0);
    buffer_append(&directive->values, data, length);
}

static struct slice value_of(struct directive *directive)
{
    *buffer_reserve(&directive->values, 1) = '\0';
    return (struct slice){directive->values.data, directive->values.length};
}

__attribute__((format(printf, 3, 4))) static bool
fail(struct config_loader *loader, const struct directive *directive, const char *format, ...)
{
    struct buffer *error = &loader->error;
    if (directive->path)
        buffer_printf(error, "%s:%zu: ", directive->path, directive->line);
    else
        buffer_printf(error, "flag ");
    if (directive->name.length > 0) {
        const char *equals = memchr(directive->name.data, '=', directive->name.length);
        size_t length =
            equals ? (size_t)(equals - directive->name.data) + 1 : directive->name.length;
        buffer_append_quoted(error, directive->name.data, MIN(length, SHOWN_BYTES));
        buffer_printf(error, ": ");
    }
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(error, format, arguments);
    va_end(arguments);
    if (directive->hint)
        buffer_printf(error, " (%s)", directive->hint);
    return false;
}

static bool load_file(struct config_loader *loader, const char *path, const struct directive *from)
{
    struct buffer text = {0};
    const char *problem = textfile_read(path, &text);
    if (problem && from)
        fail(loader, from, "cannot read %s: %s", path, problem);
    else if (problem)
        buffer_printf(&loader->error, "cannot read %s: %s", path, problem);
    bool loaded =
        !problem && config_load_text(loader, path, (struct slice){text.data, text.length});
    buffer_free(&text);
    return loaded;
}

static bool include(struct config_loader *loader, struct directive *directive)
{
    if (directive->count != 1 || loader->forbid_includes)
        return fail(loader, directive, "takes one path");
    if (loader->depth == MAX_INCLUDE_DEPTH || ++loader->files_read > MAX_FILES)
        return fail(loader, directive, "too many nested files; does one include itself?");
    const char *pattern = value_of(directive).data;
    glob_t found = {0};
    bool loaded = true;
    loader->depth++;
    if (glob(pattern, GLOB_NOMAGIC, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc && loaded; i++)
            loaded = load_file(loader, found.gl_pathv[i], directive);
    loader->depth--;
    globfree(&found);
    return loaded;
}

static void note_ignored(struct config_loader *loader, struct slice name)
{
    struct buffer *ignored = &loader->ignored;
    size_t start = ignored->length;
    buffer_printf(ignored, " %.*s ", (int)name.length, name.data);
    for (size_t i = start; i < ignored->length; i++)
        ignored->data[i] = (char)tolower((unsigned char)ignored->data[i]);
    bool is_new = !memmem(ignored->data, start + 1, ignored->data + start, name.length + 2);
    ignored->length = is_new ? ignored->length - 1 : start;
}

static bool apply_foreign(struct config_loader *loader, struct directive *directive)
{
    const char *lacking = NULL;
    switch (foreign_judge(directive->name, value_of(directive), &lacking)) {
    case FOREIGN_HARMLESS: note_ignored(loader, directive->name); return true;
    case FOREIGN_MISLEADING: return fail(loader, directive, "listpackd has no %s", lacking);
    default: return fail(loader, directive, "unknown directive; --help lists the settings");
    }
}

static bool apply(struct config_loader *loader, struct directive *directive)
{
    if (slice_is(directive->name, "include"))
        return include(loader, directive);
    const struct setting *setting = config_find(directive->name);
    if (!setting)
        return apply_foreign(loader, directive);
    if (directive->count == 0)
        return fail(loader, directive, "needs a value");
    if (directive->count > 1 && setting->kind < SETTING_ADDRESSES)
        return fail(loader, directive, "takes one value; put quotes around one that has spaces");

    struct config *config = loader->config;
    struct buffer value = {0}, reason = {0};
    if (setting->kind == SETTING_SAVE_POINTS) {
        if (loader->adding_save_points && directive->values.length > 0)
            buffer_printf(&value, "%s ", config->save);
        loader->adding_save_points = true;
    }
    buffer_append(&value, value_of(directive).data, directive->values.length + 1);
    bool accepted =
        config_set(config, setting, (struct slice){value.data, value.length - 1}, &reason);
    if (!accepted)
        fail(loader, directive, "%.*s", (int)reason.length, reason.data);
    if (setting->offset == offsetof(struct config, requirepass))
        config->requirepass_file[0] = '\0'; /* Of the two, the later one counts. */
    buffer_free(&value);
    buffer_free(&reason);
    return accepted;
}

static bool contains(struct slice text, const char *part)
{
    return memmem(text.data, text.length, part, strlen(part)) != NULL;
}

static const char *hint_for(struct slice line)
{
    if (contains(line, "\xC2\xA0"))
        return "the line has a non-breaking space";
    if (contains(line, "\xE2\x80"))
        return "the line has a typographic quote, dash or space";
    if (contains(line, " #") || contains(line, "\t#"))
        return "a comment needs a line of its own";
    if (contains(line, "="))
        return "write a space between name and value, not '='";
    return NULL;
}

static bool starts_with_curly_quote(struct slice value)
{
    return value.length >= 3 && (memcmp(value.data, "\xE2\x80\x9C", 3) == 0 ||
                                 memcmp(value.data, "\xE2\x80\x98", 3) == 0);
}

static bool load_line(struct config_loader *loader, const char *path, size_t number,
                      struct slice text)
{
    struct words line = {text.data, text.data + text.length};
    while (line.at < line.end && isspace((unsigned char)*line.at))
        line.at++;
    if (line.at == line.end || *line.at == '#')
        return true;

    if (!textfile_is_utf8(text))
        return fail(loader, &(struct directive){path, number},
                    "the line is not UTF-8; save the file as UTF-8, or write bytes as \"\\xHH\"");

    char *name = mem_alloc(2 * text.length), *word = name + text.length;
    struct directive directive = {path, number, {name, 0}, .hint = hint_for(text)};
    enum words_status status = words_next(&line, name, &directive.name.length);
    for (size_t length; status == WORDS_WORD;)
        if ((status = words_next(&line, word, &length)) == WORDS_WORD)
            add_value(&directive, word, length);

    /* Taking curly quotes as part of a password or a path would go unnoticed. */
    bool loaded = status != WORDS_END ? fail(loader, &directive, "unbalanced quotes")
                  : starts_with_curly_quote(value_of(&directive))
                      ? fail(loader, &directive, "use straight quotes")
                      : apply(loader, &directive);
    buffer_free(&directive.values);
    mem_free(name);
    return loaded;
}

bool config_load_text(struct config_loader *loader, const char *path, struct slice text)
{
    const char *at = text.data, *end = at + text.length;
    for (size_t number = 1; at < end; number++) {
        const char *newline = memchr(at, '\n', (size_t)(end - at));
        struct slice line = {at, (size_t)((newline ? newline : end) - at)};
        if (!load_line(loader, path, number, line))
            return false;
        at += line.length + (newline != NULL);
    }
    return true;
}

static bool is_flag(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

/* The image's ENTRYPOINT has flags of its own, and a file has to be able to follow them. */
static bool is_file_after_flags(const char *argument)
{
    size_t length = strlen(argument);
    return length > 5 && strcmp(argument + length - 5, ".conf") == 0;
}

/* Apply the flag at argv[*next] and step past its values. */
static bool load_flag(struct config_loader *loader, int argc, char *const *argv, int *next)
{
    const char *name = argv[(*next)++] + 2;
    struct directive directive = {.name = {name, strcspn(name, "=")}};
    if (name[directive.name.length] == '=')
        add_value(&directive, name + directive.name.length + 1,
                  strlen(name) - directive.name.length - 1);
    for (; *next < argc && !is_flag(argv[*next]); ++*next) {
        if (directive.count > 0 && is_file_after_flags(argv[*next]))
            break;
        add_value(&directive, argv[*next], strlen(argv[*next]));
    }
    if (directive.count == 0 && slice_is(directive.name, "save"))
        add_value(&directive, "", 0); /* As in Redis, for wrappers that drop an empty argument. */
    loader->password_from_flag |= strncasecmp(name, "requirepass", 11) == 0;
    bool loaded = apply(loader, &directive);
    buffer_free(&directive.values);
    return loaded;
}

static bool set_from(struct config_loader *loader, const char *name, struct slice value)
{
    return config_set(loader->config, config_find(slice_of(name)), value, &loader->error);
}

static bool load_password(struct config_loader *loader)
{
    const char *password = getenv("LISTPACKD_REQUIREPASS");
    const char *path = getenv("LISTPACKD_REQUIREPASS_FILE");
    if (!loader->password_from_flag && path && *path)
        set_from(loader, "requirepass-file", slice_of(path));
    else if (!loader->password_from_flag && password && *password)
        return set_from(loader, "requirepass", slice_of(password));
    path = loader->config->requirepass_file;
    if (!*path)
        return true;

    struct buffer text = {0};
    const char *problem = textfile_read(path, &text);
    while (text.length > 0 && text.data[text.length - 1] == '\n')
        text.length--;
    if (!problem && (text.length == 0 || memchr(text.data, '\n', text.length)))
        problem = "it must hold one line that is not empty";
    else if (!problem && !textfile_is_utf8((struct slice){text.data, text.length}))
        problem = "it is not UTF-8";
    if (problem)
        buffer_printf(&loader->error, "cannot read the password from %s: %s", path, problem);
    else
        set_from(loader, "requirepass", (struct slice){text.data, text.length});
    buffer_free(&text);
    return !problem;
}

bool config_load_arguments(struct config_loader *loader, int argc, char *const *argv)
{
    for (int next = 0; next < argc;) {
        if (is_flag(argv[next])) {
            if (!load_flag(loader, argc, argv, &next))
                return false;
            continue;
        }
        if (argv[next][0] == '-') {
            buffer_printf(&loader->error, "unknown flag %s; --help lists the settings", argv[next]);
            return false;
        }
        /* Save points add up within a file or within the flags, and replace those from elsewhere.
         */
        loader->adding_save_points = false;
        loader->file = argv[next++];
        if (!load_file(loader, loader->file, NULL))
            return false;
        loader->adding_save_points = false;
    }
    return load_password(loader);
}

void config_loader_free(struct config_loader *loader)
{
    buffer_free(&loader->error);
    buffer_free(&loader->ignored);
}

void config_print_help(FILE *to)
{
    fputs(
        "usage: listpackd [redis.conf] [--SETTING VALUE ...]\n"
        "       listpackd --help | --version | --healthcheck\n\n"
        "Flags override the file. The password may also come from LISTPACKD_REQUIREPASS or\n"
        "LISTPACKD_REQUIREPASS_FILE. The settings, with their defaults; CONFIG SET cannot change\n"
        "those marked *:\n\n",
        to);
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        fprintf(to, "%c --%s %s\n      %s", setting->flags & SETTING_AT_START ? '*' : ' ',
                setting->name, *setting->initial ? setting->initial : "\"\"", setting->help);
        if (setting->choices)
            fprintf(to, " (%s)", setting->choices);
        if (setting->alias)
            fprintf(to, "; also %s", setting->alias);
        fputc('\n', to);
    }
}

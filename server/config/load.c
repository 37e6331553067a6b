#include "server/config/load.h"

#include "core/base/mem.h"
#include "server/config/foreign.h"
#include "server/config/pattern.h"
#include "server/config/textfile.h"
#include "server/engine/users/password.h"

#include <ctype.h>

enum { MAX_INCLUDE_DEPTH = 16, MAX_FILES = 1000, SHOWN_BYTES = 60 };

/* Appends the prefix of an error message: the file and line (or "flag"), and the directive's name.
 * Only the leading characters that are valid in a name are shown, because the rest may be a value
 * that was joined to the name by mistake. */
static void describe_place(struct buffer *text, const struct directive *directive)
{
    if (directive->path)
        buffer_printf(text, "%s:%zu: ", directive->path, directive->line);
    else
        buffer_printf(text, "flag ");
    struct slice name = password_safe_prefix(directive->name);
    size_t length = 0;
    while (length < MIN(name.length, SHOWN_BYTES) &&
           (isalnum((unsigned char)name.data[length]) || name.data[length] == '-' ||
            name.data[length] == '_'))
        length++;
    if (length > 0)
        buffer_printf(text, "\"%.*s%s\": ", (int)length, name.data,
                      length < directive->name.length ? "..." : "");
}

__attribute__((format(printf, 3, 4))) static bool
fail(struct config_loader *loader, const struct directive *directive, const char *format, ...)
{
    describe_place(&loader->error, directive);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&loader->error, format, arguments);
    va_end(arguments);
    if (directive->hint)
        buffer_printf(&loader->error, " (%s)", directive->hint);
    return false;
}

struct inclusion {
    struct config_loader *loader;
    /* The `include` line, or NULL for a file named on the command line. */
    const struct directive *from;
};

static bool load_or_fail(const char *path, int error, void *context)
{
    const struct inclusion *inclusion = context;
    struct config_loader *loader = inclusion->loader;
    struct buffer text = {0};
    const char *problem = error ? strerror(error) : textfile_read(path, &text);
    path = path ? path : "standard input";
    if (problem && inclusion->from)
        describe_place(&loader->error, inclusion->from);
    if (problem)
        buffer_printf(&loader->error, "cannot read %.*s: %s",
                      (int)password_safe_prefix(slice_of(path)).length, path, problem);
    bool loaded =
        !problem && config_load_text(loader, path, (struct slice){text.data, text.length});
    buffer_free(&text);
    return loaded;
}

static enum config_origin current_origin(const struct config_loader *loader)
{
    if (!loader->is_reading_file)
        return loader->depth > 0 ? CONFIG_LATER_FILE : CONFIG_LATER_FLAG;
    return loader->depth > 0 ? CONFIG_INCLUDED : CONFIG_IN_FILE;
}

static enum config_origin as_earlier(enum config_origin origin)
{
    return config_is_flag(origin) ? CONFIG_EARLIER_FLAG : CONFIG_EARLIER_FILE;
}

/* Records that everything which has been given so far comes before the configuration file. */
static void mark_as_before_file(struct config *config)
{
    for (size_t i = 0; i < config_setting_count; i++)
        if (config->origins[i] != CONFIG_NOT_GIVEN)
            config->origins[i] = as_earlier(config->origins[i]);
    for (struct deferred_directive *line = config->user_lines; line; line = line->next)
        line->origin = as_earlier(line->origin);
    for (struct deferred_directive *line = config->rename_lines; line; line = line->next)
        line->origin = as_earlier(line->origin);
}

bool config_load_file(struct config_loader *loader, const char *path)
{
    if (path)
        mark_as_before_file(loader->config);
    loader->is_reading_file = path != NULL;
    /* Save points accumulate within one file, or within a run of flags, and replace any that were
     * set earlier. */
    loader->adding_save_points = false;
    bool loaded = load_or_fail(path, 0, &(struct inclusion){loader, NULL});
    loader->adding_save_points = loader->is_reading_file = false;
    return loaded;
}

static bool include(struct config_loader *loader, const struct directive *directive,
                    const char *pattern)
{
    if (directive->values.count != 1 || loader->forbid_includes)
        return fail(loader, directive, "takes one path");
    if (loader->depth == MAX_INCLUDE_DEPTH || ++loader->files_read > MAX_FILES)
        return fail(loader, directive, "too many nested files; does one include itself?");
    loader->config->has_other_files |= !loader->is_reading_file;
    loader->depth++;
    bool loaded = pattern_each(pattern, load_or_fail, &(struct inclusion){loader, directive});
    loader->depth--;
    return loaded;
}

/* Adds `name`, in lower case, to loader->ignored unless it is already there. */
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

/* Treats a literal pair of quotes as the empty string. Compose files pass on the quotes that a
 * shell would have removed. */
static struct slice empty_if_quotes(struct slice value)
{
    return slice_is(value, "\"\"") || slice_is(value, "''") ? slice_of("") : value;
}

static bool apply_foreign(struct config_loader *loader, const struct directive *directive,
                          struct slice value)
{
    const char *lacking = NULL;
    enum foreign_verdict verdict =
        foreign_classify(directive->name, empty_if_quotes(value), &lacking);
    if (verdict == FOREIGN_MISLEADING)
        return fail(loader, directive, "listpackd has no %s", lacking);
    if (verdict == FOREIGN_HARMLESS) {
        note_ignored(loader, directive->name);
        return true;
    }
    struct directive shown = *directive;
    if (shown.path && shown.values.count == 0)
        /* A word alone on its line may be a password that wrapped, so do not show it. */
        shown.name.length = 0;
    return fail(loader, &shown, "unknown directive; --help lists the settings");
}

static bool apply_setting(struct config_loader *loader, const struct directive *directive,
                          const struct setting *setting, struct slice value)
{
    if (directive->values.count == 0)
        return fail(loader, directive, "needs a value");
    if (directive->values.count > 1 && setting->kind < SETTING_ADDRESSES)
        return fail(loader, directive, "takes one value; put quotes around one that has spaces");

    struct config *config = loader->config;
    struct buffer whole = {0}, reason = {0};
    if (setting->kind >= SETTING_ADDRESSES)
        value = empty_if_quotes(value);
    if (setting->kind == SETTING_SAVE_POINTS) {
        if (loader->adding_save_points && value.length > 0)
            buffer_printf(&whole, "%s ", config->save);
        loader->adding_save_points = true;
    }
    buffer_append(&whole, value.data, value.length + 1);
    bool accepted =
        config_set(config, setting, (struct slice){whole.data, whole.length - 1}, &reason);
    if (!accepted)
        fail(loader, directive, "%.*s", (int)reason.length, reason.data);
    config->origins[setting - config_settings] = current_origin(loader);
    if (setting->offset == offsetof(struct config, requirepass_file))
        config->origins[config_index_of("requirepass")] = current_origin(loader);
    if (setting->offset == offsetof(struct config, requirepass))
        /* Whichever of requirepass and requirepass-file comes later takes effect. */
        config->requirepass_file[0] = '\0';
    buffer_free(&whole);
    buffer_free(&reason);
    return accepted;
}

/* Appends a deferred directive to the list whose head is *first and whose tail is *last. Returns
 * its empty list of words, for the caller to fill. */
static struct texts *keep_line(const struct config_loader *loader,
                               const struct directive *directive, struct deferred_directive **first,
                               struct deferred_directive **last)
{
    struct deferred_directive *line = mem_alloc_zeroed(sizeof *line);
    describe_place(&line->place, directive);
    line->origin = current_origin(loader);
    *(*last ? &(*last)->next : first) = line;
    *last = line;
    return &line->words;
}

static bool apply_user(struct config_loader *loader, const struct directive *directive)
{
    struct texts *words =
        keep_line(loader, directive, &loader->config->user_lines, &loader->last_user);
    for (size_t i = 0; i < directive->values.count; i++)
        texts_add(texts_at(&directive->values, i), words);
    return true;
}

static bool apply_rename(struct config_loader *loader, const struct directive *directive)
{
    if (directive->values.count != 2)
        return fail(loader, directive, "takes a command and its new name, or \"\" for none");
    struct texts *words =
        keep_line(loader, directive, &loader->config->rename_lines, &loader->last_rename);
    texts_add(texts_at(&directive->values, 0), words);
    texts_add(empty_if_quotes(texts_at(&directive->values, 1)), words);
    return true;
}

bool config_is_directive(struct slice name)
{
    return config_find(name) || slice_is_among(name, "include user rename-command") ||
           foreign_classify(name, slice_of(""), &(const char *){NULL}) != FOREIGN_UNKNOWN;
}

bool config_apply(struct config_loader *loader, const struct directive *directive)
{
    if (slice_is(directive->name, "user"))
        return apply_user(loader, directive);
    if (slice_is(directive->name, "rename-command"))
        return apply_rename(loader, directive);
    struct buffer joined = {0};
    for (size_t i = 0; i < directive->values.count; i++) {
        struct slice word = texts_at(&directive->values, i);
        buffer_append(&joined, " ", i > 0);
        buffer_append(&joined, word.data, word.length);
    }
    *buffer_reserve(&joined, 1) = '\0';
    struct slice value = {joined.data, joined.length};
    const struct setting *setting = config_find(directive->name);
    bool applied = slice_is(directive->name, "include") ? include(loader, directive, value.data)
                   : setting ? apply_setting(loader, directive, setting, value)
                             : apply_foreign(loader, directive, value);
    buffer_free(&joined);
    return applied;
}

static bool contains(struct slice text, const char *part)
{
    return memmem(text.data, text.length, part, strlen(part)) != NULL;
}

/* Returns a common mistake that the line appears to contain, or NULL. The hint is shown only if the
 * line fails to load. */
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

static bool starts_with_curly_quote(struct words text)
{
    while (text.at < text.end && isspace((unsigned char)*text.at))
        text.at++;
    return text.end - text.at >= 3 &&
           (memcmp(text.at, "\xE2\x80\x9C", 3) == 0 || memcmp(text.at, "\xE2\x80\x98", 3) == 0);
}

bool config_add_values(struct config_loader *loader, struct directive *directive, struct words text)
{
    /* Curly quotes would otherwise silently become part of a password or a path. */
    if (starts_with_curly_quote(text))
        return fail(loader, directive, "use straight quotes");
    char *word = mem_alloc((size_t)(text.end - text.at));
    size_t length;
    enum words_status status;
    while ((status = words_next(&text, word, &length)) == WORDS_WORD)
        texts_add((struct slice){word, length}, &directive->values);
    mem_free(word);
    return status == WORDS_END || fail(loader, directive, "unbalanced quotes");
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

    char *name = mem_alloc(text.length);
    struct directive directive = {path, number, {name, 0}, .hint = hint_for(text)};
    bool loaded =
        words_next(&line, name, &directive.name.length) == WORDS_WORD
            ? config_add_values(loader, &directive, line) && config_apply(loader, &directive)
            : fail(loader, &(struct directive){path, number}, "unbalanced quotes");
    texts_free(&directive.values);
    mem_free(name);
    return loaded;
}

bool config_load_text(struct config_loader *loader, const char *path, struct slice text)
{
    for (size_t number = 1; text.length > 0; number++)
        if (!load_line(loader, path, number, slice_take_until(&text, '\n')))
            return false;
    return true;
}

void config_loader_free(struct config_loader *loader)
{
    buffer_free(&loader->error);
    buffer_free(&loader->ignored);
}

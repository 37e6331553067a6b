#include "server/persist/aof/manifest.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "proto/words.h"
#include "server/config/textfile.h"

#include <inttypes.h>
#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define CHECKSUM_START "#checksum "

enum { MAX_LINE = 2048, MAX_FILES = 10000 };

struct manifest_file manifest_name_file(const char *prefix, int64_t sequence, bool is_base)
{
    struct manifest_file file = {.sequence = sequence, .is_base = is_base};
    snprintf(file.name, sizeof file.name, "%s.%" PRId64 ".%s", prefix, sequence,
             is_base ? "base.rdb" : "incr.aof");
    return file;
}

struct manifest_file manifest_name_spill(const char *prefix, uint64_t number)
{
    struct manifest_file file = {0};
    snprintf(file.name, sizeof file.name, "%s.%" PRIu64 MANIFEST_SPILL_SUFFIX, prefix, number);
    return file;
}

/* Fills in *file from a name "<prefix>.<sequence><suffix>", and returns the suffix. Returns "" for
 * any other name. */
static const char *take_apart(const char *prefix, const char *name, struct manifest_file *file)
{
    size_t length = strlen(prefix);
    if (strncmp(name, prefix, length) != 0 || name[length] != '.')
        return "";
    char *suffix;
    *file = (struct manifest_file){.sequence = strtoll(name + length + 1, &suffix, 10)};
    snprintf(file->name, sizeof file->name, "%s", name);
    return file->sequence > 0 && file->sequence < MANIFEST_MAX_SEQUENCE ? suffix : "";
}

bool manifest_recognize(const char *prefix, const char *name, struct manifest_file *file)
{
    const char *suffix = take_apart(prefix, name, file);
    file->is_base = strcmp(suffix, ".base.rdb") == 0 || strcmp(suffix, ".base.aof") == 0;
    return file->is_base || strcmp(suffix, ".incr.aof") == 0;
}

bool manifest_recognize_spill(const char *prefix, const char *name, struct manifest_file *file)
{
    return strcmp(take_apart(prefix, name, file), MANIFEST_SPILL_SUFFIX) == 0;
}

void manifest_add(struct manifest *manifest, const struct manifest_file *file)
{
    manifest->files = mem_resize(manifest->files, (manifest->count + 1) * sizeof *file);
    size_t at = file->is_base ? 0 : manifest->count;
    memmove(&manifest->files[at + 1], &manifest->files[at],
            (manifest->count++ - at) * sizeof *file);
    manifest->files[at] = *file;
}

bool manifest_has(const struct manifest *manifest, const char *name)
{
    for (size_t i = 0; i < manifest->count; i++)
        if (strcmp(manifest->files[i].name, name) == 0)
            return true;
    return false;
}

void manifest_free(struct manifest *manifest)
{
    mem_free(manifest->files);
    *manifest = (struct manifest){0};
}

static const char *add_checked(struct manifest *manifest, const struct manifest_file *file)
{
    const struct manifest_file *last =
        manifest->count ? &manifest->files[manifest->count - 1] : NULL;
    if (manifest->count == MAX_FILES)
        return "there are more than 10000 files";
    if (manifest_has(manifest, file->name))
        return "the file is there twice";
    if (last && file->is_base && manifest->files[0].is_base)
        return "there is a second base";
    if (last && !file->is_base && !last->is_base && file->sequence <= last->sequence)
        return "the sequence number does not rise";
    manifest_add(manifest, file);
    return NULL;
}

/* What a rewrite has superseded. Redis lists such files with type h, for "history". */
struct history {
    bool has_base, has_increment;
};

/* A line consists of key-value pairs. Unknown keys, which later Redis versions add, are skipped. */
static const char *parse_line(struct manifest *manifest, struct words line, struct history *history)
{
    char key_text[MAX_LINE], value_text[MAX_LINE], type = 0;
    struct slice key = {key_text, 0}, value = {value_text, 0};
    struct manifest_file file = {0};
    enum words_status status;
    size_t pairs = 0;
    if (line.end - line.at > MAX_LINE)
        return "the line is too long";
    for (; (status = words_next(&line, key_text, &key.length)) == WORDS_WORD; pairs++) {
        if (words_next(&line, value_text, &value.length) != WORDS_WORD)
            return "a value is missing";
        if (slice_is(key, "file") && *file.name)
            return "it names two files";
        if (slice_is(key, "file") && value.length < sizeof file.name)
            snprintf(file.name, sizeof file.name, "%.*s", (int)value.length, value.data);
        else if (slice_is(key, "seq") && !number_parse_integer(value, &file.sequence))
            return "the sequence number is not a number";
        else if (slice_is(key, "type") && value.length == 1)
            type = value.data[0];
    }
    if (status == WORDS_END && pairs == 0)
        return NULL;
    if (status != WORDS_END || !*file.name || strchr(file.name, '/') || file.sequence <= 0 ||
        file.sequence >= MANIFEST_MAX_SEQUENCE || (type != 'b' && type != 'i' && type != 'h'))
        return "it is not of the form \"file NAME seq NUMBER type b|i|h\"";
    file.is_base = type == 'b';
    if (type != 'h')
        return add_checked(manifest, &file);
    *(strstr(file.name, ".incr.aof") ? &history->has_increment : &history->has_base) = true;
    return NULL;
}

static uint64_t checksum_of(const char *text, size_t length)
{
    return XXH3_64bits(text, length) >> 1;
}

/* `text` is the start of the manifest that has the line. */
static const char *parse_comment(struct manifest *manifest, struct slice line, const char *text)
{
    struct slice rest = line;
    int64_t checksum;
    if (slice_take_prefix(&rest, "#ile "))
        return "its first byte is damaged";
    if (slice_take_prefix(&rest, CHECKSUM_START) && number_parse_integer(rest, &checksum)) {
        manifest->is_verified = (uint64_t)checksum == checksum_of(text, (size_t)(line.data - text));
        if (!manifest->is_verified)
            return "the lines before it do not match this checksum; if you edited them, delete it";
    }
    pairing_parse(line, &manifest->pairing);
    return NULL;
}

const char *manifest_parse(struct manifest *manifest, struct slice text, size_t *line)
{
    struct slice rest = text;
    struct history history = {0};
    for (*line = 1; rest.length > 0; ++*line) {
        struct slice next = slice_take_until(&rest, '\n');
        const char *error =
            next.data[0] == '#'
                ? parse_comment(manifest, next, text.data)
                : parse_line(manifest, (struct words){next.data, next.data + next.length},
                             &history);
        if (error)
            return error;
    }
    if (history.has_increment && !history.has_base)
        return "an incremental file has type h, but no base has";
    return manifest->count > 0 ? NULL : "no file is named";
}

const char *manifest_read(struct manifest *manifest, const char *dir, const char *prefix,
                          size_t *line)
{
    char path[3 * FILES_NAME_SIZE];
    snprintf(path, sizeof path, "%s/%s.manifest", dir, prefix);
    struct buffer text = {0};
    *line = 0;
    const char *error = textfile_read(path, &text);
    if (!error)
        error = manifest_parse(manifest, (struct slice){text.data, text.length}, line);
    buffer_free(&text);
    return error;
}

struct pairing manifest_read_pairing(const char *dir, const char *prefix)
{
    struct manifest manifest = {0};
    manifest_read(&manifest, dir, prefix, &(size_t){0});
    struct pairing pairing = manifest.pairing;
    manifest_free(&manifest);
    return pairing;
}

void manifest_format(const struct manifest *manifest, struct buffer *text)
{
    size_t start = text->length;
    pairing_format(&manifest->pairing, text);
    for (size_t i = 0; i < manifest->count; i++) {
        const struct manifest_file *file = &manifest->files[i];
        bool plain = true;
        for (const char *at = file->name; *at; at++)
            plain &= *at > ' ' && *at <= '~' && !strchr("\"'\\", *at);
        buffer_printf(text, "file %s", plain ? file->name : "");
        if (!plain)
            buffer_append_quoted(text, file->name, strlen(file->name));
        buffer_printf(text, " seq %" PRId64 " type %c\n", file->sequence,
                      file->is_base ? 'b' : 'i');
    }
    buffer_printf(text, CHECKSUM_START "%" PRIu64 "\n",
                  checksum_of(text->data + start, text->length - start));
}

#include "server/script/dialect.h"

#include <ctype.h>

struct rewriter {
    const char *at, *end;
    const char *copied; /* The source up to here is in `out`. */
    struct buffer *out;
    unsigned depth;  /* Of parentheses. */
    uint64_t closes; /* Bit n: when those at depth n close, so do ours around that call. */
};

/* Put `text` in place of the next `skipped` bytes. */
static void edit(struct rewriter *source, size_t skipped, const char *text)
{
    buffer_append(source->out, source->copied, (size_t)(source->at - source->copied));
    buffer_append(source->out, text, strlen(text));
    source->copied = source->at += skipped;
}

static bool comes(const struct rewriter *source, const char *text)
{
    return (size_t)(source->end - source->at) >= strlen(text) &&
           memcmp(source->at, text, strlen(text)) == 0;
}

static bool comes_one_of(const struct rewriter *source, const char *characters)
{
    return source->at < source->end && *source->at && strchr(characters, *source->at);
}

static bool comes_word(const struct rewriter *source)
{
    return source->at < source->end &&
           (isalnum((unsigned char)*source->at) || *source->at == '_' || *source->at & 0x80);
}

static size_t skip_level(struct rewriter *source)
{
    const char *start = ++source->at;
    while (comes(source, "="))
        source->at++;
    return (size_t)(source->at - start);
}

/* At a "[". False, and somewhat further on, if that starts no long string. */
static bool skip_long_string(struct rewriter *source)
{
    size_t level = skip_level(source);
    if (!comes(source, "["))
        return false;
    while (source->at < source->end)
        if (*source->at != ']')
            source->at++;
        else if (skip_level(source) == level && comes(source, "]"))
            break;
    return true;
}

static void skip_comment(struct rewriter *source)
{
    source->at += 2;
    if (!comes(source, "[") || !skip_long_string(source))
        while (source->at < source->end && !comes_one_of(source, "\r\n"))
            source->at++;
}

static void rewrite_string(struct rewriter *source)
{
    char quote = *source->at++;
    while (source->at < source->end && *source->at != quote) {
        if (*source->at++ != '\\' || source->at == source->end)
            continue;
        if (!comes_one_of(source, "abfnrtv\\\"'\r\n0123456789")) {
            source->at--;
            edit(source, 1, "");
        }
        source->at++;
    }
    source->at += source->at < source->end;
}

/* A name or a number. */
static void rewrite_word(struct rewriter *source)
{
    struct slice word = {source->at, 0};
    bool is_number = isdigit((unsigned char)*source->at);
    while (comes_word(source) || (is_number && comes(source, ".")))
        source->at++;
    word.length = (size_t)(source->at - word.data);
    if (is_number && strchr("lLuUiI", source->at[-1]))
        edit(source, 0, "_"); /* Which makes it malformed, as in 5.1. */
    if (!slice_equal(word, slice_of("return")))
        return;
    while (comes_one_of(source, " \t\r\n"))
        source->at++;
    /* These give one value, so parentheses change nothing else. */
    if (source->depth < 64 && (comes(source, "redis.call(") || comes(source, "cjson.decode(") ||
                               comes(source, "cjson.encode("))) {
        edit(source, 0, "(");
        source->closes |= (uint64_t)1 << source->depth;
    }
}

static void close_parenthesis(struct rewriter *source)
{
    source->at++;
    if (--source->depth < 64 && source->closes >> source->depth & 1) {
        source->closes ^= (uint64_t)1 << source->depth;
        edit(source, 0, ")");
    }
}

int dialect_load(lua_State *lua, struct slice text, const char *name)
{
    struct rewriter source = {text.data, text.data + text.length, text.data, &vm_of(lua)->scratch};
    source.out->length = 0;
    buffer_append(source.out, " ", 1); /* Or LuaJIT would skip a first line that starts with #. */
    while (source.at < source.end) {
        if (comes(&source, "--"))
            skip_comment(&source);
        else if (comes(&source, "["))
            skip_long_string(&source);
        else if (comes_one_of(&source, "\"'"))
            rewrite_string(&source);
        else if (comes(&source, ")"))
            close_parenthesis(&source);
        else if (comes_word(&source))
            rewrite_word(&source);
        else
            source.depth += *source.at++ == '(';
    }
    edit(&source, 0, "");
    return luaL_loadbufferx(lua, source.out->data, source.out->length, name, "t");
}

#include "server/team/memory.h"

#include "proto/words.h"

#include <inttypes.h>

enum { MOST_LINE = 2048, MOST_WORDS = 4, MOST_REMEMBERED = 1024 };

static void put_word(struct buffer *text, const char *word)
{
    buffer_append(text, " ", 1);
    buffer_append_quoted(text, word, strlen(word));
}

static void put_address(struct buffer *text, const char *label, const struct address *address)
{
    buffer_printf(text, "\n%s", label);
    put_word(text, address->host);
    buffer_printf(text, " %" PRId64, address->port);
}

void memory_write(const struct team *team, struct buffer *text)
{
    const struct sentinels *sentinels = &team->sentinels;
    if (!team_is_watched(team))
        return;
    buffer_printf(text, "sentinels %zu", sentinels->count);
    if (address_is_known(&sentinels->primary)) {
        put_address(text, "primary", &sentinels->primary);
        buffer_printf(text, " %" PRId64, sentinels->primary_epoch);
    }
    if (sentinels->is_named)
        put_address(text, "own", &sentinels->own);
    else if (address_is_known(&sentinels->predecessor))
        put_address(text, "predecessor", &sentinels->predecessor);
    ROSTER_EACH (entry, &team->roster) {
        if (entry->is_in_sync) {
            put_address(text, "in-sync", &entry->about.address);
            put_word(text, entry->about.token);
        }
    }
    if (team->candidacy.has_followed)
        put_address(text, "followed", &sentinels->followed);
    buffer_printf(text, "\n");
}

struct line {
    char bytes[MOST_LINE];
    struct slice words[MOST_WORDS + 1];
    size_t count;
};

static bool split(struct slice text, struct line *line)
{
    struct words rest = {text.data, text.data + text.length};
    char *at = line->bytes;
    size_t length;
    if (text.length > sizeof line->bytes)
        return false;
    for (line->count = 0; line->count <= MOST_WORDS; line->count++, at += length) {
        enum words_status status = words_next(&rest, at, &length);
        if (status != WORDS_WORD)
            return status == WORDS_END;
        line->words[line->count] = (struct slice){at, length};
    }
    return false;
}

static bool is(const struct line *line, const char *label, size_t arguments)
{
    return line->count == 1 + arguments && slice_is(line->words[0], label);
}

static bool read_count(struct sentinels *sentinels, struct slice text)
{
    int64_t count;
    if (!number_parse_integer(text, &count) || count < 1 || count > SENTINELS_MOST)
        return false;
    sentinels->count = (size_t)count;
    return true;
}

static bool read_replica(struct team *team, const struct slice *words, uint64_t now)
{
    struct introduction about = {.is_ours = words[3].length > 0};
    if (!address_parse(words[1], words[2], &about.address) || !token_parse(words[3], about.token))
        return false;
    if (!team->is_replica)
        roster_remember(&team->roster, &about, now);
    return true;
}

/* An operator may have given the replica another primary while it was stopped. */
static bool read_followed(struct team *team, const struct slice *words)
{
    struct address followed;
    bool is_valid = address_parse(words[1], words[2], &followed);
    team->candidacy.has_followed = is_valid && address_equal(&followed, &team->sentinels.followed);
    return is_valid;
}

static bool read_line(struct team *team, const struct line *line, uint64_t now)
{
    struct sentinels *sentinels = &team->sentinels;
    const struct slice *words = line->words;
    if (is(line, "sentinels", 1))
        return read_count(sentinels, words[1]);
    if (is(line, "primary", 3))
        return address_parse(words[1], words[2], &sentinels->primary) &&
               number_parse_integer(words[3], &sentinels->primary_epoch);
    if (is(line, "own", 2)) {
        sentinels->is_named = !team->is_replica;
        return address_parse(words[1], words[2], &sentinels->own);
    }
    if (is(line, "predecessor", 2)) {
        sentinels->naming = team->is_replica ? NAMING_NEVER : NAMING_PROMOTED;
        return team->is_replica || address_parse(words[1], words[2], &sentinels->predecessor);
    }
    if (is(line, "in-sync", 3))
        return read_replica(team, words, now);
    if (is(line, "followed", 2))
        return read_followed(team, words);
    return line->count == 0;
}

bool memory_read(struct team *team, struct slice text, uint64_t now)
{
    struct sentinels *sentinels = &team->sentinels;
    bool is_sound = true;
    for (size_t lines = 0; is_sound && text.length > 0; lines++) {
        const char *end = memchr(text.data, '\n', text.length);
        size_t length = end ? (size_t)(end + 1 - text.data) : text.length;
        struct line line;
        is_sound = lines < MOST_REMEMBERED && split((struct slice){text.data, length}, &line) &&
                   read_line(team, &line, now);
        text = (struct slice){text.data + length, text.length - length};
    }
    if (is_sound && sentinels->count > 0 &&
        (address_is_known(&sentinels->primary) || !sentinels->is_named))
        return true;
    roster_clear(&team->roster);
    *sentinels = (struct sentinels){.count = 1,
                                    .followed = sentinels->followed,
                                    .naming = team->is_replica ? NAMING_NEVER : NAMING_AT_ONCE};
    return false;
}

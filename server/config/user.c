#include "server/config/user.h"

#include "server/engine/password.h"

enum { ON = 1, ALL_KEYS_ALLOWED = 2, ALL_COMMANDS_ALLOWED = 4, UNRESTRICTED = 7, NO_PASSWORD = 8 };

static const struct {
    const char *word;
    unsigned grants;
} rules[] = {
    {"on", ON},
    {"nopass", NO_PASSWORD},
    {"~*", ALL_KEYS_ALLOWED},
    {"%RW~*", ALL_KEYS_ALLOWED},
    {"allkeys", ALL_KEYS_ALLOWED},
    {"+@all", ALL_COMMANDS_ALLOWED},
    {"allcommands", ALL_COMMANDS_ALLOWED},
    {"&*", 0},
    {"allchannels", 0},
    {"resetchannels", 0},
    {"alldbs", 0},
    {"sanitize-payload", 0},
    {"skip-sanitize-payload", 0},
};

static bool is_digest(struct slice text)
{
    size_t digits = 0;
    while (digits < text.length && text.data[digits] &&
           strchr("0123456789abcdef", text.data[digits]))
        digits++;
    return digits == PASSWORD_DIGITS && digits == text.length;
}

static bool take_rule(struct slice word, unsigned *granted, struct buffer *passwords)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        if (!slice_is(word, rules[i].word))
            continue;
        *granted |= rules[i].grants;
        passwords->length = rules[i].grants == NO_PASSWORD ? 0 : passwords->length;
        return true;
    }
    char digest[PASSWORD_DIGITS + 1];
    struct slice rest = {word.data + 1, word.length - 1};
    if (word.length == 0 || (word.data[0] != '>' && !(word.data[0] == '#' && is_digest(rest))))
        return false;
    buffer_append(passwords, word.data[0] == '>' ? password_digest(rest, digest) : rest.data,
                  PASSWORD_DIGITS);
    return true;
}

const char *user_parse(const struct texts *words, struct buffer *passwords)
{
    if (words->count == 0 || !slice_equal(texts_at(words, 0), slice_of("default")))
        return "listpackd has no users but the default one; use requirepass";
    unsigned granted = 0;
    bool known = true;
    passwords->length = 0;
    for (size_t i = 1; i < words->count && known; i++)
        known = take_rule(texts_at(words, i), &granted, passwords);
    if (known && (granted & UNRESTRICTED) == UNRESTRICTED &&
        (granted & NO_PASSWORD || passwords->length > 0))
        return NULL;
    return "listpackd has no users with restrictions; the rules must be on, ~*, +@all, and a "
           "password or nopass";
}

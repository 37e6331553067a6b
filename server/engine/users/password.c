#include "server/engine/users/password.h"

#include <sha2.h>

const char *password_digest(struct slice password, char digest[PASSWORD_DIGITS + 1])
{
    return SHA256Data((const uint8_t *)password.data, password.length, digest);
}

bool password_is_among(struct slice guess, struct slice digests)
{
    char own[PASSWORD_DIGITS + 1];
    password_digest(guess, own);
    bool found = false;
    for (size_t at = 0; at < digests.length; at += PASSWORD_DIGITS) {
        volatile int difference = 0;
        for (size_t i = 0; i < PASSWORD_DIGITS; i++)
            difference = difference | (own[i] ^ digests.data[at + i]);
        found |= difference == 0;
    }
    return found;
}

/* Strings that can come just before a password. The first five (SETTINGS) are names of settings.
 * The other two precede a password in an ACL rule and in a URL. */
static const char *const marks[] = {
    "requirepass", "masterauth", "primaryauth", "tls-key-file-pass", "tls-client-key-file-pass",
    ">",           "://"};
enum { SETTINGS = 5 };

bool password_is_setting(struct slice name)
{
    for (size_t i = 0; i < SETTINGS; i++)
        if (slice_is(name, marks[i]))
            return true;
    return false;
}

struct slice password_safe_prefix(struct slice text)
{
    for (size_t at = 0; at < text.length; at++) {
        for (size_t i = 0; i < COUNT_OF(marks); i++) {
            size_t end = at + strlen(marks[i]);
            if (end >= text.length || !slice_is((struct slice){text.data + at, end - at}, marks[i]))
                continue;
            struct slice rest = {text.data + end, text.length - end};
            if (!slice_is(rest, "-file") && !slice_is(rest, ".conf"))
                return (struct slice){text.data, end};
        }
    }
    return text;
}

bool password_in_any_argument(const struct request *request, size_t index)
{
    (void)request, (void)index;
    return true;
}

bool password_after_first_argument(const struct request *request, size_t index)
{
    (void)request;
    return index > 1;
}

bool password_after_its_setting(const struct request *request, size_t index)
{
    for (size_t at = 2; at < index; at++)
        if (password_is_setting((struct slice){request->argv[at].data, request->argv[at].length}))
            return true;
    return false;
}

#include "core/base/glob.h"

#include <ctype.h>

struct pattern {
    const unsigned char *at, *end;
    bool any_case;
};

static int folded(const struct pattern *pattern, unsigned char byte)
{
    return pattern->any_case ? tolower(byte) : byte;
}

static int take(struct pattern *pattern)
{
    return folded(pattern, *pattern->at++);
}

/* Consumes the next byte of the pattern if it is `wanted`, and returns whether it was. */
static bool skip(struct pattern *pattern, unsigned char wanted)
{
    bool there = pattern->at < pattern->end && *pattern->at == wanted;
    pattern->at += there;
    return there;
}

/* Consumes a character class, whose '[' has been read, and returns whether `byte` matches it. A
 * class without a closing ']' runs to the end of the pattern. */
static bool class_matches(struct pattern *pattern, int byte)
{
    bool negated = skip(pattern, '^'), found = false;
    while (pattern->at < pattern->end && !skip(pattern, ']')) {
        bool escaped = pattern->end - pattern->at >= 2 && skip(pattern, '\\');
        int first = take(pattern), last = first;
        if (!escaped && pattern->end - pattern->at >= 2 && skip(pattern, '-'))
            last = take(pattern);
        found |= byte >= MIN(first, last) && byte <= MAX(first, last);
    }
    return found != negated;
}

/* Consumes one part of the pattern that matches a single byte (?, a class or a literal), and
 * returns whether `byte` matches it. */
static bool part_matches(struct pattern *pattern, int byte)
{
    if (skip(pattern, '?'))
        return true;
    if (skip(pattern, '['))
        return class_matches(pattern, byte);
    if (pattern->end - pattern->at >= 2)
        skip(pattern, '\\');
    return take(pattern) == byte;
}

/* On a mismatch, backtracks only to the most recent star and lets it match one more byte. Earlier
 * stars need no retry: any extra text that they could match, the most recent star can match too. */
static bool match(struct slice glob, struct slice text, bool any_case)
{
    const unsigned char *start = (const unsigned char *)glob.data, *after_star = NULL;
    struct pattern pattern = {start, start + glob.length, any_case};
    for (size_t at = 0, retry = 0;;) {
        if (skip(&pattern, '*')) {
            if (pattern.at == pattern.end)
                return true;
            after_star = pattern.at;
            retry = at;
        } else if (at == text.length) {
            return pattern.at == pattern.end;
        } else if (pattern.at < pattern.end &&
                   part_matches(&pattern, folded(&pattern, (unsigned char)text.data[at]))) {
            at++;
        } else if (after_star) {
            pattern.at = after_star;
            at = ++retry;
        } else {
            return false;
        }
    }
}

bool glob_match(struct slice pattern, struct slice text)
{
    return match(pattern, text, false);
}

bool glob_match_any_case(struct slice pattern, struct slice text)
{
    return match(pattern, text, true);
}

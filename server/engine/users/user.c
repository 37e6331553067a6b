#include "server/engine/users/user.h"

#include "core/base/mem.h"

#include <ctype.h>

static const char syntax_error[] = "Syntax error";

/* Returns whether `text` can be written as one word in an ACL file. */
static bool is_one_word(struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!text.data[i] || isspace((unsigned char)text.data[i]))
            return false;
    return true;
}

bool user_name_is_valid(struct slice name)
{
    return name.length > 0 && is_one_word(name);
}

static char *copy_uncounted(struct slice text)
{
    MEM_UNCOUNTED_IN_SCOPE();
    return mem_copy(text.data, text.length);
}

/* Patterns */

static void reset_patterns(struct patterns *patterns, bool allow_all)
{
    for (size_t i = 0; i < patterns->count; i++)
        mem_free(patterns->items[i].text);
    mem_free(patterns->items);
    *patterns = (struct patterns){allow_all};
}

static void append_pattern(struct patterns *patterns, struct slice text, unsigned rights)
{
    MEM_UNCOUNTED_IN_SCOPE();
    patterns->items = mem_resize(patterns->items, (patterns->count + 1) * sizeof(struct pattern));
    patterns->items[patterns->count++] = (struct pattern){copy_uncounted(text), rights};
}

static const char *add_pattern(struct patterns *patterns, struct slice text, unsigned rights)
{
    if (!is_one_word(text))
        return syntax_error;
    for (size_t i = 0; i < patterns->count; i++) {
        if (slice_equal(text, slice_of(patterns->items[i].text))) {
            patterns->items[i].rights |= rights;
            return NULL;
        }
    }
    if (patterns->count == USER_MOST_PATTERNS)
        return "A user may have up to 4096 patterns of keys, and as many of channels";
    append_pattern(patterns, text, rights);
    return NULL;
}

static void copy_patterns(struct patterns *copy, const struct patterns *patterns)
{
    *copy = (struct patterns){patterns->allow_all};
    for (size_t i = 0; i < patterns->count; i++)
        append_pattern(copy, slice_of(patterns->items[i].text), patterns->items[i].rights);
}

/* Applies a rule of the form "~pattern", "%R~pattern", "%W~pattern" or "%RW~pattern". */
static const char *add_key_pattern(struct user *user, struct slice rule)
{
    if (user->keys.allow_all)
        return "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does "
               "not have any effect. Try 'resetkeys' to start with an empty list of patterns";
    unsigned rights = rule.data[0] == '~' ? MAY_READ | MAY_WRITE : 0;
    size_t at = rights ? 0 : 1;
    for (; at < rule.length && rule.data[at] != '~'; at++) {
        int letter = toupper((unsigned char)rule.data[at]);
        if (letter != 'R' && letter != 'W')
            return syntax_error;
        rights |= letter == 'R' ? MAY_READ : MAY_WRITE;
    }
    at = MIN(at + 1, rule.length);
    return rights
               ? add_pattern(&user->keys, (struct slice){rule.data + at, rule.length - at}, rights)
               : syntax_error;
}

static const char *add_channel_pattern(struct user *user, struct slice pattern)
{
    if (user->channels.allow_all)
        return "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and "
               "does not have any effect. Try 'resetchannels' to start with an empty list of "
               "channels";
    return add_pattern(&user->channels, pattern, MAY_READ | MAY_WRITE);
}

/* Passwords */

static bool is_digest(struct slice text)
{
    size_t digits = 0;
    while (digits < text.length && text.data[digits] &&
           strchr("0123456789abcdef", text.data[digits]))
        digits++;
    return digits == PASSWORD_DIGITS && digits == text.length;
}

/* Returns where `digest` is among the user's passwords, or NULL. */
static char *find_digest(const struct user *user, const char *digest)
{
    for (size_t at = 0; at < user->passwords.length; at += PASSWORD_DIGITS)
        if (memcmp(user->passwords.data + at, digest, PASSWORD_DIGITS) == 0)
            return user->passwords.data + at;
    return NULL;
}

static const char *add_digest(struct user *user, const char *digest)
{
    user->needs_no_password = false;
    if (find_digest(user, digest))
        return NULL;
    if (user->passwords.length / PASSWORD_DIGITS == USER_MOST_PASSWORDS)
        return "A user may have up to 256 passwords";
    buffer_append(&user->passwords, digest, PASSWORD_DIGITS);
    return NULL;
}

static const char *remove_digest(struct user *user, const char *digest)
{
    char *found = find_digest(user, digest);
    if (!found)
        return "The password you are trying to remove from the user does not exist";
    memcpy(user->last_removed, digest, PASSWORD_DIGITS);
    user->passwords.length -= PASSWORD_DIGITS;
    memmove(found, found + PASSWORD_DIGITS,
            user->passwords.length - (size_t)(found - user->passwords.data));
    return NULL;
}

static const char *change_passwords(struct user *user, char sign, struct slice text)
{
    char own[PASSWORD_DIGITS + 1];
    bool is_hashed = sign == '#' || sign == '!';
    if (is_hashed && !is_digest(text))
        return "The password hash must be exactly 64 characters and contain only lowercase "
               "hexadecimal characters";
    const char *digest = is_hashed ? text.data : password_digest(text, own);
    return sign == '>' || sign == '#' ? add_digest(user, digest) : remove_digest(user, digest);
}

static void reset_passwords(struct user *user, bool needs_none)
{
    user->passwords.length = 0;
    user->needs_no_password = needs_none;
}

void user_set_password(struct user *user, struct slice password)
{
    reset_passwords(user, password.length == 0);
    if (password.length > 0)
        change_passwords(user, '>', password);
}

bool user_has_password(const struct user *user, struct slice guess)
{
    return password_is_among(guess, (struct slice){user->passwords.data, user->passwords.length});
}

bool user_has_lost_password(const struct user *user, struct slice password)
{
    return password_is_among(password, (struct slice){user->last_removed, PASSWORD_DIGITS}) &&
           !user_has_password(user, password);
}

/* Rules */

static void reset(struct user *user, const struct user_context *context)
{
    user->is_on = false;
    reset_passwords(user, false);
    command_rules_free(&user->commands);
    reset_patterns(&user->keys, false);
    reset_patterns(&user->channels, context->starts_with_all_channels);
}

/* Applies a rule that is a keyword, such as "on" or "allkeys". Returns false for any other rule. */
static bool apply_word(struct user *user, struct slice rule, const struct user_context *context)
{
    if (slice_is_among(rule, "on off")) {
        user->is_on = slice_is(rule, "on");
    } else if (slice_is_among(rule, "nopass resetpass")) {
        reset_passwords(user, slice_is(rule, "nopass"));
    } else if (slice_is_among(rule, "allkeys ~* resetkeys")) {
        reset_patterns(&user->keys, !slice_is(rule, "resetkeys"));
    } else if (slice_is_among(rule, "allchannels &* resetchannels")) {
        reset_patterns(&user->channels, !slice_is(rule, "resetchannels"));
    } else if (slice_is_among(rule, "allcommands nocommands")) {
        command_rules_free(&user->commands);
        user->commands.starts_with_all = slice_is(rule, "allcommands");
    } else if (slice_is(rule, "skip-sanitize-payload")) {
        user->payload_flag = "skip-sanitize-payload";
    } else if (slice_is_among(rule, "sanitize-payload reset")) {
        user->payload_flag = "sanitize-payload";
        if (slice_is(rule, "reset"))
            reset(user, context);
    } else { /* These rules change nothing in listpackd. "alldbs" is Valkey's. */
        return rule.length == 0 || slice_is_among(rule, "clearselectors alldbs");
    }
    return true;
}

const char *user_apply(struct user *user, struct slice rule, const struct user_context *context)
{
    if (apply_word(user, rule, context))
        return NULL;
    struct slice rest = {rule.data + 1, rule.length - 1};
    switch (rule.data[0]) {
    case '>':
    case '<':
    case '#':
    case '!': return change_passwords(user, rule.data[0], rest);
    case '~':
    case '%': return add_key_pattern(user, rule);
    case '&': return add_channel_pattern(user, rest);
    case '+':
    case '-': return command_rules_add(&user->commands, context->commands, rule);
    case '(': return "listpackd has no selectors; make a user for each set of rights";
    default: return syntax_error;
    }
}

void user_finish(struct user *user, const struct user_context *context)
{
    command_rules_compile(&user->commands, context->commands);
    user->is_unrestricted = user->commands.starts_with_all && user->commands.count == 0 &&
                            user->keys.allow_all && user->channels.allow_all;
}

/* Creating, copying and freeing */

struct user *user_new(struct slice name, const struct user_context *context)
{
    struct user *user = mem_alloc_uncounted_zeroed(sizeof *user);
    user->name = copy_uncounted(name);
    reset(user, context);
    return user;
}

struct user *user_copy(const struct user *user, const struct user_context *context)
{
    struct user *copy = mem_alloc_uncounted(sizeof *copy);
    *copy = *user;
    copy->name = copy_uncounted(slice_of(user->name));
    copy->passwords = (struct buffer){0};
    buffer_append(&copy->passwords, user->passwords.data, user->passwords.length);
    command_rules_copy(&copy->commands, &user->commands);
    copy_patterns(&copy->keys, &user->keys);
    copy_patterns(&copy->channels, &user->channels);
    user_finish(copy, context);
    return copy;
}

void user_free(struct user *user)
{
    reset(user, &(struct user_context){0});
    buffer_free(&user->passwords);
    mem_free(user->name);
    mem_free(user);
}

/* Describing */

static void describe_patterns(const struct patterns *patterns, char sign, struct buffer *text)
{
    static const char *const prefixes[] = {"", "%R", "%W", ""};
    if (patterns->allow_all)
        buffer_printf(text, "%c*", sign);
    for (size_t i = 0; i < patterns->count; i++) {
        const struct pattern *pattern = &patterns->items[i];
        /* No pattern may follow a plain "~*", so a * that is not last is written "%RW~*". */
        bool is_early_star = sign == '~' && pattern->rights == (MAY_READ | MAY_WRITE) &&
                             strcmp(pattern->text, "*") == 0 && i + 1 < patterns->count;
        buffer_printf(text, "%s%s%c%s", i > 0 ? " " : "",
                      is_early_star ? "%RW" : prefixes[pattern->rights], sign, pattern->text);
    }
}

void user_describe_keys(const struct user *user, struct buffer *text)
{
    describe_patterns(&user->keys, '~', text);
}

void user_describe_channels(const struct user *user, struct buffer *text)
{
    describe_patterns(&user->channels, '&', text);
}

void user_describe(const struct user *user, struct buffer *text)
{
    buffer_printf(text, "%s %s", user->is_on ? "on" : "off",
                  user->needs_no_password ? "nopass " : "");
    if (user->payload_flag)
        buffer_printf(text, "%s ", user->payload_flag);
    for (size_t at = 0; at < user->passwords.length; at += PASSWORD_DIGITS)
        buffer_printf(text, "#%.*s ", PASSWORD_DIGITS, user->passwords.data + at);
    user_describe_keys(user, text);
    buffer_append(text, " ", user->keys.allow_all || user->keys.count > 0);
    if (!user->channels.allow_all)
        buffer_printf(text, "resetchannels%s", user->channels.count > 0 ? " " : "");
    user_describe_channels(user, text);
    buffer_append(text, " ", 1);
    command_rules_describe(&user->commands, text);
}

/* Comparing */

static bool has_pattern(const struct patterns *patterns, const struct pattern *wanted)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (strcmp(patterns->items[i].text, wanted->text) == 0)
            return (patterns->items[i].rights & wanted->rights) == wanted->rights;
    return patterns->allow_all;
}

static bool patterns_are_within(const struct patterns *patterns, const struct patterns *wider)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (!has_pattern(wider, &patterns->items[i]))
            return false;
    return wider->allow_all || !patterns->allow_all;
}

static bool passwords_are_within(const struct user *user, const struct user *wider)
{
    if (wider->needs_no_password)
        return true;
    for (size_t at = 0; at < user->passwords.length; at += PASSWORD_DIGITS)
        if (!find_digest(wider, user->passwords.data + at))
            return false;
    return !user->needs_no_password;
}

bool user_is_within(const struct user *user, const struct user *wider,
                    const struct command_table *table)
{
    if (!user->is_on || (user->passwords.length == 0 && !user->needs_no_password))
        return true;
    return wider->is_on && passwords_are_within(user, wider) &&
           patterns_are_within(&user->keys, &wider->keys) &&
           patterns_are_within(&user->channels, &wider->channels) &&
           command_rules_are_within(&user->commands, &wider->commands, table);
}

bool user_equals(const struct user *a, const struct user *b)
{
    if (!a || !b)
        return a == b;
    struct buffer first = {0}, second = {0};
    user_describe(a, &first);
    user_describe(b, &second);
    bool equal = slice_equal((struct slice){first.data, first.length},
                             (struct slice){second.data, second.length});
    buffer_free(&first);
    buffer_free(&second);
    return equal;
}

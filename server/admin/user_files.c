#include "server/admin/user_files.h"

#include "server/config/textfile.h"

#include <ctype.h>

/* Reading */

struct reading {
    const struct user_context *context;
    struct users *users;
    struct buffer *error;
    bool is_acl_file;
};

/* Appends an error message and returns false. `place` is a prefix such as "file:line: ". */
static bool fail(const struct reading *reading, struct slice place, const char *problem)
{
    buffer_printf(reading->error, "%.*s%s", (int)place.length, place.data, problem);
    return false;
}

/* Reports an invalid rule. The rule may be a password whose leading ">" was forgotten, so only
 * rules that start with "+" or "-" are quoted. Other rules are identified by their number. */
static bool fail_at_rule(const struct reading *reading, struct slice place, size_t number,
                         struct slice rule, const char *problem)
{
    fail(reading, place, "");
    if (rule.data[0] == '+' || rule.data[0] == '-')
        buffer_append_quoted(reading->error, rule.data, MIN(password_safe_prefix(rule).length, 60));
    else
        buffer_printf(reading->error, "rule %zu", number);
    buffer_printf(reading->error, ": %s", problem);
    return false;
}

/* Adds a user to the set. `words` holds the user's name followed by its rules. */
static bool add_user(const struct reading *reading, struct slice place, const struct texts *words)
{
    struct slice name = words->count > 0 ? texts_at(words, 0) : slice_of("");
    if (!user_name_is_valid(name))
        return fail(reading, place, "a user needs a name, without spaces");
    if (reading->is_acl_file && users_find(reading->users, name))
        return fail(reading, place, "Duplicate user found");
    struct user *user = user_new(name, reading->context);
    for (size_t i = 1; i < words->count; i++) {
        struct slice rule = texts_at(words, i);
        const char *problem = reading->is_acl_file && rule.data[0] == '>' && !textfile_is_utf8(rule)
                                  ? "the password is not UTF-8; save the file as UTF-8"
                                  : user_apply(user, rule, reading->context);
        if (problem) {
            user_free(user);
            return fail_at_rule(reading, place, i, rule, problem);
        }
    }
    user_finish(user, reading->context);
    users_put(reading->users, user);
    return true;
}

/* Removes the next whitespace-separated word from *line and returns it. Quotes are ordinary
 * characters, as ACL files have no quoting. */
static struct slice take_word(struct slice *line)
{
    const char *at = line->data, *end = at + line->length;
    while (at < end && isspace((unsigned char)*at))
        at++;
    const char *start = at;
    while (at < end && !isspace((unsigned char)*at))
        at++;
    *line = (struct slice){at, (size_t)(end - at)};
    return (struct slice){start, (size_t)(at - start)};
}

static bool read_line(const struct reading *reading, struct slice place, struct slice line)
{
    struct slice first = take_word(&line);
    if (first.length == 0 || first.data[0] == '#')
        return true;
    if (!slice_is(first, "user"))
        return fail(reading, place, "the line should start with the word user");
    struct texts words = {0};
    for (struct slice word; (word = take_word(&line)).length > 0;)
        texts_add(word, &words);
    bool added = add_user(reading, place, &words);
    texts_free(&words);
    return added;
}

static bool read_acl_file(const struct reading *reading, const char *path)
{
    struct buffer text = {0}, place = {0};
    const char *problem = textfile_read(path, &text);
    bool is_read = !problem;
    if (problem)
        buffer_printf(reading->error, "cannot read %s: %s", path, problem);
    struct slice rest = {text.data, text.length};
    for (size_t number = 1; is_read && rest.length > 0; number++) {
        place.length = 0;
        buffer_printf(&place, "%s:%zu: ", path, number);
        is_read = read_line(reading, (struct slice){place.data, place.length},
                            slice_take_until(&rest, '\n'));
    }
    buffer_free(&text);
    buffer_free(&place);
    return is_read;
}

bool user_files_read(const struct config *config, unsigned origins,
                     const struct user_context *context, struct users *users, struct buffer *error)
{
    struct reading reading = {context, users, error, *config->aclfile};
    bool is_read = !reading.is_acl_file || read_acl_file(&reading, config->aclfile);
    for (const struct deferred_directive *line = config->user_lines; is_read && line;
         line = line->next) {
        struct slice place = {line->place.data, line->place.length};
        if (reading.is_acl_file)
            is_read = fail(&reading, place, "users go either here or in the aclfile, not in both");
        else if (origins & USER_FILES_FROM(line->origin))
            is_read = add_user(&reading, place, &line->words);
    }
    if (!is_read)
        users_free(users);
    return is_read;
}

/* Writing */

void user_files_write_acl(const struct user *user, const char *revoked, struct buffer *text)
{
    char digest[PASSWORD_DIGITS + 1];
    buffer_printf(text, "user %s ", user->name);
    if (*revoked)
        buffer_printf(text, "#%s !%s ", password_digest(slice_of(revoked), digest), digest);
    user_describe(user, text);
    buffer_append(text, "\n", 1);
}

/* Appends the word, quoted if the configuration parser requires it. */
static void append_config_word(struct buffer *text, struct slice word)
{
    bool is_plain = true;
    for (size_t i = 0; i < word.length; i++)
        is_plain &= isgraph((unsigned char)word.data[i]) && !strchr("\"'", word.data[i]);
    if (is_plain)
        buffer_append(text, word.data, word.length);
    else
        buffer_append_quoted(text, word.data, word.length);
}

void user_files_write_config(const struct user *user, const char *revoked, struct buffer *text)
{
    struct buffer line = {0};
    user_files_write_acl(user, revoked, &line);
    for (struct slice rest = {line.data, line.length - 1}; rest.length > 0;) {
        append_config_word(text, take_word(&rest));
        buffer_append(text, rest.length > 0 ? " " : "\n", 1);
    }
    buffer_free(&line);
}

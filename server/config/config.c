#include "server/config/config.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "proto/words.h"
#include "server/config/shutdown_options.h"
#include "server/system/machine.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

static bool is_text(const struct setting *setting)
{
    return setting->kind >= SETTING_TEXT;
}

static char **text_in(const struct config *config, const struct setting *setting)
{
    return (char **)((char *)config + setting->offset);
}

static int64_t *number_in(const struct config *config, const struct setting *setting)
{
    return (int64_t *)((char *)config + setting->offset);
}

void config_init(struct config *config)
{
    *config = (struct config){0};
    for (size_t i = 0; i < config_setting_count; i++)
        config_set(config, &config_settings[i], slice_of(config_settings[i].initial), NULL);
}

void config_copy(struct config *copy, const struct config *config)
{
    *copy = *config;
    copy->user_lines = copy->rename_lines = NULL;
    for (size_t i = 0; i < config_setting_count; i++) {
        if (is_text(&config_settings[i])) {
            char **text = text_in(copy, &config_settings[i]);
            *text = mem_copy(*text, strlen(*text));
        }
    }
}

static void free_lines(struct deferred_directive *line)
{
    for (struct deferred_directive *next; line; line = next) {
        next = line->next;
        buffer_free(&line->place);
        texts_free(&line->words);
        mem_free(line);
    }
}

void config_free(struct config *config)
{
    free_lines(config->user_lines);
    free_lines(config->rename_lines);
    for (size_t i = 0; i < config_setting_count; i++)
        if (is_text(&config_settings[i]))
            mem_free(*text_in(config, &config_settings[i]));
}

const struct setting *config_find(struct slice name)
{
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        if (slice_is(name, setting->name) || (setting->alias && slice_is(name, setting->alias)))
            return setting;
    }
    return NULL;
}

size_t config_index_of(const char *name)
{
    return (size_t)(config_find(slice_of(name)) - config_settings);
}

enum config_origin config_origin_of(const struct config *config, const char *name)
{
    return config->origins[config_index_of(name)];
}

void config_mark_saved(struct config *config)
{
    memset(config->is_unsaved, 0, sizeof config->is_unsaved);
}

static bool refuse(struct buffer *error, const char *reason)
{
    buffer_printf(error, "%s", reason);
    return false;
}

/* Returns the setting's choice at `index`, or an empty slice past the last choice. */
static struct slice choice_at(const struct setting *setting, int64_t index)
{
    const char *at = setting->choices;
    for (; index > 0; index--) {
        at += strcspn(at, ",");
        at += strspn(at, ", ");
    }
    return (struct slice){at, strcspn(at, ",")};
}

static bool parse_choice(const struct setting *setting, struct slice value, int64_t *number,
                         struct buffer *error)
{
    struct slice choice;
    for (*number = 0; (choice = choice_at(setting, *number)).length > 0; ++*number)
        if (slice_equal_any_case(value, choice))
            return true;
    if (strcmp(setting->choices, "no, yes") == 0)
        return refuse(error, "argument must be 'yes' or 'no'");
    buffer_printf(error, "argument(s) must be one of the following: %s", setting->choices);
    return false;
}

/* Parses the leading digits of *text in `base`, and advances *text past them. Returns false on
 * overflow or if there are no digits. */
static bool parse_digits(struct slice *text, int base, int64_t *number)
{
    size_t at = 0;
    for (*number = 0; at < text->length && text->data[at] >= '0' && text->data[at] < '0' + base;
         at++)
        if (__builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, text->data[at] - '0', number))
            return false;
    *text = (struct slice){text->data + at, text->length - at};
    return at > 0;
}

static bool parse_bytes(struct slice value, int64_t *number)
{
    static const struct {
        const char *name;
        int64_t bytes;
    } units[] = {{"", 1},        {"b", 1},        {"k", 1000},       {"kb", 1 << 10},
                 {"m", 1000000}, {"mb", 1 << 20}, {"g", 1000000000}, {"gb", 1 << 30}};
    if (!parse_digits(&value, 10, number))
        return false;
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (slice_is(value, units[i].name))
            return !__builtin_mul_overflow(*number, units[i].bytes, number);
    return false;
}

static bool parse_percent(struct slice value, int64_t *bytes, struct buffer *error)
{
    int64_t percent;
    if (!number_parse_integer((struct slice){value.data, value.length - 1}, &percent) ||
        percent < 1 || percent > 100)
        return refuse(error, "a percentage must be a whole number from 1 to 100");
    *bytes = (int64_t)(machine_memory() * (uint64_t)percent / 100);
    return true;
}

static bool parse_number(const struct setting *setting, struct slice value, int64_t *number,
                         struct buffer *error)
{
    *number = CONFIG_AUTO;
    if (setting->flags & SETTING_MAY_BE_AUTO && slice_is(value, "auto"))
        return true;
    if (setting->kind == SETTING_CHOICE)
        return parse_choice(setting, value, number, error);
    if (setting->flags & SETTING_MAY_BE_PERCENT && value.length > 0 &&
        value.data[value.length - 1] == '%')
        return parse_percent(value, number, error);
    if (setting->kind == SETTING_BYTES && !parse_bytes(value, number))
        return refuse(error, "argument must be a memory value");
    if (setting->kind == SETTING_INTEGER && !number_parse_integer(value, number))
        return refuse(error, "argument couldn't be parsed into an integer");
    if (setting->kind == SETTING_OCTAL &&
        (!parse_digits(&value, 8, number) || value.length > 0 || *number > setting->max))
        return refuse(error, "argument must be an octal number up to 777");
    if (*number >= setting->min && *number <= setting->max)
        return true;
    buffer_printf(error, "argument must be between %" PRId64 " and %" PRId64 " inclusive",
                  setting->min, setting->max);
    return false;
}

/* Validates a list of save points, percentiles or addresses, and rewrites it in place with single
 * spaces between the words. */
static bool normalize_list(const struct setting *setting, char *text, struct buffer *error)
{
    struct words line = {text, text + strlen(text)};
    size_t count = 0, length;
    char *end = text;
    bool valid = true;
    enum words_status status;
    for (; (status = words_next(&line, end + (count > 0), &length)) == WORDS_WORD; count++) {
        if (count > 0)
            *end++ = ' ';
        int64_t number;
        double percent;
        if (setting->kind == SETTING_SAVE_POINTS)
            valid &= decimal_parse(end, length, &number) && number >= (count % 2 == 0);
        else if (setting->kind == SETTING_PERCENTILES)
            valid &= length > 0 && isdigit((unsigned char)*end) &&
                     number_parse_loose((struct slice){end, length}, &percent) && percent <= 100;
        else
            valid &= length > 0 && length < 256;
        end += length;
    }
    *end = '\0';
    valid &= status == WORDS_END;
    if (setting->kind == SETTING_SAVE_POINTS)
        return (valid && count % 2 == 0) || refuse(error, "Invalid save parameters");
    if (setting->kind == SETTING_PERCENTILES)
        return (valid && count <= 16) ||
               refuse(error, "argument must be up to 16 numbers from 0 to 100");
    return (valid && count <= 16) || refuse(error, "argument must be up to 16 addresses");
}

enum client_type config_client_type(struct slice name)
{
    return slice_is(name, "normal")                               ? CLIENT_NORMAL
           : slice_is(name, "replica") || slice_is(name, "slave") ? CLIENT_REPLICA
           : slice_is(name, "pubsub")                             ? CLIENT_PUBSUB
                                                                  : CLIENT_ANY;
}

static struct slice take_word(const char **at)
{
    struct slice word = {*at, strcspn(*at, " ")};
    *at += word.length + strspn(*at + word.length, " ");
    return word;
}

/* Applies a client-output-buffer-limit value. Client classes that *text does not name keep their
 * limits. On success, *text is replaced by a string that names every class. */
static bool set_output_limits(struct config *config, char **text, struct buffer *error)
{
    static const char *const names[] = {"normal", "slave", "pubsub"};
    struct output_limit limits[COUNT_OF(names)];
    memcpy(limits, config->output_limits, sizeof limits);
    for (const char *at = *text; *at;) {
        struct slice name = take_word(&at), hard = take_word(&at), soft = take_word(&at),
                     seconds = take_word(&at);
        enum client_type type = config_client_type(name);
        if (seconds.length == 0)
            return refuse(error, "Wrong number of arguments in buffer limit configuration.");
        if (type == CLIENT_ANY)
            return refuse(error, "Invalid client class specified in buffer limit configuration.");
        if (!parse_bytes(hard, &limits[type].hard) || !parse_bytes(soft, &limits[type].soft) ||
            !number_parse_integer(seconds, &limits[type].seconds) || limits[type].seconds < 0)
            return refuse(
                error,
                "Error in hard, soft or soft_seconds setting in buffer limit configuration.");
    }
    memcpy(config->output_limits, limits, sizeof limits);
    struct buffer all = {0};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        buffer_printf(&all, "%s %" PRId64 " %" PRId64 " %" PRId64 " ", names[i], limits[i].hard,
                      limits[i].soft, limits[i].seconds);
    mem_free(*text);
    *text = mem_copy(all.data, all.length - 1);
    buffer_free(&all);
    return true;
}

bool config_is_host(struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!isalnum((unsigned char)text.data[i]) &&
            !(text.data[i] && strchr("-_.:%", text.data[i])))
            return false;
    return text.length < 256;
}

/* Validates a replicaof value, and changes "no one" to "" in place. */
static bool check_host_and_port(char *text, struct buffer *error)
{
    if (slice_is(slice_of(text), "no one"))
        *text = '\0';
    const char *rest = text;
    struct slice host = take_word(&rest);
    int64_t port;
    if (*text && !(number_parse_integer(slice_of(rest), &port) && port >= 0 && port <= 65535))
        return refuse(error, "Invalid master port");
    return !*text || (host.length > 0 && config_is_host(host)) ||
           refuse(error, "Invalid master host");
}

static bool check_tls_versions(const char *text, struct buffer *error)
{
    for (text += strspn(text, " "); *text;)
        if (!slice_is_among(take_word(&text), "TLSv1 TLSv1.1 TLSv1.2 TLSv1.3"))
            return refuse(error, "the choices are TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3");
    return true;
}

static bool check_text(const struct setting *setting, char *text, size_t length,
                       struct buffer *error)
{
    if (strlen(text) != length)
        return refuse(error, "argument must not hold a NUL byte");
    if (setting->kind == SETTING_TEXT || setting->kind == SETTING_OUTPUT_LIMITS)
        return true;
    if (setting->kind == SETTING_SHUTDOWN_OPTIONS) {
        const char *problem = shutdown_options_problem(shutdown_options_in(text));
        return !problem || refuse(error, problem);
    }
    if (setting->kind == SETTING_HOST)
        return config_is_host(slice_of(text)) || refuse(error, "argument must be a host");
    if (setting->kind == SETTING_TLS_VERSIONS)
        return check_tls_versions(text, error);
    if (setting->kind == SETTING_HOST_AND_PORT)
        return check_host_and_port(text, error);
    if (setting->kind != SETTING_FILE_NAME)
        return normalize_list(setting, text, error);
    bool is_name = length > 0 && length <= 200 && !strchr(text, '/') && strcmp(text, ".") != 0 &&
                   strcmp(text, "..") != 0;
    return is_name || refuse(error, "argument must be a file name of up to 200 bytes, not a path");
}

bool config_set(struct config *config, const struct setting *setting, struct slice value,
                struct buffer *error)
{
    if (!is_text(setting)) {
        int64_t number = 0;
        if (!parse_number(setting, value, &number, error))
            return false;
        *number_in(config, setting) = number;
        config->is_unsaved[setting - config_settings] = true;
        return true;
    }
    char *text = mem_copy(value.data, value.length);
    if (!check_text(setting, text, value.length, error) ||
        (setting->kind == SETTING_OUTPUT_LIMITS && !set_output_limits(config, &text, error))) {
        mem_free(text);
        return false;
    }
    mem_free(*text_in(config, setting));
    *text_in(config, setting) = text;
    config->is_unsaved[setting - config_settings] = true;
    return true;
}

bool config_has_no_effect(const struct config *config, const struct setting *setting)
{
    return setting->flags & SETTING_ACTS_AS_DEFAULT &&
           !slice_is(choice_at(setting, *number_in(config, setting)), setting->initial);
}

bool config_check(const struct config *config, struct buffer *error)
{
    return config->spill_max <= 0 || config->maxmemory != 0 ||
           refuse(error, "spill-max needs a maxmemory, which says when to spill");
}

void config_get(const struct config *config, const struct setting *setting, struct buffer *value)
{
    if (setting->kind == SETTING_SHUTDOWN_OPTIONS) {
        shutdown_options_write(shutdown_options_in(*text_in(config, setting)), value);
    } else if (is_text(setting)) {
        buffer_printf(value, "%s", *text_in(config, setting));
    } else if (setting->flags & SETTING_MAY_BE_AUTO && *number_in(config, setting) == CONFIG_AUTO) {
        buffer_printf(value, "auto");
    } else if (setting->kind == SETTING_CHOICE) {
        struct slice choice = choice_at(setting, *number_in(config, setting));
        buffer_append(value, choice.data, choice.length);
    } else {
        buffer_printf(value, setting->kind == SETTING_OCTAL ? "%" PRIo64 : "%" PRId64,
                      *number_in(config, setting));
    }
}

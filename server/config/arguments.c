#include "server/config/arguments.h"

#include "core/base/mem.h"
#include "server/config/textfile.h"
#include "server/engine/users/password.h"

#include <stdlib.h>
#include <unistd.h>

static bool is_flag(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

/* Returns a flag's name: the text after "--", up to "=" or white space. */
static struct slice name_of(const char *flag)
{
    return (struct slice){flag + 2, strcspn(flag + 2, "= \t\r\n")};
}

static bool ends_with(struct slice text, const char *end)
{
    return text.length >= strlen(end) &&
           memcmp(text.data + text.length - strlen(end), end, strlen(end)) == 0;
}

/* Returns whether the argument is the name of a server program, which is skipped. A compose file
 * written for Redis's image starts its `command` with such a name, because that image runs the
 * command as given. */
static bool is_server_name(const char *argument)
{
    const char *slash = strrchr(argument, '/'), *name = slash ? slash + 1 : argument;
    bool named = strcmp(name, "redis-server") == 0 || strcmp(name, "valkey-server") == 0 ||
                 strcmp(name, "listpackd") == 0;
    bool placed = !slash || ends_with((struct slice){argument, (size_t)(name - argument)}, "bin/");
    bool is_text_file = access(argument, F_OK) == 0 && access(argument, X_OK) != 0;
    return named && placed && !is_text_file;
}

/* Returns whether the argument ends the preceding flag's values. A program name or a .conf file
 * ends them too, because the container image's ENTRYPOINT has flags of its own, and a whole command
 * line may follow those flags. */
static bool ends_values(const char *argument)
{
    return is_flag(argument) || strcmp(argument, "-") == 0 || is_server_name(argument) ||
           ends_with(slice_of(argument), ".conf");
}

/* Returns whether `argument` is the first value of the flag `name`. A value may start with two
 * dashes, unless it names a directive: then a script has dropped an empty value, and taking the
 * next flag in its place could lose the password. --save needs no value. */
static bool is_first_value(struct slice name, const char *argument)
{
    if (slice_is(name, "save"))
        return !ends_values(argument);
    return !is_flag(argument) ||
           (config_is_directive(name) && !config_is_directive(name_of(argument)));
}

/* Returns the index just past the values of the flag at argv[at]. */
static int end_of_flag(int argc, char *const *argv, int at)
{
    struct slice name = name_of(argv[at]);
    const char *rest = name.data + name.length;
    if (++at < argc && !rest[strspn(rest, " \t\r\n")] && is_first_value(name, argv[at]))
        at++;
    while (at < argc && !ends_values(argv[at]))
        at++;
    return at;
}

static bool load_flag(struct config_loader *loader, char *const *words, int count)
{
    struct directive directive = {.name = name_of(words[0])};
    const char *rest = directive.name.data + directive.name.length;
    bool loaded = true;
    if (*rest == '=')
        texts_add(slice_of(rest + 1), &directive.values);
    else
        loaded = config_add_values(loader, &directive, (struct words){rest, rest + strlen(rest)});
    for (int i = 1; i < count; i++)
        texts_add(slice_of(words[i]), &directive.values);
    if (directive.values.count == 0 && slice_is(directive.name, "save"))
        texts_add(slice_of(""), &directive.values);
    loader->config->password_is_flag |= strncasecmp(directive.name.data, "requirepass", 11) == 0;
    loaded = loaded && config_apply(loader, &directive);
    texts_free(&directive.values);
    return loaded;
}

/* Loads an argument that is not a --flag: "-", a program name or a configuration file. */
static bool load_word(struct config_loader *loader, const char *word)
{
    if (strcmp(word, "-") == 0)
        return loader->skip_stdin || config_load_file(loader, NULL);
    if (word[0] != '-') {
        if (is_server_name(word))
            return true;
        loader->config->has_other_files |= loader->file != NULL;
        return config_load_file(loader, loader->file = word);
    }
    struct slice shown = password_safe_prefix((struct slice){word, strcspn(word, "= \t")});
    buffer_printf(&loader->error, "unknown flag %.*s; --help lists the settings", (int)shown.length,
                  word);
    return false;
}

static int next_argument(int argc, char *const *argv, int at)
{
    return is_flag(argv[at]) ? end_of_flag(argc, argv, at) : at + 1;
}

static bool is_tool(const char *argument)
{
    return slice_is_among(slice_of(argument),
                          "--check --export --healthcheck --preflight --queues --version -h -v");
}

int config_find_tool(int argc, char *const *argv)
{
    for (int at = 1; at + 1 < argc && !is_tool(argv[at]); at = next_argument(argc, argv, at))
        if (is_server_name(argv[at]) && is_tool(argv[at + 1]))
            return at;
    return 0;
}

/* A final "-" reads standard input before the run of flags that precedes it. Returns the index of
 * the first flag in that run, or -1 if the last argument is not "-" or does not follow a flag. */
static int place_for_stdin(int argc, char *const *argv)
{
    int flags = -1;
    for (int at = 0; at < argc; at = next_argument(argc, argv, at)) {
        if (at == argc - 1 && strcmp(argv[at], "-") == 0)
            return flags;
        flags = !is_flag(argv[at]) ? -1 : flags < 0 ? at : flags;
    }
    return -1;
}

static bool set_from(struct config_loader *loader, const char *name, struct slice value)
{
    return config_set(loader->config, config_find(slice_of(name)), value, &loader->error);
}

static bool read_password(struct config_loader *loader, const char *path)
{
    struct buffer text = {0};
    const char *problem = textfile_read(path, &text);
    while (text.length > 0 && text.data[text.length - 1] == '\n')
        text.length--;
    if (!problem && (text.length == 0 || memchr(text.data, '\n', text.length)))
        problem = "it must hold one line that is not empty";
    else if (!problem && !textfile_is_utf8((struct slice){text.data, text.length}))
        problem = "it is not UTF-8";
    if (problem) /* A value that does not look like a path may be the password itself. */
        buffer_printf(&loader->error, "cannot read the password from %s: %s",
                      strchr(path, '/') ? path : "its file", problem);
    else
        set_from(loader, "requirepass", (struct slice){text.data, text.length});
    buffer_free(&text);
    return !problem;
}

/* Applies the password from the environment, unless a flag gave one, and then reads
 * requirepass-file if that is set. */
static bool load_password(struct config_loader *loader)
{
    const char *password = getenv("LISTPACKD_REQUIREPASS");
    const char *path = getenv("LISTPACKD_REQUIREPASS_FILE");
    bool in_environment =
        !loader->config->password_is_flag && ((path && *path) || (password && *password));
    if (in_environment) {
        set_from(loader, "requirepass-file", slice_of(path ? path : ""));
        loader->config->origins[config_index_of("requirepass")] = CONFIG_IN_ENVIRONMENT;
    }
    if (in_environment && password)
        set_from(loader, "requirepass", slice_of(password));
    path = loader->config->requirepass_file;
    return !*path || read_password(loader, path);
}

bool config_load_arguments(struct config_loader *loader, int argc, char *const *argv)
{
    int stdin_at = place_for_stdin(argc, argv);
    for (int at = 0, next; at < argc - (stdin_at >= 0); at = next) {
        next = next_argument(argc, argv, at);
        if ((at == stdin_at && !load_word(loader, "-")) ||
            !(is_flag(argv[at]) ? load_flag(loader, argv + at, next - at)
                                : load_word(loader, argv[at])))
            return false;
    }
    return config_check(loader->config, &loader->error) && load_password(loader);
}

/* Overwrites text with stars. White space, quotes and backslashes are kept, so that the argument
 * still parses. */
static void hide(char *text, size_t length)
{
    for (; length > 0; length--, text++)
        if (!strchr(" \t\r\n\"'\\", *text))
            *text = '*';
}

void config_hide_passwords(int argc, char *const *argv)
{
    for (int at = 0, next; at < argc; at = next) {
        next = next_argument(argc, argv, at);
        struct slice name = is_flag(argv[at]) ? name_of(argv[at]) : slice_of("");
        for (int i = at; i < next && (password_is_setting(name) || slice_is(name, "user")); i++) {
            char *value = i > at ? argv[i] : argv[i] + 2 + name.length;
            value += i == at && *value == '=';
            if (password_is_setting(name))
                hide(value, strlen(value));
            else /* Among a user's rules, ">" and "<" start a password. */
                for (; (value = strpbrk(value, "><")); value++)
                    hide(value + 1, strcspn(value + 1, i > at ? "" : " "));
        }
    }
}

void config_print_help(FILE *to)
{
    fputs(
        "usage: listpackd [redis.conf] [--SETTING VALUE ...] [-]\n"
        "       listpackd --queues [URL] [--json | --watch | --listen ADDRESS] [--SETTING VALUE "
        "...]\n"
        "       listpackd --preflight redis://[[user]:password@]host[:port] [--SETTING VALUE ...]\n"
        "       listpackd --check PATH [redis.conf] [--SETTING VALUE ...]\n"
        "       listpackd --export DIR FILE [--salvage] [--until TIME] [redis.conf] [--SETTING "
        "...]\n"
        "       listpackd --help | --version | --healthcheck\n\n"
        "--check verifies a snapshot or a stopped server's directory, and says what is in it.\n"
        "--export writes the data of the stopped server in DIR to FILE, as a snapshot that Redis\n"
        "loads. Give it that server's settings. It changes none of the server's files.\n"
        "With --salvage it keeps all that can be read of damaged files, and lists the rest.\n"
        "With --until 2026-12-31T03:10:00Z it leaves out the writes from that time on.\n\n"
        "A - reads settings from standard input. Flags override that and the file. The password\n"
        "may also come from LISTPACKD_REQUIREPASS or LISTPACKD_REQUIREPASS_FILE. The settings,\n"
        "with their defaults; CONFIG SET cannot change those marked *:\n\n",
        to);
    for (size_t i = 0; i < config_setting_count; i++) {
        const struct setting *setting = &config_settings[i];
        fprintf(to, "%c --%s %s\n      %s", setting->flags & SETTING_AT_START ? '*' : ' ',
                setting->name, *setting->initial ? setting->initial : "\"\"", setting->help);
        if (setting->choices)
            fprintf(to, " (%s)", setting->choices);
        if (setting->alias)
            fprintf(to, "; also %s", setting->alias);
        fputc('\n', to);
    }
}

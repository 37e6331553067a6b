#include "server/config/shutdown_options.h"

static const char *const WORDS[] = {"save", "nosave", "now", "force"};

unsigned shutdown_option_of(struct slice word)
{
    size_t index = 0;
    while (index < COUNT_OF(WORDS) && !slice_is(word, WORDS[index]))
        index++;
    return 1U << index;
}

unsigned shutdown_options_in(const char *text)
{
    unsigned options = 0;
    do {
        struct slice word = {text, strcspn(text, " ")};
        options |= slice_is(word, "default") ? 0 : shutdown_option_of(word);
        text += word.length + strspn(text + word.length, " ");
    } while (*text);
    return options;
}

const char *shutdown_options_problem(unsigned options)
{
    if (options & SHUTDOWN_UNKNOWN)
        return "argument(s) must be one of the following: default, save, nosave, now, force";
    if (options & SHUTDOWN_SAVE && options & SHUTDOWN_NOSAVE)
        return "shutdown options SAVE and NOSAVE can't be used simultaneously";
    return NULL;
}

void shutdown_options_write(unsigned options, struct buffer *text)
{
    const char *separator = "";
    for (size_t i = 0; i < COUNT_OF(WORDS); i++) {
        if (options & 1U << i) {
            buffer_printf(text, "%s%s", separator, WORDS[i]);
            separator = " ";
        }
    }
    if (options == 0)
        buffer_printf(text, "default");
}

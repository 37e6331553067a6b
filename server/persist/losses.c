#include "server/persist/losses.h"

#include "server/persist/store.h"

#include <stdio.h>

void losses_print(const char *label, struct buffer *line)
{
    for (size_t i = 0; i < line->length; i++)
        if ((unsigned char)line->data[i] < ' ' || line->data[i] == 0x7F)
            line->data[i] = ' ';
    printf("%s: %.*s\n", label, (int)line->length, line->data);
    buffer_free(line);
}

void losses_report(struct store *store, const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    losses_print(LOSSES_LABEL, &line);
    store->losses++;
}

void losses_doubt(struct store *store, const char *path, const char *doubt)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s: %s", path, doubt);
    losses_print("In doubt", &line);
    store->losses++;
}

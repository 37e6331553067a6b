#include "server/tools/preflight/report.h"

#include <stdio.h>

void findings_add(struct findings *findings, const char *format, ...)
{
    struct buffer *lines = &findings->lines;
    size_t start = lines->length;
    buffer_printf(lines, "  - ");
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(lines, format, arguments);
    va_end(arguments);
    for (size_t i = start; i < lines->length; i++)
        if ((unsigned char)lines->data[i] < ' ' || lines->data[i] == 0x7F)
            lines->data[i] = ' ';
    buffer_printf(lines, "\n");
    findings->count++;
}

void findings_print(struct findings *findings, const char *title)
{
    printf("%s\n%s\n", title, findings->count > 0 ? findings->lines.data : "  None found.\n");
    buffer_free(&findings->lines);
}

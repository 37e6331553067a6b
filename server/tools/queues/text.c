#include "server/tools/queues/text.h"

#include <inttypes.h>
#include <jansson.h>

void text_count(struct buffer *into, int64_t count)
{
    buffer_printf(into, "%" PRId64, count);
}

void text_duration(struct buffer *into, int64_t ms)
{
    int64_t seconds = ms / 1000, minutes = seconds / 60, hours = minutes / 60;
    if (hours >= 24)
        buffer_printf(into, "%" PRId64 "d%02dh", hours / 24, (int)(hours % 24));
    else if (hours > 0)
        buffer_printf(into, "%dh%02dm", (int)hours, (int)(minutes % 60));
    else if (minutes > 0)
        buffer_printf(into, "%dm%02ds", (int)minutes, (int)(seconds % 60));
    else
        buffer_printf(into, "%ds", (int)seconds);
}

void text_bytes(struct buffer *into, int64_t bytes)
{
    const char *unit = "KMGTPE";
    double size = (double)bytes / 1024;
    for (; size >= 1024; unit++)
        size /= 1024;
    if (bytes < 1024)
        buffer_printf(into, "%d B", (int)bytes);
    else
        buffer_printf(into, "%.1f %ciB", size, *unit);
}

void text_name(struct buffer *into, struct slice name)
{
    bool is_plain = name.length > 0;
    for (size_t i = 0; i < name.length && is_plain; i++)
        is_plain = name.data[i] > ' ' && name.data[i] <= '~' && name.data[i] != '"';
    if (is_plain)
        buffer_append(into, name.data, name.length);
    else
        buffer_append_quoted(into, name.data, name.length);
}

void text_unicode_name(struct buffer *into, struct slice name)
{
    json_t *valid = json_stringn(name.data, name.length);
    if (valid)
        buffer_append(into, name.data, name.length);
    else
        buffer_append_quoted(into, name.data, name.length);
    json_decref(valid);
}

static bool starts_character(char byte)
{
    return (byte & 0xC0) != 0x80;
}

size_t text_width(struct slice text)
{
    size_t width = 0;
    for (size_t i = 0; i < text.length; i++)
        width += starts_character(text.data[i]);
    return width;
}

void text_shorten(struct buffer *text, size_t width)
{
    size_t left = text_width((struct slice){text->data, text->length});
    if (left <= width)
        return;
    while (left > 0 && left >= width)
        left -= starts_character(text->data[--text->length]);
    buffer_append(text, "~", width > 0);
}

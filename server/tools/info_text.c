#include "server/tools/info_text.h"

#include "core/base/number.h"

bool info_text_next(struct slice *rest, const char *prefix, struct info_line *line)
{
    while (rest->length > 0) {
        struct slice text = slice_take_until(rest, '\n');
        line->value = slice_take_until(&text, '\r');
        line->name = slice_take_until(&line->value, ':');
        if (slice_take_prefix(&line->name, prefix))
            return true;
    }
    return false;
}

bool info_text_next_database(struct slice *rest, struct info_line *line)
{
    while (info_text_next(rest, "db", line))
        if (number_parse_integer(line->name, &(int64_t){0})) /* Redis 8 has db0_distrib_... too. */
            return true;
    return false;
}

struct slice info_text_field(struct slice info, const char *name)
{
    for (struct info_line line; info_text_next(&info, name, &line);)
        if (line.name.length == 0)
            return line.value;
    return slice_of("");
}

struct slice info_text_part(struct slice value, const char *name)
{
    while (value.length > 0) {
        struct slice part = slice_take_until(&value, ',');
        if (slice_is(slice_take_until(&part, '='), name))
            return part;
    }
    return slice_of("");
}

uint64_t info_text_number(struct slice text)
{
    int64_t number;
    return number_parse_integer(text, &number) && number > 0 ? (uint64_t)number : 0;
}

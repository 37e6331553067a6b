#include "server/base/texts.h"

void texts_add(struct slice text, void *texts)
{
    struct texts *all = texts;
    memcpy(buffer_reserve(&all->bytes, text.length), text.data, text.length);
    all->bytes.length += text.length;
    buffer_append(&all->ends, &all->bytes.length, sizeof all->bytes.length);
    all->count++;
}

struct slice texts_at(const struct texts *texts, size_t index)
{
    const size_t *ends = (const void *)texts->ends.data;
    size_t start = index > 0 ? ends[index - 1] : 0;
    return (struct slice){texts->bytes.data + start, ends[index] - start};
}

void texts_free(struct texts *texts)
{
    buffer_free(&texts->bytes);
    buffer_free(&texts->ends);
    texts->count = 0;
}

#include "core/types/text.h"

void text_fill(uint8_t *payload, struct slice value)
{
    lp_store_le(payload, TEXT_HEADER_SIZE + value.length, TEXT_HEADER_SIZE);
    memcpy(payload + TEXT_HEADER_SIZE, value.data, value.length);
}

struct entry *text_new(struct slice name, struct slice value)
{
    struct entry *entry = entry_new(name, ENTRY_STRING, TEXT_HEADER_SIZE + value.length);
    text_fill(entry_payload(entry), value);
    return entry;
}

void text_set(struct entry **ref, struct slice value)
{
    text_fill(entry_reset(ref, TEXT_HEADER_SIZE + value.length), value);
}

void text_write(struct entry **ref, size_t offset, struct slice value)
{
    size_t length = text_get(*ref).length;
    size_t size = TEXT_HEADER_SIZE + MAX(length, offset + value.length);
    uint8_t *payload = entry_reserve(ref, size), *bytes = payload + TEXT_HEADER_SIZE;
    if (offset > length)
        memset(bytes + length, 0, offset - length);
    memcpy(bytes + offset, value.data, value.length);
    lp_store_le(payload, size, TEXT_HEADER_SIZE);
}

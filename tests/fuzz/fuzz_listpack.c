/* Fuzzes listpack validation. A valid listpack can be walked in both directions, and is canonical
 * exactly if loading leaves its bytes unchanged. */
#include "fuzz.h"

#include "core/listpack/encoding.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct listpack *pack;
    bool canonical = lp_is_canonical(data, size);
    if (listpack_load(data, size, &pack) != LISTPACK_OK) {
        assert(!canonical);
        return 0;
    }
    const uint8_t *loaded = listpack_bytes(pack);
    size_t count = 0;
    for (size_t at = listpack_last(data); at != LISTPACK_NONE; at = listpack_previous(data, at))
        count++;
    assert(count == listpack_length(data));
    assert(count == listpack_length(loaded));
    assert(canonical == (listpack_size(loaded) == size && memcmp(loaded, data, size) == 0));
    listpack_free(pack);
    return 0;
}

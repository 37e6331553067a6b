/* Fuzzes cmsgpack. Whatever it can decode it can encode, and a scalar survives the round trip. */
#include "in_lua.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char source[] =
        "local ok, rest, value = pcall(cmsgpack.unpack_one, ...) "
        "if not ok then return end "
        "pcall(cmsgpack.unpack, ...) "
        "local read, again = pcall(cmsgpack.unpack, cmsgpack.pack(value)) "
        "if not read then return assert(again:find('index is nil')) end " /* A key too deep. */
        "assert(type(again) == type(value)) "
        "assert(type(value) == 'table' or again == value or value ~= value) ";
    return fuzz_in_lua(source, data, size);
}

/* Fuzzes Lua's struct library. The input is a format, a zero byte and data. Whatever struct.pack
 * produces, struct.unpack must accept. */
#include "in_lua.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char source[] =
        "local format, data = (...):match('^(%Z*)%z?(.*)$') "
        "local values = {pcall(struct.unpack, format, data)} "
        "local sized, size = pcall(struct.size, format) "
        "assert(not (values[1] and sized) or values[#values] == size + 1) "
        "local ok, bytes = pcall(struct.pack, format, unpack(values, 2)) "
        "if values[1] and ok and sized then struct.unpack(format, bytes) end ";
    return fuzz_in_lua(source, data, size);
}

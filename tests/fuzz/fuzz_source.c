/* Fuzzes Lua's parser, and cjson with the limits that the sandbox puts on it. */
#include "in_lua.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char source[] = "loadstring(..., 'text') "
                                 "local ok, value = pcall(cjson.decode, ...) "
                                 "if ok then pcall(cjson.encode, value) end ";
    return fuzz_in_lua(source, data, size);
}

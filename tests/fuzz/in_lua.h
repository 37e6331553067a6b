/* A helper for fuzz targets that pass their input to a Lua function in the sandbox. */
#ifndef TESTS_FUZZ_IN_LUA_H
#define TESTS_FUZZ_IN_LUA_H

#include "fuzz.h"

#include "server/script/sandbox.h"

#include <stdio.h>
#include <stdlib.h>

/* Runs `source` with the input as `...`, and aborts if it raises an error. */
static inline int fuzz_in_lua(const char *source, const uint8_t *data, size_t size)
{
    static struct vm vm;
    if (!vm.lua) {
        vm_open(&vm, 16 << 20);
        sandbox_open(vm.lua, NULL);
        luaL_loadstring(vm.lua, source);
    }
    lua_pushvalue(vm.lua, -1);
    lua_pushlstring(vm.lua, (const char *)data, size);
    if (vm_run(&vm, 1, 0, 0) != 0) {
        fprintf(stderr, "%s\n", lua_tostring(vm.lua, -1));
        abort();
    }
    vm_tidy_up(&vm);
    return 0;
}

#endif

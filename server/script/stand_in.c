#include "server/script/stand_in.h"

/* A stand-in's metatable holds the real table under this variable's address, which is a key that no
 * script can construct. */
static char real_key;

static int refuse_change(lua_State *lua)
{
    vm_fail(lua, "Attempt to modify a readonly table");
}

bool stand_in_push_real(lua_State *lua, int index)
{
    if (!lua_getmetatable(lua, index))
        return false;
    lua_pushlightuserdata(lua, &real_key);
    lua_rawget(lua, -2);
    lua_remove(lua, -2);
    if (!lua_isnil(lua, -1))
        return true;
    lua_pop(lua, 1);
    return false;
}

void stand_in_make(lua_State *lua, int shown)
{
    int real = lua_gettop(lua);
    lua_newtable(lua);
    lua_newtable(lua);
    lua_pushvalue(lua, real);
    lua_setfield(lua, -2, "__index");
    lua_pushlightuserdata(lua, &real_key);
    lua_pushvalue(lua, real);
    lua_rawset(lua, -3);
    lua_pushcfunction(lua, refuse_change);
    lua_setfield(lua, -2, "__newindex");
    lua_pushvalue(lua, shown);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);
    lua_replace(lua, real);
}

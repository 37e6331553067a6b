# Linked statically, Lua and its two libraries use no memory until a script runs.
pkg_check_modules(lua REQUIRED lua5.1)
find_library(lua_archive NAMES liblua5.1.a HINTS ${lua_LIBDIR} REQUIRED)
find_library(bitop_library NAMES liblua5.1-bitop.a lua5.1-bitop HINTS ${lua_LIBDIR} REQUIRED)
find_library(cjson_library NAMES liblua5.1-cjson.a lua5.1-cjson HINTS ${lua_LIBDIR} REQUIRED)
find_library(mpack_library mpack REQUIRED) # Debian's archive is not position-independent.

add_library(lua INTERFACE)
target_include_directories(lua SYSTEM INTERFACE ${lua_INCLUDE_DIRS})
target_link_libraries(lua INTERFACE ${cjson_library} ${bitop_library} ${lua_archive}
                      ${mpack_library} m)

# --wrap redirects Lua's calls of luaS_newlstr(): see string_hash.h. Link-time optimization cannot
# see those calls, so it is turned off for the file that receives them.
set_source_files_properties(server/script/string_hash.c PROPERTIES COMPILE_OPTIONS -fno-lto)
target_link_options(lua INTERFACE LINKER:--wrap=luaS_newlstr)

# As archives, LuaJIT and lua-cjson cost no memory until a script runs.
pkg_check_modules(luajit REQUIRED luajit)
find_library(luajit_library NAMES libluajit-5.1.a luajit-5.1 HINTS ${luajit_LIBDIR} REQUIRED)
find_library(cjson_library NAMES liblua5.1-cjson.a lua5.1-cjson REQUIRED)
find_library(mpack_library mpack REQUIRED) # Debian's archive is not position-independent.

add_library(lua INTERFACE)
target_include_directories(lua SYSTEM INTERFACE ${luajit_INCLUDE_DIRS})
target_link_libraries(lua INTERFACE ${cjson_library} ${luajit_library} ${mpack_library}
                      ${CMAKE_DL_LIBS} c -Wl,--push-state,--as-needed,-lm,--pop-state)
# The compiler would take its functions for the built-in ones, and drop them.
set_source_files_properties(server/script/mathlib.c PROPERTIES COMPILE_OPTIONS "-fno-builtin;-fno-lto")
if(CMAKE_BUILD_TYPE STREQUAL "Release")
  target_link_options(lua INTERFACE -static-libgcc) # Lua's errors unwind the stack with it.
endif()

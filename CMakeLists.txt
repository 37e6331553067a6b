cmake_minimum_required(VERSION 3.21)

file(STRINGS server/engine/version.h version_line REGEX "define VERSION_LISTPACKD")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(listpackd VERSION ${version} LANGUAGES C
        DESCRIPTION "Fast Redis-compatible server for job queues")

# A project that includes this one gets only the listpack library, which has no dependencies.
option(LISTPACKD_SERVER "Build the server" ${PROJECT_IS_TOP_LEVEL})
option(LISTPACKD_TLS "Build the server with TLS (needs OpenSSL 3)" ON)
option(LISTPACKD_TESTS "Build the unit tests" OFF)
option(LISTPACKD_FUZZERS "Build the fuzz targets (needs clang)" OFF)

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_C_FLAGS_RELEASE "-O2") # No -DNDEBUG: assertions protect the data.
  set(CMAKE_C_STANDARD 11)
  set(CMAKE_C_EXTENSIONS OFF)
  add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wformat=2 -Wvla -Wundef
                      -Wstrict-prototypes -Wmissing-prototypes -Wno-missing-field-initializers
                      -ffile-prefix-map=${PROJECT_SOURCE_DIR}/=)
endif()

include(GNUInstallDirs)
add_subdirectory(core/listpack)
if(NOT LISTPACKD_SERVER)
  return()
endif()

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(libuv REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(lzf REQUIRED IMPORTED_TARGET liblzf)
pkg_check_modules(lz4 REQUIRED liblz4)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(jansson REQUIRED jansson>=2.14)
pkg_check_modules(libevent REQUIRED libevent>=2.1)
pkg_check_modules(md REQUIRED libmd)
pkg_check_modules(xxhash REQUIRED libxxhash) # Only its header is used.
include(proto/hiredis.cmake)
include(server/script/lua.cmake)

include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${xxhash_INCLUDE_DIRS})
add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64)
if(CMAKE_BUILD_TYPE STREQUAL "Release")
  include(CheckIPOSupported)
  check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
  add_compile_options(-fno-plt)
  add_link_options(LINKER:-z,relro,-z,now)

  # The command tables are mostly pointers, whose relocation entries would stay in resident memory.
  # Use the compact relocation format if the linker and the C library support it.
  include(CheckCSourceRuns)
  set(CMAKE_REQUIRED_LINK_OPTIONS LINKER:-z,pack-relative-relocs,--fatal-warnings)
  if(NOT CMAKE_CROSSCOMPILING)
    check_c_source_runs("char *text = \"a\"; int main(void) { return *text != 'a'; }" packs_relocations)
  endif()
  if(packs_relocations)
    add_link_options(LINKER:-z,pack-relative-relocs)
  endif()
  unset(CMAKE_REQUIRED_LINK_OPTIONS)
endif()

# The listpack sources are compiled again here, so that link-time optimization can see into them.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS core/*.c)
add_library(listpackd_core STATIC ${core_sources})
# Only LZ4's compressor is used, so linking it statically keeps the image small.
find_library(lz4_archive NAMES liblz4.a lz4 HINTS ${lz4_LIBDIR} REQUIRED)
target_include_directories(listpackd_core SYSTEM PRIVATE ${lz4_INCLUDE_DIRS})
target_link_libraries(listpackd_core PUBLIC PkgConfig::lzf PkgConfig::zstd ${lz4_archive} m)

file(GLOB proto_sources CONFIGURE_DEPENDS proto/*.c)
add_library(listpackd_proto STATIC ${proto_sources})
target_include_directories(listpackd_proto SYSTEM PRIVATE ${hiredis_header_dir})
target_link_libraries(listpackd_proto PRIVATE ${hiredis_library})

# The engine links without libuv, which is how the simulation uses it.
file(GLOB_RECURSE engine_sources CONFIGURE_DEPENDS
     server/base/*.c server/engine/*.c server/commands/*.c server/script/*.c)
add_library(listpackd_engine STATIC ${engine_sources})
# Only two functions of libmd are used, so link it statically rather than map a shared library.
find_library(md_archive NAMES libmd.a md HINTS ${md_LIBDIR} REQUIRED)
target_include_directories(listpackd_engine SYSTEM PRIVATE ${md_INCLUDE_DIRS})
target_link_libraries(listpackd_engine PUBLIC listpackd_core listpackd_proto lua ${md_archive})

file(GLOB_RECURSE server_sources CONFIGURE_DEPENDS server/*.c)
list(REMOVE_ITEM server_sources ${engine_sources} ${PROJECT_SOURCE_DIR}/server/main.c)
if(LISTPACKD_TLS)
  pkg_check_modules(openssl REQUIRED IMPORTED_TARGET openssl>=3)
  list(FILTER server_sources EXCLUDE REGEX "/tls/absent[.]c$")
else()
  list(FILTER server_sources EXCLUDE REGEX "/tls/openssl_[a-z]+[.]c$")
endif()
add_library(listpackd_server STATIC ${server_sources})
# Jansson and libevent are almost only for --queues, so link them statically rather than have every server map them.
find_library(jansson_archive NAMES libjansson.a jansson HINTS ${jansson_LIBDIR} REQUIRED)
find_library(libevent_archive NAMES libevent.a event HINTS ${libevent_LIBDIR} REQUIRED)
target_include_directories(listpackd_server SYSTEM PRIVATE
                           ${jansson_INCLUDE_DIRS} ${libevent_INCLUDE_DIRS})
target_link_libraries(listpackd_server PUBLIC listpackd_engine PkgConfig::libuv Threads::Threads
                      ${jansson_archive} ${libevent_archive}
                      $<$<BOOL:${LISTPACKD_TLS}>:PkgConfig::openssl>)

add_executable(listpackd server/main.c)
target_link_libraries(listpackd PRIVATE listpackd_server)
# So that building this target builds everything that an install needs.
add_dependencies(listpackd listpack)

include(server/packaging/install.cmake)
if(EXISTS ${PROJECT_SOURCE_DIR}/tests/CMakeLists.txt) # The container build has no tests/.
  enable_testing()
  add_subdirectory(tests)
endif()

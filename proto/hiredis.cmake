# The parser uses the fields of hiredis's reader, whose layout differs between versions. So the
# header and the library must both come from the installation that pkg-config names.
pkg_check_modules(hiredis REQUIRED hiredis)
find_path(hiredis_header_dir hiredis.h PATHS ${hiredis_INCLUDEDIR} PATH_SUFFIXES hiredis
          NO_DEFAULT_PATH NO_CACHE)

# The reader is called for every argument, and is measurably faster when linked statically.
# Debian's hiredis.pc leaves the architecture out of its libdir.
set(hiredis_library_dirs ${hiredis_LIBDIR} ${hiredis_LIBDIR}/${CMAKE_LIBRARY_ARCHITECTURE})
find_library(hiredis_library NAMES libhiredis.a hiredis NAMES_PER_DIR PATHS ${hiredis_library_dirs}
             NO_DEFAULT_PATH NO_CACHE)
if(NOT hiredis_header_dir OR NOT hiredis_library)
  message(FATAL_ERROR "pkg-config names hiredis ${hiredis_VERSION}, but its header is not in "
                      "${hiredis_INCLUDEDIR} or its library is not in ${hiredis_LIBDIR}. "
                      "Set PKG_CONFIG_PATH to a complete installation.")
endif()

# Detect a static library that another installation has left in the same directory. It carries no
# version number, so test for redisConnectWithOptions, which only hiredis 1.0 and later have.
include(CheckLibraryExists)
file(STRINGS ${hiredis_header_dir}/hiredis.h hiredis_header_is_new REGEX "define HIREDIS_MAJOR [1-9]")
unset(hiredis_library_is_new CACHE)
check_library_exists(${hiredis_library} redisConnectWithOptions "" hiredis_library_is_new)
if((hiredis_header_is_new AND NOT hiredis_library_is_new) OR
   (hiredis_library_is_new AND NOT hiredis_header_is_new))
  message(FATAL_ERROR "${hiredis_header_dir}/hiredis.h and ${hiredis_library} are from different "
                      "versions of hiredis. Remove the one that does not belong there.")
endif()

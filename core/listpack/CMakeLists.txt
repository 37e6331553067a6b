add_library(listpack STATIC check.c read.c write.c)
add_library(listpack::listpack ALIAS listpack)
set_target_properties(listpack PROPERTIES C_STANDARD 11 POSITION_INDEPENDENT_CODE ON)

# Expose only the public header to users of the library, even when they build it from this tree.
configure_file(listpack.h include/listpack.h COPYONLY)
target_include_directories(listpack INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_BINARY_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

include(CMakePackageConfigHelpers)
write_basic_package_version_file(listpack-config-version.cmake COMPATIBILITY AnyNewerVersion)
file(RELATIVE_PATH pkgconfig_to_include
     ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(listpack.pc.in listpack.pc @ONLY)

install(TARGETS listpack EXPORT listpack)
install(FILES listpack.h TYPE INCLUDE)
install(EXPORT listpack NAMESPACE listpack:: FILE listpack-config.cmake
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/listpack)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/listpack-config-version.cmake
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/listpack)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/listpack.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

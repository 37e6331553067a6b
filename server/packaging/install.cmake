# What `cmake --install` and `cpack -G DEB` deliver, besides the listpack library.
install(TARGETS listpackd)
install(FILES ${CMAKE_CURRENT_LIST_DIR}/listpackd.conf ${CMAKE_CURRENT_LIST_DIR}/alerts.yml
              ${CMAKE_CURRENT_LIST_DIR}/dashboard.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/listpackd)

# The systemd unit needs the binary's full path, which is known only at install time.
install(CODE "
  set(bindir \"\${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR}\")
  set(datadir \"\${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_DATADIR}\")
  if(CMAKE_INSTALL_PREFIX MATCHES \"/_CPack_Packages/\")
    set(bindir /usr/${CMAKE_INSTALL_BINDIR})
    set(datadir /usr/${CMAKE_INSTALL_DATADIR})
  endif()
  configure_file(\"${CMAKE_CURRENT_LIST_DIR}/listpackd.service.in\"
                 \"${PROJECT_BINARY_DIR}/listpackd.service\" @ONLY)")
install(FILES ${PROJECT_BINARY_DIR}/listpackd.service DESTINATION lib/systemd/system)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The listpackd maintainers")
set(CPACK_PACKAGE_DESCRIPTION "Serves job queues, feeds and logs to Redis clients.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
include(CPack)

add_executable(floor EXCLUDE_FROM_ALL bench/floor.c)
target_link_libraries(floor PRIVATE PkgConfig::libuv)

# Adds one executable for each file that matches `pattern`, and returns their names in `result`.
function(add_programs pattern result)
  file(GLOB sources CONFIGURE_DEPENDS ${pattern})
  foreach(source ${sources})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE ${ARGN})
    list(APPEND names ${name})
  endforeach()
  set(${result} ${names} PARENT_SCOPE)
endfunction()

file(GLOB simulation_sources CONFIGURE_DEPENDS simulation/*.c)
add_library(simulation STATIC EXCLUDE_FROM_ALL ${simulation_sources})
target_link_libraries(simulation PUBLIC listpackd_engine)

if(LISTPACKD_TESTS)
  pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)
  add_programs(unit/test_*.c unit_tests simulation PkgConfig::cmocka)
  target_link_options(test_listpack PRIVATE LINKER:--wrap=realloc)
  target_link_libraries(test_private_address PRIVATE listpackd_server)
  foreach(name ${unit_tests})
    add_test(NAME ${name} COMMAND ${name} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  endforeach()

  # Preloaded into the server, so it must not need the sanitizers' runtime.
  add_library(faults MODULE integration/faults.c)
  target_compile_options(faults PRIVATE -fno-sanitize=all)
  target_link_options(faults PRIVATE -fno-sanitize=all)
endif()

if(LISTPACKD_FUZZERS)
  add_programs(fuzz/fuzz_*.c fuzzers simulation listpackd_server -fsanitize=fuzzer)
endif()

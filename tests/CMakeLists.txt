find_package(GTest REQUIRED)
pkg_check_modules(Pqxx REQUIRED IMPORTED_TARGET libpqxx)
find_package(rapidcheck REQUIRED)
find_library(PG_QUERY pg_query REQUIRED)
include(GoogleTest)

# Tests spend their time in the libraries and the servers, so they are compiled for speed of compiling.
add_compile_options(-O0)

file(GLOB support CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support})
target_include_directories(test_support PUBLIC .)
target_compile_definitions(test_support PUBLIC SOURCE_DIR="${PROJECT_SOURCE_DIR}" BUILD_DIR="${PROJECT_BINARY_DIR}")
target_link_libraries(test_support PUBLIC histkeeper_cli GTest::gmock_main PRIVATE PkgConfig::MariaDB PkgConfig::Pqxx)

file(GLOB unit CONFIGURE_DEPENDS base/*.cpp stats/*.cpp query/*.cpp config/*.cpp store/*.cpp collectors/*.cpp keeper/*.cpp
     daemon/*.cpp tools/*.cpp)
add_executable(unit_tests ${unit})
target_link_libraries(unit_tests PRIVATE test_support rapidcheck nlohmann_json::nlohmann_json ${PG_QUERY})
# The linker keeps the first copy of each template, so the optimized ones must come before the tests' own.
target_link_options(unit_tests PRIVATE "LINKER:--whole-archive,$<TARGET_FILE:histkeeper_keeper>,$<TARGET_FILE:histkeeper_daemon>"
                                       "LINKER:$<TARGET_FILE:histkeeper_stats>,$<TARGET_FILE:histkeeper_query>,--no-whole-archive")
gtest_discover_tests(unit_tests NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES LABELS unit TIMEOUT 300)

file(GLOB integration CONFIGURE_DEPENDS integration/*.cpp)
add_executable(integration_tests ${integration})
target_link_libraries(integration_tests PRIVATE test_support OpenSSL::SSL)
add_dependencies(integration_tests histkeeper)
# A test has its server to itself, since counters and settings are server-wide.
foreach(kind mysql mariadb pg15 pg18)
  gtest_discover_tests(integration_tests TEST_FILTER "*/${kind}" TEST_LIST ${kind}_tests NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST
                       DISCOVERY_TIMEOUT 60 PROPERTIES LABELS integration RESOURCE_LOCK ${kind} TIMEOUT 900)
endforeach()
# The short forms of two benchmarks start servers of their own. That of `live` has a planted regression.
foreach(kind mysql mariadb pg15 pg18)
  add_test(NAME IncidentsShortForm/${kind} COMMAND /usr/bin/python3 -B ${PROJECT_SOURCE_DIR}/bench/incidents.py --short ${kind})
  set_tests_properties(IncidentsShortForm/${kind} PROPERTIES LABELS integration RESOURCE_LOCK ${kind} TIMEOUT 900
                       ENVIRONMENT HISTKEEPER=$<TARGET_FILE:histkeeper>)
endforeach()
foreach(kind mysql mariadb pg18)
  add_test(NAME LiveShortForm/${kind} COMMAND /usr/bin/python3 -B ${PROJECT_SOURCE_DIR}/bench/live.py --short --engines ${kind})
  set_tests_properties(LiveShortForm/${kind} PROPERTIES LABELS integration RESOURCE_LOCK ${kind} TIMEOUT 900
                       ENVIRONMENT HISTKEEPER=$<TARGET_FILE:histkeeper>)
endforeach()
gtest_discover_tests(integration_tests TEST_FILTER "-*/mysql:*/mariadb:*/pg15:*/pg18" NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                     PROPERTIES LABELS integration TIMEOUT 900)

foreach(script mysql_versions.cmake labels.cmake)
  configure_file(${script}.in ${script} @ONLY)
  set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES ${CMAKE_CURRENT_BINARY_DIR}/${script})
endforeach()

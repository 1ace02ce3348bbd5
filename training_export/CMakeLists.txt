nanobind_add_module(training_export_native NB_STATIC NOMINSIZE native/module.cpp)
set_target_properties(training_export_native PROPERTIES OUTPUT_NAME _native)
if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  # Without contraction, every processor exports the same bytes.
  target_compile_options(training_export_native PRIVATE -Wall -Wextra -ffp-contract=off $<$<BOOL:${MYOKIN_WERROR}>:-Werror>)
endif()
install(TARGETS training_export_native LIBRARY DESTINATION training_export)

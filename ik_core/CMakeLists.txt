# Off by default, so that a newer compiler's warning cannot break a user's install.
option(MYOKIN_WERROR "Treat compiler warnings as errors" OFF)

add_library(myokin_ik STATIC c/frame_f32.c c/frame_f64.c c/batch_f32.c c/batch_f64.c c/avx512_f32.c c/avx512_f64.c)
set_target_properties(myokin_ik PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON
                                           C_VISIBILITY_PRESET hidden)
nanobind_add_module(ik_core_native NB_STATIC c/binding.cpp)
set_target_properties(ik_core_native PROPERTIES OUTPUT_NAME _native)
target_link_libraries(ik_core_native PRIVATE myokin_ik)

if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  # A fused multiply-add rounds once where the nodes round twice; their angles must match ours to the bit.
  target_compile_options(myokin_ik PRIVATE -fno-fast-math -ffp-contract=off -fno-math-errno
                                           -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion)
  # GCC interleaves a pair of vectors only if it schedules before it allocates registers.
  target_compile_options(myokin_ik PRIVATE $<$<C_COMPILER_ID:GNU>:-fschedule-insns -fsched-pressure>)
  target_compile_options(ik_core_native PRIVATE -Wall -Wextra)
  if(MYOKIN_WERROR)
    target_compile_options(myokin_ik PRIVATE -Werror)
    target_compile_options(ik_core_native PRIVATE -Werror)
  endif()
endif()

install(TARGETS ik_core_native LIBRARY DESTINATION ik_core)

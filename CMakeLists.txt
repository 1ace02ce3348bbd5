cmake_minimum_required(VERSION 3.18)
project(myokin LANGUAGES C CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

add_subdirectory(ik_core)
add_subdirectory(labeller)
add_subdirectory(training_export)

# Defines the library `implantc_harness`: the bundle's C, and the harness that serves it.
# It needs the three functions of implantc_board.h. `implantc harness` replaces this folder.
get_filename_component(implantc_bundle ${CMAKE_CURRENT_LIST_DIR}/../bundle ABSOLUTE)
file(GLOB_RECURSE implantc_files CONFIGURE_DEPENDS RELATIVE ${implantc_bundle}
     ${implantc_bundle}/*.c ${implantc_bundle}/*.h)
list(SORT implantc_files)

# The identity is taken from the files as they are built, so that the handshake notices an edit.
set(implantc_listing "")
foreach(implantc_file ${implantc_files})
    file(READ ${implantc_bundle}/${implantc_file} implantc_text)
    string(REPLACE "\r" "" implantc_text "${implantc_text}")
    string(SHA256 implantc_digest "${implantc_text}")
    string(APPEND implantc_listing "${implantc_file} ${implantc_digest}\n")
endforeach()
string(SHA256 implantc_identity "${implantc_listing}")
list(TRANSFORM implantc_files PREPEND ${implantc_bundle}/)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${implantc_files})

file(GLOB implantc_harness_files ${CMAKE_CURRENT_LIST_DIR}/*.c)
add_library(implantc_harness STATIC ${implantc_files} ${implantc_harness_files})
target_include_directories(implantc_harness
    PUBLIC ${CMAKE_CURRENT_LIST_DIR}
    PRIVATE ${implantc_bundle}/include)
target_compile_definitions(implantc_harness PRIVATE IMPLANTC_IDENTITY="${implantc_identity}")
target_compile_features(implantc_harness PRIVATE c_std_99)

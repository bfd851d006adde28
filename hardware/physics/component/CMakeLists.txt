# Builds libpsmlab_physics.so against the cisst of a dVRK workspace that is already built.
cmake_minimum_required(VERSION 3.16)
project(psmlab_physics LANGUAGES C CXX)

set(CISST_LIBRARIES_USED cisstCommon cisstVector cisstOSAbstraction cisstMultiTask cisstParameterTypes)
find_package(cisst REQUIRED ${CISST_LIBRARIES_USED})
include(${CISST_USE_FILE})
cisst_set_output_path()  # under catkin or colcon, beside the dVRK's own libraries

add_library(psmlab_physics SHARED psmlab_physics.cpp)
cisst_target_link_libraries(psmlab_physics ${CISST_LIBRARIES_USED})
install(TARGETS psmlab_physics LIBRARY DESTINATION lib)

cmake_minimum_required(VERSION 3.20)
project(icnlm_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/FrameChecks.msg
  msg/FrameCriteria.msg
  msg/FrameStillness.msg
  msg/HandoverRequest.msg
  msg/ModelLimits.msg
  msg/PredictionInterval.msg
  msg/SteeringDistribution.msg
  msg/SteeringForecast.msg
  msg/SteeringMode.msg
  msg/VehicleSpeed.msg
  DEPENDENCIES std_msgs
)
ament_export_dependencies(rosidl_default_runtime std_msgs)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

function(install_executable name module)
  set(MODULE ${module})
  configure_file(scripts/executable.in executables/${name} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(destination lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
  endforeach()
endfunction()

install_executable(icnlm icnlm_ros.cli bin)
foreach(node controller example_planner monitor perception player simulator supervisor)
  install_executable(${node} icnlm_ros.nodes.${node})
endforeach()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  set(this_host_only ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST)
  # What runs on the vehicle. The other tests need the [training] extra; `make test` runs all.
  foreach(tests backends camera control handover model monitor
      test_imports.py test_surface.py test_telemetry.py test_transport.py)
    get_filename_component(name ${tests} NAME_WE)
    ament_add_pytest_test(${name} test/${tests} TIMEOUT 600 ENV ${this_host_only})
  endforeach()

  find_package(launch_testing_ament_cmake QUIET)
  if(launch_testing_ament_cmake_FOUND)
    add_launch_test(test/launch_files/test_vehicle_launch.py TIMEOUT 120 ENV ${this_host_only})
    add_launch_test(test/launch_files/test_included_launch.py TIMEOUT 120 ENV ${this_host_only})
    add_launch_test(test/launch_files/test_monitor_launch.py TIMEOUT 120 ENV ${this_host_only})
    add_launch_test(test/launch_files/test_drive_launch.py TIMEOUT 120 ENV ${this_host_only})
    add_launch_test(test/launch_files/test_respawn_launch.py TIMEOUT 120 ENV ${this_host_only})
    add_launch_test(test/launch_files/test_replay_launch.py TIMEOUT 180 ENV ${this_host_only})
  endif()
endif()

ament_package()

# The message generator has made a Python package of this name, so ours goes into the same
# folder. These rules come last, so that our __init__.py replaces the generator's empty one.
set(package_dir ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
install(DIRECTORY icnlm_ros/ DESTINATION ${package_dir} PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY training DESTINATION ${package_dir} PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY msg DESTINATION ${package_dir}/_share)
install(FILES package.xml DESTINATION ${package_dir}/_share)

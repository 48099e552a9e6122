import pytest

from uav_router.ros.launch_namespace import namespace_of


@pytest.mark.parametrize(
    ("configurations", "expected"),
    [
        ({}, ""),
        ({"namespace": "air/"}, "/air"),
        ({"ros_namespace": "/uav1"}, "/uav1"),
        ({"ros_namespace": "/uav1", "namespace": "mesh"}, "/uav1/mesh"),
        ({"ros_namespace": "/uav1", "namespace": "/mesh"}, "/mesh"),
        ({"fcu_url": "/dev/ttyACM0", "namespace": "mavros"}, ""),
        ({"fcu_url": "/dev/ttyACM0", "namespace": "mavros", "ros_namespace": "/uav1"}, "/uav1"),
        ({"fcu_url": "/dev/ttyACM0", "namespace": "air"}, "/air"),
    ],
)
def test_a_pushed_namespace_counts_and_that_of_mavros_does_not(configurations, expected):
    assert namespace_of(configurations) == expected

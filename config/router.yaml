# One node's parameters. Copy the file, and set id, interfaces and key_file.
# docs/settings.md lists them all.
#
#   uav-router run --ros-args --params-file router.yaml

/**:
  ros__parameters:
    config_version: 1

    id: 1  # unique in the swarm
    role: uav  # or ground
    interfaces: [wlan0]
    # The router closes its interfaces to everything but its own frames. These stay open, as for ssh.
    # open_interfaces: [wlan0]
    # LTE through WireGuard, for telemetry while Wi-Fi is lost. The ground lists wg0 in interfaces.
    # peers: ["wg0 10.9.0.4"]
    # backup_interfaces: ["wg0 high"]
    key_file: /etc/uav_router/swarm.key  # from `uav-router keygen`, or a fleet's node.key

    # IP. Node n is 10.77.0.n and fd77::n. It needs CAP_NET_ADMIN, which uav-router.service grants.
    tun: true
    # Subnets behind this node, such as an autopilot's on Ethernet.
    # announce: [192.168.144.0/24]
    # Multicast that crosses between those subnets, such as ATAK's.
    # multicast_groups: [239.2.3.1]
    # A list of your own replaces the default one. The first entry that fits decides.
    # traffic_classes: ["udp:14550 urgent 0.5s", "udp:5600 normal 300ms", "default normal 0.5s"]

    # Topics to send. A UAV's come out at the ground under /uav<id>/.
    # topics: ["camera/image 2s", "mavros/state urgent 500ms", "pose 1s to:all latest"]
    # On the ground, uav<id>/NAME goes to that UAV, and any other name to all of them.
    # topics: ["uav1/cmd_vel urgent 200ms", "rtcm high 1s"]

    # What other nodes may call, under /uav<id>/.
    # services: ["camera/trigger 2s"]
    # actions: ["survey 2s to:ground"]

    # With several ground stations: the one that gets this UAV's topics and files.
    # ground_id: 4

    # Where this node stores what others send it with `uav-router send`.
    # files_folder: /var/lib/uav_router/received
    # Where files wait to be sent, so that they outlast a restart.
    # spool_folder: /var/lib/uav_router/spool
    # Each photo that is written there goes to the ground.
    # outbox_folder: /var/lib/uav_router/outbox

    # MAVROS's position. ArduPilot's own DDS client publishes ap/navsat.
    position_topic: mavros/global_position/global
    # Without ROS, or in place of that topic: a MAVLink stream from ArduPilot or PX4.
    # position_mavlink: udpin:127.0.0.1:14707
    # For a ground station that stands still: latitude, longitude, altitude.
    # fixed_position: [47.3977, 8.5456, 535.0]

    # Who may use `uav-router status` and `send`, besides root and the router's user.
    # control_group: uav-router

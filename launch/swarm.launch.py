"""An emulated swarm: the processes of `uav-swarm run`, under `ros2 launch`."""

from contextlib import ExitStack

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown

from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.choices import check_hello
from sim_bridge.swarm.live_topics import live_topics
from sim_bridge.swarm.plan import planned
from sim_bridge.wifi.names import OURS, PEERS
from uav_router.errors import InputError
from uav_router.policy.names import DEFAULT_POLICY

ARGUMENTS = {
    "scenario": ("paper", "A shipped scenario or a YAML file."),
    "policy": (DEFAULT_POLICY, "A shipped model, a rule, an ONNX file, or module:name."),
    "router": (OURS, f"On Wi-Fi, one of {', '.join(PEERS)} may route instead."),
    "hello": ("", "The hello interval of OLSR or AODV, in seconds."),
    "seed": ("0", "Picks the flights and tasks."),
    "uavs": ("", "The number of UAVs; the scenario's if empty."),
    "duration": ("", "Seconds of traffic; the scenario's if empty."),
    "trace": ("", "A file or folder of recorded flights to fly instead."),
    "set": ("", "Changes to the scenario, such as traffic.datagram_mbps=4, with ; between."),
    "params": ("", "Parameters of every router, such as predict:=false, with ; between."),
    "report": ("", "An HTML file to write the replay to."),
    "live": ("false", "Serve the live page."),
    "rviz": ("false", "Show the swarm in RViz."),
    "positions": ("", "Topics of live positions: a list with commas, or a pattern with {n}."),
    "origin": ("", "LAT,LON,ALT of the ground station, for NavSatFix positions."),
}


def number(context: LaunchContext, name: str, kind: type) -> float | None:
    text = context.launch_configurations[name]
    try:
        return kind(text) if text else None
    except ValueError:
        right = "a whole number" if kind is int else "a number"
        raise InputError(f"{name} is {text!r}; it must be {right}") from None


def switch(context: LaunchContext, name: str) -> bool:
    text = context.launch_configurations[name]
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"{name} is {text!r}; it must be true or false")
    return text.lower() in ("true", "1")


def numbers(context: LaunchContext, name: str) -> list[float] | None:
    text = context.launch_configurations[name]
    try:
        return [*map(float, text.strip("[]").split(","))] if text else None
    except ValueError:
        raise InputError(f"{name} is {text!r}; it must be numbers with commas between") from None


def entries(context: LaunchContext, name: str) -> list[str]:
    return [each.strip() for each in context.launch_configurations[name].split(";") if each.strip()]


def start_swarm(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    scenario = load_scenario(
        given["scenario"],
        uavs=number(context, "uavs", int),
        duration_s=number(context, "duration", float),
        trace=given["trace"] or None,
        changes=entries(context, "set"),
        parameters=entries(context, "params"),
    )
    live = live_topics(scenario, given["positions"] or None, numbers(context, "origin"))
    seed = number(context, "seed", int) or 0
    report = given["report"] or None
    router, hello_s = given["router"].lower(), number(context, "hello", float)
    if router not in (OURS, *PEERS):
        raise InputError(f"router is {router!r}; it must be one of {', '.join((OURS, *PEERS))}")
    if scenario.parameters and router != OURS:
        raise InputError(f"params are for our router, and not for {router}")
    if hello_s is not None:
        check_hello(hello_s, [router])
    with ExitStack() as stack:
        plan = stack.enter_context(
            planned(
                scenario,
                given["policy"],
                seed,
                announce=True,
                report=report,
                live=live,
                router=router,
                hello_s=hello_s,
                page=switch(context, "live"),
            )
        )
        viewers = [plan.viewer()] if switch(context, "rviz") else []
        held = stack.pop_all()
    running = plan.processes()

    def ended(*_: object) -> Action | None:
        """After a whole flight the rest are leaving too, and a signal would only race them."""
        running.pop()
        return None if running and plan.result_file.exists() else Shutdown()

    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close())),
        *(
            ExecuteProcess(
                name=name, cmd=command, additional_env=env, output="screen", on_exit=ended
            )
            for name, command, env in running
        ),
        # Closing the viewer does not end the flight.
        *(ExecuteProcess(name=name, cmd=command, output="log") for name, command, _ in viewers),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start_swarm)])

import math
import random

from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Float32

from examples import adaptive_camera


def test_a_uav_publishes_nothing_to_send_until_it_has_a_route(graph):
    uav, ground = graph.router(), graph.router("/ground", role="ground")
    heard = {"rate_bps": [], "time_to_loss_s": []}
    for name, values in heard.items():
        graph.user.create_subscription(
            Float32, f"link/{name}", lambda m, v=values: v.append(m.data), 1
        )
    graph.spin_until(lambda: all(heard.values()))
    assert [each[-1] for each in heard.values()] == [0, 0]
    graph.link(uav, ground)
    graph.spin_until(lambda: heard["rate_bps"][-1] > 0 and heard["time_to_loss_s"][-1] == math.inf)
    assert uav.status()["link"]["time_to_loss_s"] is None and ground.status()["link"] is None


def test_the_topics_wake_the_router_only_while_somebody_listens(graph):
    uav = graph.router()

    def running_timers():
        return sum(not timer.is_canceled() for timer in uav.timers)

    at_rest = running_timers()
    for name in ("rate_bps", "time_to_loss_s"):
        heard = []
        subscription = graph.user.create_subscription(Float32, f"link/{name}", heard.append, 1)
        graph.spin_until(lambda heard=heard: len(heard) > 1)
        assert running_timers() == at_rest + 1
        graph.user.destroy_subscription(subscription)
        graph.spin_until(lambda: running_timers() == at_rest)


def test_the_example_makes_smaller_images_for_a_slower_link(graph, ros_context):
    graph.add(adaptive_camera.AdaptiveCamera(context=ros_context, namespace=graph.root))
    rates = graph.user.create_publisher(Float32, "link/rate_bps", 1)
    images = graph.user.create_publisher(Image, "image", 1)
    image = Image(width=160, height=120, step=480, encoding="bgr8")
    image.data = random.Random(1000).randbytes(480 * 120)
    sizes = []
    graph.user.create_subscription(
        CompressedImage, "camera/compressed", lambda m: sizes.append(len(m.data)), 1
    )
    graph.user.create_timer(0.1, lambda: images.publish(image))
    graph.spin_until(lambda: sizes)
    graph.user.create_timer(0.1, lambda: rates.publish(Float32(data=40e3)))
    graph.spin_until(lambda: sizes[-1] <= 0.7 * 40e3 / 8 * 2)
    assert sizes[0] > 15_000

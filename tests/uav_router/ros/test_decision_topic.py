from diagnostic_msgs.msg import DiagnosticArray


def test_decisions_are_published_only_while_somebody_subscribes(graph):
    uav, ground = graph.router(policy="ippo-dm"), graph.router("/ground", role="ground")
    graph.link(uav, ground)
    listeners, heard = uav.router.decider.listeners, []
    assert not listeners
    subscription = graph.user.create_subscription(
        DiagnosticArray, "policy/decision", heard.append, 10
    )

    def send():
        with uav.lock:
            uav.router.endpoint.send_datagrams(0, [b"x"], 1.0, uav.now(), ground.router.settings.id)

    graph.user.create_timer(0.05, send)
    graph.spin_until(lambda: heard)
    held, link = ({each.key: each.value for each in status.values} for status in heard[0].status)
    assert (held["choice"], held["policy"]) == ("hold", "ippo-dm")
    assert link["choice"] == link["destination"] == str(ground.router.settings.id)
    assert float(link["direct"]) == 1 and float(link["executed"]) > 0.9
    graph.user.destroy_subscription(subscription)
    graph.spin_until(lambda: not listeners)

from sim_bridge.report.explanation import Narrator, verdict
from sim_bridge.report.story import ARRIVED, Story

SOURCE, LEFT, RIGHT, GROUND = range(4)


def test_a_packet_with_copies_ends_once_on_the_path_that_arrived():
    story = Story(SOURCE, born_slot=0, packets=10, deadline_slots=3)
    story.send(0, SOURCE, LEFT, 0, 10)
    story.send(1, SOURCE, RIGHT, 4, 6)
    story.send(1, LEFT, GROUND, 0, 5)
    story.end(1, GROUND, 0, 5, ARRIVED)
    story.end(3, LEFT, 5, 5, "expired")
    story.send(3, RIGHT, GROUND, 7, 3)
    story.end(3, GROUND, 7, 3, ARRIVED)
    story.end(4, RIGHT, 4, 3, "expired")
    story.close()
    assert story.paths == {
        ((SOURCE, LEFT, GROUND), ARRIVED): 5,
        ((SOURCE, RIGHT, GROUND), "late"): 3,
        ((SOURCE, RIGHT), "expired"): 2,
    }


def test_a_refused_task_is_explained_by_the_tasks_that_filled_the_buffer():
    waiting, passing, refused = (
        Story(SOURCE, 0, 60, 9),
        Story(LEFT, 4, 30, 9),
        Story(SOURCE, 5, 20, 9),
    )
    waiting.waits[4, SOURCE, "full"] = 60
    passing.send(4, LEFT, SOURCE, 0, 30)
    refused.end(5, SOURCE, 0, 20, "buffer_full")
    refused.close()
    narrator = Narrator([waiting, passing, refused], "abcd", [100] * 3, 0.05)
    assert verdict(refused) == "source buffer full"
    assert narrator.explain(refused)[-1] == (
        "Other tasks took 90 of its buffer's 100 places: "
        "the next hops had no room in their buffers."
    )

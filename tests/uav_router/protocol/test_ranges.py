from hypothesis import given, settings
from hypothesis import strategies as st

from uav_router.protocol.ranges import Ranges

SPANS = st.tuples(st.integers(0, 40), st.integers(0, 40))


def numbers(spans):
    return [n for start, end in spans for n in range(start, end)]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(SPANS, max_size=8), SPANS)
def test_ranges_behave_like_a_set(spans, asked):
    ranges, plain = Ranges(), set(numbers(spans))
    for span in spans:
        ranges.add(*span)
    assert numbers(ranges) == sorted(plain)
    assert len(ranges) == sum(n - 1 not in plain for n in plain)
    assert numbers(ranges.gaps(*asked)) == [n for n in range(*asked) if n not in plain]
    start, most = asked
    assert ranges.unseen_from(start, most) == min([most] + [n - start for n in plain if n >= start])


def test_closing_gaps_forgets_only_the_oldest():
    ranges = Ranges()
    for start in (0, 10, 20, 30):
        ranges.add(start, start + 2)
    ranges.close_oldest_gaps(2)
    assert list(ranges) == [(0, 22), (30, 32)]

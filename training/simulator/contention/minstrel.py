"""Rate control after Minstrel-HT. It takes collisions for a weak signal, as the real one does."""

from training.simulator.contention.compiling import compiled
from training.simulator.contention.phy import frame_s
from training.simulator.contention.records import NOBODY, RATES, below
from training.simulator.records import Records

_UPDATE_S = 0.05
_MEMORY = 0.75
_FRAME_BYTES = 1134  # rates are compared on frames of this size
_SEGMENT_S = 0.006  # a rate is retried for about this long
_FIRST_SAMPLES = 4
_FRAMES_A_SAMPLE = 18
_STALE_UPDATES = 20  # a slow rate is sampled only once it has been left out so often


@compiled
def choose_sample(episode: Records, link: Records) -> int:
    """The rate to try first for a new frame, in order to learn of it; or `NOBODY`."""
    if link.frames_to_sample > 0:
        link.frames_to_sample -= 1
        return NOBODY
    link.next_sample = (link.next_sample + 1 + 2 * below(episode, 2)) % RATES
    rate = link.next_sample
    if rate == link.best or rate == link.second or rate == link.safest:
        return NOBODY
    if link.chance[rate] > 0.95 or (rate < link.second and link.skipped[rate] < _STALE_UPDATES):
        return NOBODY
    link.samples += 1
    link.frames_to_sample = _FRAMES_A_SAMPLE * (link.samples >= _FIRST_SAMPLES)
    return rate


@compiled
def rate_for(episode: Records, link: Records, sample: int, tries: int) -> int:
    """The rate of a frame's next try; `NOBODY` once the frame is to be given up."""
    if episode.fixed_rate != NOBODY:
        return episode.fixed_rate if tries < 7 else NOBODY
    if sample != NOBODY and tries == 0:
        return sample
    tries -= 1 if sample != NOBODY else _tries_at(episode, link, link.best)
    if tries < 0:
        return link.best
    tries -= _tries_at(episode, link, link.second)
    if tries < 0:
        return link.second
    return link.safest if tries < _tries_at(episode, link, link.safest) else NOBODY


@compiled
def count_try(link: Records, rate: int, is_answered: bool) -> None:
    link.tries[rate] += 1
    link.successes[rate] += is_answered


@compiled
def end_frame(episode: Records, link: Records, now: float) -> None:
    if now - link.updated_at < _UPDATE_S:
        return
    link.updated_at = now
    best = second = safest = 0
    for rate in range(RATES):
        link.skipped[rate] = 0 if link.tries[rate] else min(link.skipped[rate] + 1, _STALE_UPDATES)
        if link.tries[rate]:
            memory = _MEMORY if link.chance[rate] else 0.0
            share = link.successes[rate] / link.tries[rate]
            link.chance[rate] = memory * link.chance[rate] + (1 - memory) * share
        link.tries[rate] = link.successes[rate] = 0
        goodput = _goodput(episode, link, rate)
        if rate == 0 or goodput == 0:
            continue
        if goodput > _goodput(episode, link, best):
            best, second = rate, best
        elif goodput > _goodput(episode, link, second) or second == best:
            second = rate
        if link.chance[rate] > 0.75:
            safest = rate if goodput > _goodput(episode, link, safest) else safest
        elif link.chance[rate] > link.chance[safest]:
            safest = rate
    link.best, link.second, link.safest = best, second, safest


@compiled
def _goodput(episode: Records, link: Records, rate: int) -> float:
    chance = link.chance[rate]
    return 0.0 if chance < 0.1 else min(chance, 0.9) / frame_s(episode, _FRAME_BYTES, rate)


@compiled
def _tries_at(episode: Records, link: Records, rate: int) -> int:
    if link.chance[rate] < 0.01:
        return 1
    try_s, window = frame_s(episode, _FRAME_BYTES, rate), 64
    tries, total_s = 2, 2 * try_s + 23 * episode.mac_slot_s
    while tries < 7:
        total_s += try_s + window / 2 * episode.mac_slot_s
        if total_s >= _SEGMENT_S:
            break
        tries, window = tries + 1, 2 * window
    return tries

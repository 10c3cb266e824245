import numpy as np
import pytest

from ictp.select.shortlist import JUDGED, Shortlist


def picks_of(frames, count, numbers=None):
    shortlist = Shortlist(count)
    for index, points in enumerate(frames):
        own = np.ones(len(points), int) if numbers is None else np.array(numbers[index])
        shortlist.add(index, own, np.linalg.norm(points, axis=1), np.array(points, float))
    return shortlist.picks()


@pytest.mark.parametrize("seed", range(5))
def test_the_picks_are_those_of_the_definition(seed):
    random = np.random.default_rng(seed)
    frames = [random.normal(random.normal(size=5), size=(n, 5)) for n in random.integers(1, 20, 30)]
    numbers = [random.integers(1, 3, len(frame)) for frame in frames]

    def novelty(index, picked):
        known = [pair for i in picked for pair in zip(numbers[i], frames[i], strict=True)]
        atoms = sorted(zip(numbers[index], frames[index], strict=True), key=lambda a: -a[1] @ a[1])
        squares = [
            min([x @ x, *((x - y) @ (x - y) for other, y in known if other == number)])
            for number, x in atoms[:JUDGED]
        ]
        return np.sqrt(np.mean(squares))

    def direction(index):
        top = np.argsort(-np.linalg.norm(frames[index], axis=1))[:JUDGED]
        parts = np.ravel([frames[index][top][numbers[index][top] == n].sum(0) for n in (1, 2)])
        return parts / np.linalg.norm(parts)

    def coverage(picked):
        grades = np.array([novelty(index, []) for index in range(len(frames))])
        likeness = [
            max(0, *(1 - np.sum((direction(index) - direction(pick)) ** 2) for pick in picked))
            for index in range(len(frames))
        ]
        return np.minimum(grades, min(3, grades.max() / 2)) ** 2 @ likeness

    picked = []
    for index, value in picks_of(frames, 6, numbers):
        scores = [novelty(candidate, picked) for candidate in range(len(frames))]
        assert value == pytest.approx(scores[index], rel=1e-5)
        if len(picked) not in (0, 1, 4):
            scores = [coverage([*picked, candidate]) for candidate in range(len(frames))]
        assert scores[index] == pytest.approx(max(scores), rel=1e-6)
        picked.append(index)
    assert len(picked) == 6


@pytest.mark.parametrize("seed", range(3))
def test_every_rare_kind_is_found_in_a_long_stream_of_bounded_memory(seed):
    random = np.random.default_rng(seed)
    kinds = np.zeros(3000, int)
    kinds[:1000] = 1  # the most novel kind is common, and comes first
    kinds[random.choice(np.arange(1000, 3000), 4, replace=False)] = [2, 3, 4, 5]
    centres = np.diag([0, 9.0, 3, 3, 3, 3])
    shortlist, longest = Shortlist(5), 0
    for kind in kinds:
        points = centres[kind] + random.normal(0, 0.1, (3, 6))
        shortlist.add(kind, np.ones(3, int), np.linalg.norm(points, axis=1), points)
        longest = max(longest, len(shortlist))
    assert sorted(kind for kind, _ in shortlist.picks()) == [1, 2, 3, 4, 5]
    assert longest < 128


def test_copies_are_left_out_however_many_there_are():
    frames = [[[5.0, 0.0]]] * 300 + [[[0.0, 0.1]]]
    assert [index for index, _ in picks_of(frames, 4)] == [0, 300]


def test_an_atom_is_not_made_known_by_one_of_another_element():
    assert len(picks_of([[[5.0, 0.0]]] * 2, 2, numbers=[[1], [2]])) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_kind_that_is_far_and_varied_does_not_take_every_pick(seed):
    random = np.random.default_rng(seed)
    kinds = random.choice(5, 600, p=[0.6, 0.1, 0.1, 0.1, 0.1])
    centres, spreads = np.eye(5, 20) * [[40], [4], [4], [3], [3]], [4, 0.1, 0.1, 0.1, 0.1]
    frames = [centres[kind] + random.normal(0, spreads[kind], (8, 20)) for kind in kinds]
    assert {kinds[index] for index, _ in picks_of(frames, 10)} == set(range(5))

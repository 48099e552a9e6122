import json
import random

from tests import fuzz_fleet
from tests.fuzz import exercise, starting_inputs


def test_well_formed_scripts_get_past_the_authenticator_and_the_decoders():
    states = [json.loads(exercise(script))[0] for script in starting_inputs() if script[0] < 250]
    assert {reason for each in states for reason in each["refused_frames"]} <= {"unproven"}
    assert any(len(each["neighbours"]) == 2 for each in states)
    for counted in ("received", "forwarded", "delivered"):
        assert any(each["packets"][counted] for each in states)


def test_seeded_mutations_of_well_formed_input_break_nothing():
    rng = random.Random(0)
    for script in starting_inputs() * 8:
        mutated = bytearray(script)
        for _ in range(rng.randrange(4)):
            mutated[rng.randrange(len(script))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
        assert exercise(bytes(mutated))


def test_a_fleets_scripts_reach_its_keyring_and_their_mutations_break_nothing():
    rng, scripts = random.Random(0), fuzz_fleet.starting_inputs()
    states = [json.loads(fuzz_fleet.exercise(each)) for each in scripts if not each[0]]
    assert [each["fleet"]["key_number"] for each in states] == [2, 2, 2]
    for script in scripts * 20:
        mutated = bytearray(script)
        mutated[rng.randrange(len(script))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
        assert fuzz_fleet.exercise(bytes(mutated))
